"""How tables and plots name what was varied, the parts, and where the figures come from."""

from collections.abc import Mapping, Sequence

from dstc.flowgraphs.experiments._axes import SCHEME, SNR, Axis
from dstc.flowgraphs.experiments._point import Row
from dstc.flowgraphs.settings import PARTS, as_typed, limits_of, part_text, provenance_text

_PERFECT = "perfect"
_KNOWLEDGE = {
    (False, False): "estimated",
    (True, False): "perfect at the relay",
    (False, True): "perfect at the nodes",
    (True, True): "perfect",
}
_RELEASED = {SCHEME: "scheme", SNR: "snr_db"}  # every row has these, under their older names


def row_keys(axes: Sequence[Axis]) -> list[list[str]]:
    """Those of each axis."""
    return [[_RELEASED.get(key, key) for key in axis.values] for axis in axes]


def channel_knowledge(parts: Mapping[str, str]) -> str:
    return _KNOWLEDGE[parts.get("estimator") == _PERFECT, parts.get("node_estimator") == _PERFECT]


def value_text(row: Row, key: str) -> str:
    """With its unit."""
    if key in PARTS:
        return part_text(row["parts"].get(key, "built-in"))
    limits = limits_of(SNR if key == "snr_db" else key)
    return limits.unit.show(row[key]) if limits and is_number(row[key]) else as_typed(row[key])


def named_value(row: Row, key: str) -> str:
    if key == "scheme":
        return value_text(row, key)
    return f"{'SNR' if key == 'snr_db' else key}{':' * (key in PARTS)} {value_text(row, key)}"


def axis_label(key: str) -> str:
    limits = limits_of(key)
    return f"{key} ({limits.unit.symbol})" if limits and limits.unit.symbol else key


def origin_text(rows: Sequence[Row]) -> str:
    """The provenance that all `rows` share, less the parts, which the title or the legend names."""
    first = rows[0]
    shared = (o for o in first.get("overrides") or () if all(o in row["overrides"] for row in rows))
    return provenance_text(first | {"overrides": list(shared), "parts": {}})


def is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)

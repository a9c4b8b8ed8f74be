"""What a sweep varies. --scheme, --snr and each --vary are one axis, and the axes make a grid."""

import math
import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from typing import NamedTuple

from dstc.blocks.base import InputError
from dstc.flowgraphs.experiments._arguments import parse_list
from dstc.flowgraphs.settings import PARTS, as_typed, blaming, known_key, limits_of, plain, quoted

BUILT_IN = "builtin"  # as a part's value
SCHEME, SNR = "link.scheme", "air.snr_db"
_MOST_POINTS = 10_000  # so that their state stays within its limit
# A comma before KEY=, or before the first of several dotted keys that share a list.
_NEXT_KEY = re.compile(r"[,;]\s*((?:(?:air|link|traffic)\.[\w.-]+\s*,\s*)*[A-Za-z][\w.-]*)\s*=")


class Axis(NamedTuple):
    """Keys that move together. Each is a setting's or a part's, with its values as typed."""

    option: str
    values: Mapping[str, Sequence[str]]


def sweep_axes(schemes: Sequence[str], vary: Sequence[str], snrs: Sequence[float]) -> list[Axis]:
    """The first changes slowest."""
    axes = [
        *([Axis("--scheme", {SCHEME: schemes})] if schemes else []),
        *(_parse_vary(text) for text in vary),
        *([Axis("--snr", {SNR: [as_typed(snr) for snr in snrs]})] if snrs else []),
    ]
    for key, count in Counter(key for axis in axes for key in axis.values).items():
        if count > 1:
            options = " and ".join(axis.option for axis in axes if key in axis.values)
            raise InputError(f"{key} is varied twice, by {options}; give its values in one list")
    if (points := math.prod(len(_steps(axis)) for axis in axes)) > _MOST_POINTS:
        raise InputError(
            f"the grid has {points:,} points; split it into sweeps of {_MOST_POINTS:,}"
        )
    return axes


def grid(axes: Sequence[Axis]) -> Iterator[dict[str, str]]:
    """Each point's values, by key."""
    for steps in product(*map(_steps, axes)):
        yield {key: value for step in steps for key, value in step.items()}


def _steps(axis: Axis) -> list[dict[str, str]]:
    columns = zip(*axis.values.values(), strict=True)
    return [dict(zip(axis.values, step, strict=True)) for step in columns]


def _parse_vary(text: str) -> Axis:
    """KEY=LIST. Further keys may share the list, as KEY,KEY=LIST, or follow as ,KEY=LIST."""
    values: dict[str, list[str]] = {}
    with blaming("--vary"):
        if "=" not in text:
            raise InputError(f"{quoted(text)} is not KEY=LIST, as in air.doppler_hz=1,10,100")
        names, _, rest = text.partition("=")
        words = [names, *_NEXT_KEY.split(rest)]
        for typed, items in zip(words[::2], words[1::2], strict=True):
            for key in map(_key, typed.split(",")):
                if key in values:
                    raise InputError(f"{key} is given twice; give its values in one list")
                with blaming(key):
                    values[key] = _values(key, items)
        if len({len(items) for items in values.values()}) > 1:
            counts = " and ".join(f"{key} has {len(items)}" for key, items in values.items())
            raise InputError(
                f"keys that move together need equally many values, but {counts}; "
                "for a grid, give each key a --vary of its own"
            )
    return Axis("--vary", values)


def _key(typed: str) -> str:
    part = plain(typed).lower().replace("-", "_")
    try:
        return part if part in PARTS else known_key(typed)
    except InputError as error:
        parts = "" if "." in typed else f" (the parts are {', '.join(PARTS)})"
        raise InputError(f"{error}{parts}") from None


def _values(key: str, text: str) -> list[str]:
    items = parse_list(text, limits_of(key) if key not in PARTS else None, f"--vary {key}")
    if key not in PARTS:
        return items
    return [BUILT_IN if re.sub("[-_ ]", "", item.lower()) == BUILT_IN else item for item in items]

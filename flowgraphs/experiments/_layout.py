"""Which axis of a sweep runs along a plot, and which tell its curves apart."""

from collections.abc import Sequence
from itertools import pairwise

from matplotlib.axes import Axes
from matplotlib.ticker import NullLocator

from dstc.flowgraphs.experiments._labels import axis_label, is_number, named_value, value_text
from dstc.flowgraphs.experiments._point import Row

_SNR = ["snr_db"]
_LABELS = {"snr_db": "SNR (dB)", "energy_snr_db": "SNR of the three stations' total energy (dB)"}
_LOG_SPAN = 20  # from this ratio of its ends on, an axis with growing steps is logarithmic
_MOST_TICKS = 12
_ROOMY_TICKS = 40  # characters, beyond which the names of values are slanted


class Layout:
    """`varied` has the row keys of each axis of the sweep.

    The numeric axis with the most values runs along the plot, and the SNR wins a tie. Without one,
    an axis of names does. With `equal_energy` the energy always does.
    """

    def __init__(
        self, rows: Sequence[Row], varied: Sequence[Sequence[str]], equal_energy: bool = False
    ) -> None:
        moving = [list(keys) for keys in varied if len({_step(row, keys) for row in rows}) > 1]

        def rank(keys: list[str]) -> tuple[bool, int, bool]:
            numeric = any(is_number(row[keys[0]]) for row in rows)
            return numeric, len({_step(row, keys) for row in rows}), keys == _SNR

        self.along = max((keys for keys in moving if keys != ["scheme"]), key=rank, default=_SNR)
        if equal_energy and _SNR in moving:
            self.along = _SNR
        # What tells curves apart besides the scheme.
        self.apart = [k for keys in moving if keys != self.along for k in keys if k != "scheme"]
        self.moving = {key for keys in moving for key in keys}
        self.key = "energy_snr_db" if equal_energy else self.along[0]
        steps = {_step(row, self.along): row for row in rows}  # a row for each
        firsts = [row[self.along[0]] for row in steps.values()]
        self.named = not equal_energy and (
            not all(map(is_number, firsts)) or len(set(firsts)) < len(firsts)
        )
        self._steps = steps if self.named or not equal_energy else {}

    def place(self, row: Row) -> Row:
        """With its `x`, and its `variant`, which names its curve among those of its scheme."""
        x = list(self._steps).index(_step(row, self.along)) if self.named else row[self.key]
        return row | {"x": x, "variant": ", ".join(named_value(row, key) for key in self.apart)}

    def label(self, axes: Axes) -> None:
        steps = sorted(map(self.place, self._steps.values()), key=lambda row: row["x"])
        xs = [row["x"] for row in steps]
        if self.named:
            names = ["\n".join(value_text(row, key) for key in self.along) for row in steps]
            slant = 20 if sum(max(map(len, n.split("\n"))) for n in names) > _ROOMY_TICKS else 0
            axes.set_xticks(
                xs, map(literal, names), rotation=slant, ha="right" if slant else "center"
            )
            axes.set(xlabel=", ".join(self.along), xlim=(-0.5, len(xs) - 0.5))
            return
        axes.set_xlabel(_LABELS.get(self.key) or axis_label(self.key))
        if max(xs, default=0) >= 1e6:  # from where Matplotlib would put a power of ten aside
            axes.xaxis.set_major_formatter(lambda x, _: _short(x))
        if self.key not in _LABELS and _is_geometric(xs):
            least = min(x for x in xs if x)  # a zero stands a little before it
            if xs[0]:
                axes.set_xscale("log")
            else:
                axes.set_xscale("symlog", linthresh=least, linscale=0.4)
                axes.set_xlim(-0.2 * least, 1.3 * xs[-1])
            if len(xs) <= _MOST_TICKS:
                axes.set_xticks(xs, [_short(x) for x in xs])
                axes.xaxis.set_minor_locator(NullLocator())
        if (others := self.along[1:]) and steps:
            shown = steps[:: -(-len(steps) // _MOST_TICKS)]
            values = [[row[key] for key in others] for row in shown]
            top = axes.secondary_xaxis("top")
            top.set_xticks([row["x"] for row in shown], ["\n".join(map(_short, v)) for v in values])
            top.xaxis.set_minor_locator(NullLocator())
            top.set_xlabel(", ".join(_LABELS.get(key) or axis_label(key) for key in others))


def literal(text: str) -> str:
    """Matplotlib would take dollars for mathematics, and cannot draw what is not Unicode."""
    return text.encode(errors="replace").decode().replace("$", r"\$")


def _step(row: Row, keys: Sequence[str]) -> tuple[object, ...]:
    return tuple(row[key] for key in keys)


def _is_geometric(xs: Sequence[float]) -> bool:
    positive = [x for x in xs if x > 0]
    if len(positive) < 3 or xs[0] < 0 or positive[-1] < _LOG_SPAN * positive[0]:
        return False
    gaps = [right - left for left, right in pairwise(positive)]
    return gaps[-1] > 2 * gaps[0]


def _short(value: object) -> str:
    if not isinstance(value, int | float) or isinstance(value, bool):
        return literal("off" if value is None else str(value))
    scale, prefix = next(
        (s for s in ((1e9, "G"), (1e6, "M"), (1e3, "k")) if abs(value) >= s[0]), (1, "")
    )
    return f"{value / scale:.4g}{prefix}"

"""Rates over any number of cycles in fixed memory, with intervals that allow for slow fades."""

import math
from collections import Counter
from collections.abc import Mapping

from scipy.special import stdtrit

from dstc.flowgraphs.experiments._intervals import clustered_interval
from dstc.flowgraphs.experiments._point import Row

_MOST_BATCHES = 16  # few and long, so that a fade seldom spans two
_FEWEST_BATCHES = 4  # the spread among fewer says too little
_LEVEL = 0.975


class Tally:
    """Sums counts in batches of consecutive cycles, which double in length as they fill."""

    def __init__(self) -> None:
        self.cycles = 0
        self.rates: Counter[tuple[str, str]] = Counter()  # cycles, by modulation and FEC
        self._batches: list[Counter[str]] = [Counter()]
        self._batch_cycles = 1

    def add(self, counts: Mapping[str, int]) -> None:
        """Add to the present cycle's counts."""
        self._batches[-1].update(counts)

    def next_cycle(self, modulation: str, fec: str) -> None:
        if self.cycles and self.cycles % self._batch_cycles == 0:
            if len(batches := self._batches) == _MOST_BATCHES:
                self._batches = [a + b for a, b in zip(batches[::2], batches[1::2], strict=True)]
                self._batch_cycles *= 2
            self._batches.append(Counter())
        self.cycles += 1
        self.rates[modulation, fec] += 1

    def total(self, key: str) -> int:
        return sum(batch[key] for batch in self._batches)

    def share(self, name: str, part: str, whole: str) -> Row:
        """A share, within bounds that cover both chance and the spread between batches."""
        if not (count := self.total(whole)):
            return _bounded(name, None, None, None)
        errors = self.total(part)
        low, high = clustered_interval(count, 1, errors, errors)
        value, margin = errors / count, self._margin(part, whole)
        low, high = max(0.0, min(low, value - margin)), min(1.0, max(high, value + margin))
        return _bounded(name, value, low, high)

    def goodput(self, place: str) -> Row:
        """Bits a second each way. Its bounds are no nearer than those of the loss imply."""
        if not (nanoseconds := self.total(f"{place}_ns")):
            return _bounded("goodput_bps", None, None, None)
        value = 1e9 * self.total(f"{place}_payload") / nanoseconds
        offered = 1e9 * self.total(f"{place}_offered") / nanoseconds
        margin = 1e9 * self._margin(f"{place}_payload", f"{place}_ns")
        loss, least, most = self.share("loss", f"{place}_lost", f"{place}_sent").values()
        if loss is None:  # an outage, in which nothing was sent
            return _bounded("goodput_bps", 0.0, 0.0, 0.0)
        below, above = max(margin, offered * (most - loss)), max(margin, offered * (loss - least))
        lossless = offered + 1e9 * self._margin(f"{place}_offered", f"{place}_ns")
        low, high = max(0.0, value - below), min(lossless, value + above)
        return _bounded("goodput_bps", value, low, high)

    def _margin(self, part: str, whole: str) -> float:
        """Student's, for the ratio of the two sums."""
        batches = [batch for batch in self._batches if batch[whole]]
        if (count := len(batches)) < _FEWEST_BATCHES:
            return 0.0
        total = self.total(whole)
        ratio = self.total(part) / total
        residuals = sum((batch[part] - ratio * batch[whole]) ** 2 for batch in batches)
        return (
            float(stdtrit(count - 1, _LEVEL)) * math.sqrt(residuals * count / (count - 1)) / total
        )


def _bounded(name: str, value: float | None, low: float | None, high: float | None) -> Row:
    return {name: value, f"{name}_low": low, f"{name}_high": high}

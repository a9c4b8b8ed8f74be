"""Reciprocity for fades that are drawn for each burst, and so are no function of time."""

from bisect import bisect_right
from dataclasses import dataclass, replace
from operator import itemgetter
from typing import Self

import numpy as np

from dstc.blocks.channel._taps import Taps
from dstc.blocks.ofdm import Gains


class Downlinks:
    """When the relay's bursts start."""

    def __init__(self) -> None:
        self._starts: list[tuple[float, int]] = []  # in global time, and on the relay's clock

    def add(self, global_time: float, burst_time: int) -> None:
        self._starts.insert(self._count_until(global_time), (global_time, burst_time))

    def latest(self, global_time: float) -> int:
        """The relay's time for its last burst up to `global_time`; 0 before the first."""
        count = self._count_until(global_time)
        return self._starts[count - 1][1] if count else 0

    def forget_before(self, global_time: float) -> None:
        # Two stay: an uplink that is still on its way may be older than the latest.
        del self._starts[: max(self._count_until(global_time) - 2, 0)]

    def _count_until(self, global_time: float) -> int:
        return bisect_right(self._starts, global_time, key=itemgetter(0))


@dataclass(frozen=True)
class AnsweringTaps:
    """An uplink, whose bursts meet what was drawn for the downlink before them."""

    taps: Taps
    downlinks: Downlinks

    def beside(self, correlation: float, stream: np.random.Generator) -> Self:
        return replace(self, taps=self.taps.beside(correlation, stream))

    def gains(self, burst_time: int, start: float, step: float, blocks: int) -> Gains:
        return self.taps.gains(self.downlinks.latest(start), start, step, blocks)

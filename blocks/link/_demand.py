"""What a node needs of the link, as the built-in policy infers it from the node's reports."""

import math

# All count in cycles. They were chosen on `indoor`, `vehicular` and `interactive` with seeds 1 and
# 2; `benchmarks/delay.py` shows their effect with others.
_RUSH, _MOST_PRESSURE = 6, 14  # so that a short lull, as after a loss in TCP, ends no rush
# These balance if a third of the packets are full: a wait of a cycle costs far less than a loss.
_CAUTION_LOST, _CAUTION_REGAINED = 1 / 50, 1 / 100
_SHARE_GAINED, _SHARE_LOST = 1 / 8, 1 / 128  # the second for each cycle of the lull so far
_HEAVY_SHARE, _HEAVY_CAUTION = 0.75, 0.1
LEAST_SHARE = 1 / 8  # enough for the link layer's acknowledgements
_DATA_SHARE, _DATA_CYCLES = 1 / 4, 32  # data waits for its turn, so it gets more for that long


class Demand:
    """Follows one node's queue, which shows only in whether its packets are full.

    A run of full packets is a rush, which soon gets full speed. Two slower dials settle where a
    steady load fills only some of the packets, so that nothing swings.
    """

    def __init__(self) -> None:
        self.share = LEAST_SHARE  # of the cycles, which it needs beside a heavy peer
        self._caution: float | None = None  # until it has sent a packet
        self._pressure = 0.0  # cycles with a full packet, less those without
        self._lull = 0  # cycles since a full packet
        self._quiet = math.inf  # cycles since it had data

    @property
    def caution(self) -> float:
        """From 0, for the most bytes, to 1, for rates that hardly ever fail."""
        return (self._caution or 0.0) * max(0.0, 1 - self._pressure / _RUSH)

    @property
    def is_heavy(self) -> bool:
        """Whether it could use more than its usual part of the cycles."""
        is_pressed = self.share >= _HEAVY_SHARE and (self._caution or 0.0) < _HEAVY_CAUTION
        return is_pressed or self._pressure >= _RUSH

    def note(self, *, backlogged: bool, has_data: bool, sent: bool) -> None:
        """Call it once for each cycle, with the node's last report, and whether a packet came."""
        self._pressure = _within(self._pressure + (1 if backlogged else -1), 0, _MOST_PRESSURE)
        self._lull = 0 if backlogged else self._lull + 1
        self._quiet = 0 if has_data else self._quiet + 1
        step = _SHARE_GAINED if backlogged else -_SHARE_LOST * self._lull
        least = _DATA_SHARE if self._quiet < _DATA_CYCLES else LEAST_SHARE
        self.share = _within(self.share + step, least, 1)
        if self._caution is not None:
            step = -_CAUTION_LOST if backlogged else _CAUTION_REGAINED
            self._caution = _within(self._caution + step, 0, 1)
        elif backlogged or sent:
            self._caution = float(not backlogged)


def _within(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)

"""Counting each late burst once, whoever notices it and however often."""

import threading
from collections import deque

from dstc.blocks.radio._interface import RadioCounters

_REMEMBERED = 1024  # bursts


class LateBursts:
    """A driver may report one burst for each of its packets, or a burst that was never sent."""

    def __init__(self, counters: RadioCounters) -> None:
        self._counters = counters
        self._lock = threading.Lock()
        self._offered: deque[int] = deque(maxlen=_REMEMBERED)  # starts, in nanoseconds
        self._counted: deque[int] = deque(maxlen=_REMEMBERED)

    def dropped(self) -> None:
        """Count a burst that the device never saw. Any thread may call this, but only this."""
        with self._lock:
            self._counters.late_bursts += 1

    def offered(self, start_ns: int) -> None:
        self._offered.append(start_ns)

    def reported(self, ns: int) -> None:
        """Blame the last burst that was due by `ns`. If there is none, the report is stale."""
        start = next((start for start in reversed(self._offered) if start <= ns), None)
        if start is not None and start not in self._counted:
            self._counted.append(start)
            self.dropped()

    def forget(self) -> None:
        """Start afresh on a new clock."""
        self._offered.clear()
        self._counted.clear()

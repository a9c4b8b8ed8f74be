"""What the air knows of one attached station: how far it has read, and what it has promised."""

import math
from collections import deque
from typing import NamedTuple

from dstc.blocks.base import StationName
from dstc.blocks.channel import Medium
from dstc.blocks.radio import RadioCounters

MAX_AHEAD = 1 << 23  # samples; bursts never overlap, so a station queues at most 64 MiB
MAX_QUEUED_BURSTS = 1024


class Window(NamedTuple):
    """Samples that a station is waiting for."""

    start: int  # on the station's clock
    length: int
    global_start: float
    global_end: float


class Attachment:
    """One station, from attaching to leaving. Integer times are on its own clock."""

    def __init__(self, medium: Medium, station: StationName, now: float) -> None:
        self._medium = medium
        self._station = station
        self._burst_ends: deque[int] = deque()
        self.counters = RadioCounters()
        self.read_end = self.burst_end = self.local(now)
        self.global_read_end = self.horizon = medium.to_global(station, self.read_end)
        self.window: Window | None = None
        self.had_end = False
        self.awaited_since: float | None = None  # s on the wall clock

    def local(self, global_time: float) -> int:
        """The station's first sample at or after `global_time`."""
        return math.ceil(self._medium.to_local(self._station, global_time))

    def await_window(self, start: int, length: int) -> None:
        """Note a read, which promises that no new burst starts before its end."""
        self.read_end = start + length
        self.global_read_end = self._promise(self.read_end)
        global_start = self._medium.to_global(self._station, start)
        self.window = Window(start, length, global_start, self.global_read_end)

    def has_room(self, end: int, present: int) -> bool:
        """Whether a burst that lasts until `end` is within the limits."""
        while self._burst_ends and self._burst_ends[0] <= present:
            self._burst_ends.popleft()
        return end - present <= MAX_AHEAD and len(self._burst_ends) < MAX_QUEUED_BURSTS

    def queue_burst(self, end: int) -> None:
        """Note a burst, which promises that no new burst starts before its end."""
        self._burst_ends.append(end)
        self.burst_end = end
        self._promise(end)

    def _promise(self, time: int) -> float:
        global_time = self._medium.to_global(self._station, time)
        self.horizon = max(self.horizon, global_time)
        self.awaited_since = None
        return global_time

"""Radios that call a Medium directly, for stations that are stepped in one thread."""

import math

from dstc.blocks.base import (
    BlockLock,
    RunError,
    Samples,
    StationName,
    as_burst,
    as_instance,
    as_integer,
    as_time,
    checked_station,
)
from dstc.blocks.channel import Medium
from dstc.blocks.radio._interface import Capture, RadioCounters

_CLEARING_SAMPLES = 1 << 17  # between two clearings of the bursts that no read has dropped


class LocalAir:
    """Gives the three stations radios on one `Medium`, within one process.

    No call blocks, so the caller must step the station whose next read ends first. `Simulation`
    does that for you.

    A burst that starts inside a window that was already served is the caller's mistake,
    because its hearer has missed it, and raises RuntimeError.

    >>> air = LocalAir(Medium())
    >>> air.radio("a").read(None, 100).samples.shape
    (100,)
    """

    def __init__(self, medium: Medium) -> None:
        self.medium = as_instance("medium", medium, Medium)
        self.now = 0.0  # the global end of the latest window served
        self.radios: dict[StationName, LocalRadio] = {}
        self._next_clearing = 0.0

    def radio(self, station: StationName) -> "LocalRadio":
        """A radio that starts at the present. Asking again for a station restarts its clock."""
        if checked_station(station) in self.radios:
            self.medium.restart(station)
        self.radios[station] = LocalRadio(self, station)
        return self.radios[station]

    def receive(self, station: StationName, start: int, count: int) -> Samples:
        """Return `count` samples that `station` hears from its time `start`."""
        start, count = as_time("start", start), as_integer("count", count)
        samples = self.medium.receive(station, start, count)
        self.now = max(self.now, self.medium.to_global(station, start + count))
        if self.now >= self._next_clearing:
            reading = [radio.global_time() for radio in self.radios.values() if not radio.closed]
            self.medium.forget_before(min([self.now, *reading]))
            self._next_clearing = self.now + _CLEARING_SAMPLES
        return samples


class LocalRadio:
    def __init__(self, air: LocalAir, station: StationName) -> None:
        self.counters = RadioCounters()
        self.closed = False
        self._air, self._lock = air, BlockLock()
        self._station = station
        self._read_end = self._burst_end = math.ceil(air.medium.to_local(station, air.now))
        self._global_end = air.medium.to_global(station, self._read_end)  # asked before each step

    def global_time(self, time: int | None = None) -> float:
        """`time`, by default the end of the last read, in the air's time."""
        return self._global_end if time is None else self._air.medium.to_global(self._station, time)

    def read(self, start: int | None, count: int) -> Capture:
        count = as_integer("count", count, least=0)
        with self._lock:  # so that no two reads get the same samples
            end = self._read_end
            start = end if start is None else max(as_time("start", start), end)
            self._read_end = start + count
            self._global_end = self.global_time(self._read_end)
        return Capture(start, self._air.receive(self._station, start, count))

    def send(self, time: int, burst: Samples) -> None:
        time, burst = as_time("time", time), as_burst(burst)
        self.counters.sent_bursts += 1
        if time < max(self._read_end, self._burst_end):
            self.counters.late_bursts += 1
            return
        if self.global_time(time) < self._air.now:
            raise RunError(
                f"{self._station} was stepped too late, and its burst starts in a window that was "
                "already read: step the station whose next window ends first"
            )
        self._air.medium.transmit(self._station, time, burst)
        self._burst_end = time + len(burst)

    def close(self) -> None:
        self.closed = True

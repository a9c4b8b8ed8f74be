"""Radios that call a Medium directly, for stations that are stepped in one thread."""

import math

import numpy as np

from dstc.blocks.base import Samples, StationName
from dstc.blocks.channel import Medium
from dstc.blocks.radio._interface import Capture, RadioCounters


class LocalAir:
    """Nothing blocks: the caller steps the station whose next window ends first.

    A burst that starts inside a window that was already served is the caller's mistake,
    because its hearer has missed it.

    >>> air = LocalAir(Medium())
    >>> air.radio("a").read(None, 100).samples.shape
    (100,)
    """

    def __init__(self, medium: Medium) -> None:
        self.medium = medium
        self.now = 0.0  # the global end of the latest window served
        self.radios: dict[StationName, LocalRadio] = {}

    def radio(self, station: StationName) -> "LocalRadio":
        """A radio that starts at the present. Asking again for a station restarts its clock."""
        if station in self.radios:
            self.medium.restart(station)
        self.radios[station] = LocalRadio(self, station)
        return self.radios[station]

    def receive(self, station: StationName, start: int, count: int) -> Samples:
        samples = self.medium.receive(station, start, count)
        self.now = max(self.now, self.medium.to_global(station, start + count))
        reading = [radio.global_time() for radio in self.radios.values() if not radio.closed]
        self.medium.forget_before(min([self.now, *reading]))
        return samples


class LocalRadio:
    def __init__(self, air: LocalAir, station: StationName) -> None:
        self.counters = RadioCounters()
        self.closed = False
        self._air = air
        self._station = station
        self._read_end = self._burst_end = math.ceil(air.medium.to_local(station, air.now))

    def global_time(self, time: int | None = None) -> float:
        """`time`, by default the end of the last read, in the air's time."""
        return self._air.medium.to_global(self._station, self._read_end if time is None else time)

    def read(self, start: int | None, count: int) -> Capture:
        start = self._read_end if start is None else max(start, self._read_end)
        self._read_end = start + count
        return Capture(start, self._air.receive(self._station, start, count))

    def send(self, time: int, burst: Samples) -> None:
        self.counters.sent_bursts += 1
        if time < max(self._read_end, self._burst_end):
            self.counters.late_bursts += 1
            return
        assert self.global_time(time) >= self._air.now, f"{self._station} was stepped too late"
        self._air.medium.transmit(self._station, time, np.array(burst, np.complex64))
        self._burst_end = time + len(burst)

    def close(self) -> None:
        self.closed = True

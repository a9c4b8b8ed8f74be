"""The signal path of the emulated air: three radios and the four paths between them."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from dstc.blocks.base import NODES, STATIONS, InputError, Samples, StationName, as_samples
from dstc.blocks.channel._front_end import Transceiver
from dstc.blocks.channel._models import AirModel, NodePath
from dstc.blocks.channel._noise import random_stream
from dstc.blocks.channel._path import Clock, PropagationPath, Transmission

_ORIGINS = (1 << 24, 1 << 32)  # the range of a clock's reading at global time 0


@dataclass
class _Station:
    clock: Clock
    transceiver: Transceiver
    restarts: int
    sending: deque[tuple[int, int]] = field(default_factory=deque)  # starts and ends of bursts
    sent_until: int | None = None

    def listening(self, start: int, end: int) -> Iterator[tuple[int, int]]:
        """The stretches from `start` to `end` in which the station does not transmit."""
        for burst_start, burst_end in self.sending:
            if burst_start >= end:
                break
            if burst_start > start:
                yield start, burst_start
            start = max(start, burst_end)
        if start < end:
            yield start, end

    def forget_before(self, time: float) -> None:
        while self.sending and self.sending[0][1] <= time:
            self.sending.popleft()


class Medium:
    """Sums bursts through their channels. A and B hear only the relay, and the relay hears both.

    y(t) = sum over senders of g exp(j 2 pi f t) sum over k of h_k(t) x(t - delay - k) + n(t),
    between the faults of the two front ends. The offset f follows from the two crystals.

    Global time is the relay's nominal sample count. Each station counts its own samples from an
    origin of its own. What it receives depends on the seed, the bursts and the times that it
    reads, and not on the sizes of its reads or on the order of calls for different stations.

    Bursts and reads are (count,). An unknown station, a burst of another shape or one that
    overlaps the last, and a negative count raise `InputError`.

    >>> medium = Medium(AirModel(paths={"a": NodePath(gain_db=-20)}), seed=1)
    >>> medium.transmit("a", medium.to_local("a", 100), np.ones(400))
    >>> heard = medium.receive("relay", medium.to_local("relay", 0), 600)
    >>> [round(float(abs(heard[n])), 2) for n in (50, 300, 550)]
    [0.0, 0.1, 0.0]
    """

    def __init__(self, model: AirModel | None = None, seed: int = 0) -> None:
        model = model or AirModel()
        self._model, self._seed = model, seed
        self._stations = {name: self._switch_on(name, restarts=0) for name in STATIONS}
        self._outgoing: dict[StationName, list[PropagationPath]] = {name: [] for name in STATIONS}
        self._incoming: dict[StationName, list[PropagationPath]] = {name: [] for name in STATIONS}
        for node in NODES:
            self._connect(node, "relay", model.paths[node])
            self._connect("relay", node, model.paths[node])

    def to_global(self, station: StationName, time: float) -> float:
        """The global time at which the station's clock reads `time`."""
        return self._station(station).clock.to_global(time)

    def to_local(self, station: StationName, global_time: float) -> float:
        """What the station's clock reads at `global_time`."""
        return self._station(station).clock.to_local(global_time)

    def transmit(self, station: StationName, time: float, burst: ArrayLike) -> None:
        """Send a copy of `burst` from the station's `time`. NaN and infinity go out as zero."""
        sender, paths, time = self._station(station), self._outgoing[station], int(time)
        rows = as_samples(burst, None)
        if rows.shape[1] != 1:
            raise InputError(f"the burst has shape {rows.shape}: give (count,)")
        burst = rows.flatten()
        if not burst.size:
            return
        if sender.sent_until is not None and time < sender.sent_until:
            raise InputError(
                f"station {station} starts a burst at {time}, before its last one ends at "
                f"{sender.sent_until}: send bursts in order, without overlap"
            )
        sender.sent_until = time + burst.size
        sender.sending.append((time, sender.sent_until))
        margin = max(path.margin for path in paths)
        sent = Transmission(time, burst, sender.clock, sender.transceiver, margin)
        for path in paths:
            path.carry(sent)

    def receive(self, station: StationName, time: float, count: int) -> Samples:
        """`count` samples from the station's `time`; zeros while the station transmits.

        Reads move forward, and may skip. Every burst that starts before the end of the read must
        have been transmitted.
        """
        listener, paths, time = self._station(station), self._incoming[station], int(time)
        if count < 0:
            raise InputError(f"count is {count}: give 0 or more")
        samples = np.zeros(count, np.complex64)
        for start, end in listener.listening(time, time + int(count)):
            signal = np.zeros((2, end - start), np.float32)
            for path in paths:
                path.add_to(signal, start, listener.clock)
            listener.transceiver.capture(start, signal, samples[start - time : end - time])
        self._forget(station, listener.clock.to_global(time + count))
        return samples

    def forget_before(self, global_time: float) -> None:
        """Drop what only a read before `global_time` would need."""
        for station in STATIONS:
            self._forget(station, global_time)

    def restart(self, station: StationName) -> None:
        """Give the station a new time origin, and drop the bursts that it has queued."""
        self._stations[station] = self._switch_on(station, self._station(station).restarts + 1)
        for path in self._outgoing[station]:
            path.drop_bursts()
        for path in self._incoming[station]:
            path.drop_renderings()

    def _station(self, name: StationName) -> _Station:
        if name not in self._stations:
            raise InputError(f"unknown station {name!r}: use 'a', 'b' or 'relay'")
        return self._stations[name]

    def _switch_on(self, name: StationName, restarts: int) -> _Station:
        stream = random_stream(self._seed, "station", name, restarts)
        origin = int(stream.integers(*_ORIGINS))
        if name == "relay":
            clock = Clock(origin, 0.0, 1.0)
        else:
            clock = Clock(origin, stream.random(), 1 + self._model.paths[name].ppm * 1e-6)
        transceiver = Transceiver(self._model.front_ends[name], self._model, stream)
        return _Station(clock, transceiver, restarts)

    def _connect(self, sender: StationName, listener: StationName, node: NodePath) -> None:
        rates = self._stations[sender].clock.rate, self._stations[listener].clock.rate
        stream = random_stream(self._seed, "path", sender, listener)
        path = PropagationPath(self._model, node, rates, stream)
        self._outgoing[sender].append(path)
        self._incoming[listener].append(path)

    def _forget(self, station: StationName, global_time: float) -> None:
        self._stations[station].forget_before(self.to_local(station, global_time))
        for path in self._incoming[station]:
            path.forget_before(global_time)

"""The signal path of the emulated air: three radios and the paths between them."""

import itertools
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from dstc.blocks.base import (
    STATIONS,
    BlockLock,
    InputError,
    Samples,
    Seed,
    StationName,
    as_burst,
    as_instance,
    as_integer,
    as_real,
    as_seed,
    as_time,
    checked_station,
    wrong_argument,
)
from dstc.blocks.channel._front_end import Transceiver
from dstc.blocks.channel._interference import Interference
from dstc.blocks.channel._models import AirModel
from dstc.blocks.channel._noise import random_stream
from dstc.blocks.channel._own_channel import ChannelClass, OwnChannel
from dstc.blocks.channel._path import Clock, PropagationPath, Transmission
from dstc.blocks.channel._routes import Downlinks, antennas_of, routes

_ORIGINS = (1 << 24, 1 << 32)  # the range of a clock's reading at global time 0


@dataclass
class _Station:
    clock: Clock
    transceiver: Transceiver
    restarts: int
    amplitudes: list[float]  # of its antennas
    interference: list[Interference]
    deaf_while_sending: bool
    sending: deque[tuple[int, int]] = field(default_factory=deque)  # starts and ends of bursts
    sent_until: int | None = None

    def listening(self, start: int, end: int) -> Iterator[tuple[int, int]]:
        """The stretches from `start` to `end` in which the station's receiver is on."""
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
    """The emulated air. It sums bursts through their channels, and adds noise and interference.

    y(t) = sum over senders of g exp(j 2 pi f t) sum over k of h_k(t) x(t - delay - k) + n(t),
    between the faults of the two front ends. The offset f follows from the two crystals.

    Global time is the relay's nominal sample count. Each station counts its own samples from an
    origin of its own. What it receives depends on the seed, the bursts and the times that it
    reads, and not on the sizes of its reads or on the order of calls for different stations.

    Bursts and reads are (count,), but a relay with two antennas reads (2, count). An unknown
    station, a burst of another shape or one that overlaps the last, and a negative count raise
    `InputError`. Threads may share a medium.

    `channel(sender, listener, sample_rate, rng)` makes a channel of your own for each path, and
    one serves both of the relay's antennas. Called with `(burst, time)`, it gets a copy of what
    the sender emits and the global time of its first sample, rounded. It returns x, which may be
    longer. Anything else raises an error that is both a `RunError` and a `ValueError`.

    >>> from dstc.blocks import NodePath
    >>> medium = Medium(AirModel(paths={"a": NodePath(gain_db=-20)}), seed=1)
    >>> medium.transmit("a", medium.to_local("a", 100), np.ones(400))
    >>> heard = medium.receive("relay", medium.to_local("relay", 0), 600)
    >>> [round(float(abs(heard[n])), 2) for n in (50, 300, 550)]
    [0.0, 0.1, 0.0]
    """

    def __init__(
        self, model: AirModel | None = None, seed: Seed = 0, channel: ChannelClass | None = None
    ) -> None:
        model = AirModel() if model is None else as_instance("model", model, AirModel)
        self._model, self._seed, self._lock = model, as_seed(seed), BlockLock()
        self._stations = {name: self._switch_on(name, restarts=0) for name in STATIONS}
        self._outgoing: dict[StationName, list[PropagationPath]] = {name: [] for name in STATIONS}
        self._channels: dict[StationName, dict[OwnChannel, list[PropagationPath]]] = {
            name: {} for name in STATIONS
        }  # a sender's, each with the paths that it feeds
        self._incoming: dict[StationName, list[tuple[int, PropagationPath]]] = {
            name: [] for name in STATIONS
        }  # each path with the antenna that it ends at
        self._downlinks = Downlinks()
        for sender, listener in itertools.product(STATIONS, repeat=2):
            paths = self._connect(sender, listener)
            if channel is not None and paths and sender != listener:  # leakage crosses no air
                own = OwnChannel(channel, sender, listener, model.sample_rate, self._seed)
                self._channels[sender][own] = paths

    def antennas(self, station: StationName) -> int:
        """How many antennas the station receives on."""
        return len(self._station(station).amplitudes)

    def set_snr(self, snr_db: float) -> None:
        """Change the thermal noise of every later read."""
        with self._lock:
            self._model = replace(self._model, snr_db=snr_db)
            for station in self._stations.values():
                station.transceiver.set_snr(snr_db)

    def to_global(self, station: StationName, time: float) -> float:
        """The global time at which the station's clock reads `time`."""
        try:
            return self._station(station).clock.to_global(time)
        except TypeError:
            raise wrong_argument("time", time, "a time in samples") from None

    def to_local(self, station: StationName, global_time: float) -> float:
        """What the station's clock reads at `global_time`."""
        try:
            return self._station(station).clock.to_local(global_time)
        except TypeError:
            raise wrong_argument("global_time", global_time, "a time in samples") from None

    def transmit(self, station: StationName, time: float, burst: ArrayLike) -> None:
        """Send a copy of `burst` from the station's `time`. NaN and infinity go out as zero."""
        with self._lock:
            self._transmit(checked_station(station), as_time("time", time), as_burst(burst))

    def receive(self, station: StationName, time: float, count: int) -> Samples:
        """`count` samples from the station's `time`; zeros while it transmits, unless it leaks.

        Reads move forward, and may skip. Every burst that starts before the end of the read must
        have been transmitted.
        """
        time, count = as_time("time", time), as_integer("count", count, least=0)
        with self._lock:
            return self._receive(checked_station(station), time, count)

    def forget_before(self, global_time: float) -> None:
        """Drop what only a read before `global_time` would need."""
        global_time = as_real("global_time", global_time)
        with self._lock:
            for station in STATIONS:
                self._forget(station, global_time)

    def restart(self, station: StationName) -> None:
        """Give the station a new time origin, and drop the bursts that it has queued."""
        with self._lock:
            restarts = self._station(station).restarts + 1
            self._stations[station] = self._switch_on(station, restarts)
            for path in self._outgoing[station]:
                path.drop_bursts()
            for _, path in self._incoming[station]:
                path.drop_renderings()

    def _transmit(self, station: StationName, time: int, burst: Samples) -> Transmission | None:
        sender, paths = self._stations[station], self._outgoing[station]
        if not burst.size:
            return None
        if sender.sent_until is not None and time < sender.sent_until:
            raise InputError(
                f"station {station} starts a burst at {time}, before its last one ends at "
                f"{sender.sent_until}: send bursts in order, without overlap"
            )
        margin = max((path.margin for path in paths), default=0)
        emitted = sender.transceiver.emit(time, burst, margin)
        sent = Transmission(time, burst.size, emitted, sender.clock, sender.transceiver)
        shaped: dict[PropagationPath, Transmission] = {}
        for channel, fed in self._channels[station].items():  # first, since a channel may fail
            shaped |= dict.fromkeys(fed, channel.shape(sent))
        sender.sent_until = time + burst.size
        if sender.deaf_while_sending:
            sender.sending.append((time, sender.sent_until))
        if station == "relay" and self._model.reciprocal:
            self._downlinks.add(sender.clock.to_global(time), time)
        for path in paths:
            path.carry(shaped.get(path, sent))
        return sent

    def _receive(self, station: StationName, time: int, count: int) -> Samples:
        listener, paths = self._stations[station], self._incoming[station]
        stretches = list(listener.listening(time, time + count))
        make = np.empty if stretches == [(time, time + count)] else np.zeros
        samples = make((len(listener.amplitudes), count), np.complex64)
        for start, end in stretches:
            signals = np.zeros((len(samples), 2, end - start), np.float32)
            for antenna, path in paths:
                path.add_to(signals[antenna], start, listener.clock, listener.transceiver)
            for antenna, amplitude in enumerate(listener.amplitudes):
                for source in listener.interference:
                    source.add_to(signals[antenna], start, antenna, amplitude)
                heard = samples[antenna, start - time : end - time]
                listener.transceiver.capture(start, signals[antenna], heard, antenna)
        self._forget(station, listener.clock.to_global(time + count))
        return samples if len(samples) > 1 else samples[0]

    def _station(self, name: StationName) -> _Station:
        try:  # some thirty times a cycle, so the check is left for a name that fails
            return self._stations[name]
        except (KeyError, TypeError):
            return self._stations[checked_station(name)]

    def _switch_on(self, name: StationName, restarts: int) -> _Station:
        model, stream = self._model, random_stream(self._seed, "station", name, restarts)
        origin = int(stream.integers(*_ORIGINS))
        if name == "relay":
            clock = Clock(origin, 0.0, 1.0)
        else:
            node = model.paths[name]
            warming = node.drift_ppm_per_s * node.warm_up_s * 1e-6
            warm_up = node.warm_up_s * model.sample_rate
            clock = Clock(origin, stream.random(), 1 + node.ppm * 1e-6, warming, warm_up)
        faults, antennas = model.front_ends[name], antennas_of(model, name)
        others = random_stream(self._seed, "interference", name)
        return _Station(
            clock,
            Transceiver(faults, model, stream, antennas),
            restarts,
            [antenna.amplitude for antenna in antennas],
            [Interference(source, model.sample_rate, others) for source in model.interferers],
            deaf_while_sending=faults.leakage_db is None,
        )

    def _connect(self, sender: StationName, listener: StationName) -> list[PropagationPath]:
        model, paths = self._model, []
        clocks = self._stations[sender].clock, self._stations[listener].clock
        tuning_hz = model.front_ends[sender].tx_tuning_hz - model.front_ends[listener].rx_tuning_hz
        for antenna, route in routes(model, sender, listener, self._seed, self._downlinks):
            path = PropagationPath(model, route, clocks, tuning_hz)
            paths.append(path)
            self._incoming[listener].append((antenna, path))
        self._outgoing[sender] += paths
        return paths

    def _forget(self, station: StationName, global_time: float) -> None:
        listener = self._stations[station]
        listener.forget_before(listener.clock.to_local(global_time))
        for _, path in self._incoming[station]:
            path.forget_before(global_time)
        if station == "relay" and self._model.reciprocal:
            # An uplink that is still on its way answers the downlink before its start.
            starts = [path.earliest_start() for _, path in self._incoming[station]]
            self._downlinks.forget_before(min([global_time, *starts]))

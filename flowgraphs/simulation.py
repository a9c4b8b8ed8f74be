"""The three stations on the emulated air, stepped in one process."""

from collections.abc import Iterable, Iterator, Sequence
from os import PathLike, fspath
from typing import Any

from dstc.blocks.base import (
    NODES,
    STATIONS,
    InputError,
    NodeName,
    Seed,
    StationName,
    as_flag,
    as_instance,
    as_integer,
    as_real,
    as_seed,
    other_node,
    wrong_argument,
)
from dstc.blocks.channel import Medium
from dstc.blocks.radio import LocalAir
from dstc.blocks.spacetime import DecoderClass, RelayDecoder
from dstc.flowgraphs.diagnosis import Diagnosis, Misfit, worst_misfit
from dstc.flowgraphs.node import Node, NodeStep
from dstc.flowgraphs.relay import Relay, RelayStep
from dstc.flowgraphs.scoring import KnownTraffic, LoadedTraffic, OfferedLoad, Tally as Tally
from dstc.flowgraphs.settings import DRAINING_PIPELINES, Chosen, Parts, Settings, load_settings
from dstc.flowgraphs.truth import BurstTruth, Witness


class Simulation:
    """The relay and both nodes of `settings`, stepped in turn through the emulated air.

    Each node sends a random packet in every cycle, with no ARQ. A profile's name or path will do
    for `settings`. `seed` is whatever `numpy.random.default_rng` takes, and the same one gives the
    same run. `decoder` and `alternate` are the relay's. A link that cannot come up counts nothing.
    `parts` has your own classes, as in `{"estimator": Mine}`, for any of `detector`, `estimator`,
    `node_estimator`, `policy` and `channel`. Either estimator may be "perfect", the true channel.

    With `truth=True`, the method `truth` tells each burst's true gains and sent bits, and a `Tally`
    has the estimators' errors. The run itself stays the same.

    If the settings' `traffic` has a node offer a load, both send through the link layer, from when
    the link is up. A `Tally` then has the messages' `delays`, and their goodput.

    A copy made by `pickle` or `copy.deepcopy` carries on as the original would. Threads may not
    share a simulation: give each its own, with its own seed.

    >>> link = Simulation("ideal", seed=1)
    >>> link.run(20)
    >>> link.joined, link.count(10).received
    (True, {'a': 10, 'b': 10})
    """

    def __init__(
        self,
        settings: Settings | str | PathLike[str],
        seed: Seed = 0,
        decoder: DecoderClass = RelayDecoder,
        alternate: Sequence[str] = (),
        *,
        parts: Chosen | None = None,
        truth: bool = False,
    ) -> None:
        settings, seed = _as_settings(settings), as_seed(seed)
        if seed < 0:
            raise wrong_argument("seed", seed, "an integer of 0 or more")
        self.settings, self._alternate = settings, _as_schemes(alternate)
        self._parts = Parts(parts, decoder)
        self.frame = settings.link.frame_format()
        self.stations: dict[StationName, Relay | Node] = {}
        self._diagnoses: dict[StationName, Diagnosis] = {}
        self._tells_truth, self._witness = as_flag("truth", truth), None
        if truth or self._parts.perfect:
            self._parts.require_known_gains("truth=True")
            self._witness = Witness(settings, seed, self.stations)
            self.air = LocalAir(self._witness.medium)
        else:
            self.air = LocalAir(Medium(settings.air_model(), seed, self._parts["channel"]))
        self.traffic: dict[NodeName, KnownTraffic | LoadedTraffic] = {}
        self._seed, self._loads = seed, dict[NodeName, OfferedLoad]()
        self._renew_traffic()
        for name in STATIONS:
            self.start(name)

    @property
    def joined(self) -> bool:
        """Whether both nodes have found the relay, and have been told when to send."""
        nodes = (station for station in self.stations.values() if isinstance(station, Node))
        return all(node.advance is not None for node in nodes)

    @property
    def misfit(self) -> Misfit | None:
        """What spoils the link most, as in a report. None for plain noise, or if it is unknown."""
        return worst_misfit(diagnosis.misfit for diagnosis in self._diagnoses.values())

    @property
    def diagnosis(self) -> dict[StationName, dict[str, Any] | None]:
        """Each station's SNR and the shares of its noise, as in a report."""
        return {name: diagnosis.measured for name, diagnosis in self._diagnoses.items()}

    def start(self, name: StationName, settings: Settings | str | None = None) -> None:
        """Start the station, or start it anew."""
        name, parts = _as_name(name), self._parts
        settings = self.settings if settings is None else _as_settings(settings)
        restarts = name in self.stations
        if name == "relay" and restarts and self._loads:
            self._renew_traffic()  # since its cycles, by which messages are timed, count anew
        if self._witness:
            parts = self._witness.parts_for(name, settings, parts)
        radio = self.air.radio(name)
        self._diagnoses[name] = Diagnosis(name, settings.link, emulated=True)
        if name == "relay":
            relay = Relay(settings, radio, alternate=self._alternate, parts=parts)
            self.stations[name] = relay
            if restarts:  # or a locked node could read past its first downlink before it is sent
                relay._begin()
        else:
            self.stations[name] = Node(name, settings, radio, self.traffic[name], parts=parts)

    def steps(self, cycles: int) -> Iterator[tuple[StationName, RelayStep | NodeStep]]:
        """Run for `cycles` cycles, and yield each station's name and what it did in each."""
        return self._steps(as_real("cycles", cycles))

    def truth(self, name: StationName) -> list[BurstTruth]:
        """The bursts with a packet that the station read in its latest step: with tdma up to two.

        It needs `truth=True`.
        """
        if not (self._witness and self._tells_truth):
            raise InputError("this simulation keeps no truth: make it with truth=True")
        return self._witness.bursts(_as_name(name))

    def run(self, cycles: int, tally: Tally | None = None) -> None:
        """Run for `cycles` cycles, and add what happens to `tally`."""
        if tally is not None:
            as_instance("tally", tally, Tally)
            for load in self._loads.values():
                load.measure(tally.measured)
        for name, step in self.steps(cycles):
            if tally is not None:
                tally.add(name, step)
                for burst in self.truth(name) if self._tells_truth else ():
                    tally.add_estimate(name, burst.cycle, *burst.error_sums())
        if tally is not None and self._loads:
            crossed = self._relay_cycle - self.settings.link.lead_cycles - 2
            for node, load in self._loads.items():
                tally.delays[node] = self._loads[other_node(node)].sent() + load.received(crossed)

    def count(self, cycles: int) -> Tally:
        """Run on until the packets of `cycles` cycles have crossed, and return their `Tally`."""
        cycles = as_integer("cycles", cycles, least=0)
        pipeline = self.settings.link.pipeline_cycles
        first = self._relay_cycle + pipeline
        tally = Tally(self.frame, range(first, first + cycles))
        for load in self._loads.values():
            load.begin(first)  # if the link is not up, its messages wait
        self.run(cycles + (3 + DRAINING_PIPELINES * bool(self._loads)) * pipeline, tally)
        return tally

    @property
    def _relay_cycle(self) -> int:
        relay = self.stations["relay"]
        assert isinstance(relay, Relay)
        return relay.cycle

    def _renew_traffic(self) -> None:
        for node in NODES:
            if self.settings.traffic.is_full_load:
                self.traffic[node] = KnownTraffic(node, self._seed)
            else:
                self.traffic[node] = loaded = LoadedTraffic(node, self.settings, self._seed)
                self._loads[node] = loaded.load
            if node in self.stations:
                self.start(node)

    def _steps(self, cycles: float) -> Iterator[tuple[StationName, RelayStep | NodeStep]]:
        end = self.air.now + cycles * self.frame.cycle.length
        while self.air.now < end:
            if self._loads and all(load.is_open for load in self._loads.values()):
                for load in self._loads.values():
                    load.begin(self._relay_cycle + self.settings.link.pipeline_cycles)
            name = min(self.stations, key=self._due)
            station = self.stations[name]
            step = self._witness.step(name) if self._witness else station.step()
            clock = station.tracker.clock if isinstance(station, Node) else None
            self._diagnoses[name].note(step, clock)
            yield name, step

    def _due(self, name: StationName) -> float:
        """When the station's next read will end, near enough to order them."""
        station = self.stations[name]
        searching = isinstance(station, Node) and station.tracker.clock is None
        begun = station._origin if isinstance(station, Relay) and not station.cycle else None
        since = self.air.radios[name].global_time(begun)
        return since + station.frame.cycle.length * (1 + searching / 2)


def _as_name(name: StationName) -> StationName:
    if not isinstance(name, str) or name not in STATIONS:
        raise wrong_argument("name", name, '"relay", "a" or "b"')
    return name


def _as_settings(settings: object) -> Settings:
    if isinstance(settings, str | PathLike):
        return load_settings(fspath(settings))
    if not isinstance(settings, Settings):
        raise wrong_argument(
            "settings", settings, "a profile's name, or what load_settings returns"
        )
    return settings


def _as_schemes(alternate: object) -> tuple[str, ...]:
    """One string is a list with commas, as --alternate takes it."""
    if isinstance(alternate, str):
        return tuple(alternate.replace(",", " ").split())
    if alternate is None or isinstance(alternate, Iterable):
        schemes = () if alternate is None else tuple(alternate)
        if all(isinstance(scheme, str) for scheme in schemes):
            return schemes
    raise wrong_argument("alternate", alternate, "the names of schemes")

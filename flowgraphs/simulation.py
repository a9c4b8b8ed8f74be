"""The three stations on the emulated air, stepped in one process."""

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from dstc.blocks.base import NODES, STATIONS, NodeName, StationName, other_node
from dstc.blocks.channel import Medium
from dstc.blocks.fec import CRC_BYTES, seal
from dstc.blocks.framing import FrameFormat, Mode
from dstc.blocks.link import BitScorer, payload_bytes
from dstc.blocks.radio import LocalAir
from dstc.blocks.spacetime import DecoderClass, RelayDecoder
from dstc.flowgraphs.node import Node, NodeStep, Slot
from dstc.flowgraphs.relay import Relay, RelayStep
from dstc.flowgraphs.settings import Settings

_KEPT_PACKETS = 512  # more than can be on their way


def random_packet(rng: np.random.Generator, sized: FrameFormat | Mode, node: NodeName) -> bytes:
    return seal(rng.bytes(sized.packet_bytes - CRC_BYTES), node)


class RandomTraffic:
    """A fresh packet each cycle, with no ARQ. A packet is intact only if the peer sent it."""

    def __init__(self, node: NodeName, sent: dict[tuple[NodeName, int], bytes], seed: int) -> None:
        self.enabled = True
        self._node, self._sent = node, sent
        self._rng = np.random.default_rng([seed, NODES.index(node)])

    def next_packet(self, slot: Slot) -> bytes | None:
        if not self.enabled:
            return None
        packet = random_packet(self._rng, slot.mode, self._node)
        self._sent[self._node, slot.cycle % _KEPT_PACKETS] = packet
        return packet

    def receive(self, packet: bytes, cycle: int) -> bool:
        return packet == self._sent.get((other_node(self._node), cycle % _KEPT_PACKETS))


class Tally:
    """What became of the packets that both nodes sent in the `measured` cycles."""

    def __init__(self, frame: FrameFormat, measured: range) -> None:
        self._frame = frame
        self.measured = measured
        self.sent = 0
        self.received = dict.fromkeys(NODES, 0)  # by the node that received them
        self.decoded_by_cycle: Counter[int] = Counter()  # packets, by the relay
        self.received_by_cycle: Counter[int] = Counter()
        self.bytes_by_cycle: Counter[int] = Counter()  # received, less what a link layer takes
        self.modes: dict[int, Mode] = {}
        self.relay_bits = BitScorer()

    @property
    def goodput_bps(self) -> float:
        """The mean of the two directions."""
        return 8 * self.bytes_by_cycle.total() / 2 / len(self.measured) / self._frame.cycle.seconds

    def add_node(self, node: NodeName, step: NodeStep) -> None:
        if step.sent and step.sent.cycle in self.measured:
            self.sent += 1
            coded = self._frame.in_mode(step.sent.mode).packet_code.encode(step.sent.packet)
            self.relay_bits.add(node, step.sent.cycle, (node,), np.packbits(coded).tobytes())
        if step.received and step.downlink and step.received.cycle in self.measured:
            self.received[node] += 1
            self.received_by_cycle[step.received.cycle] += 1
            self.bytes_by_cycle[step.received.cycle] += payload_bytes(step.downlink.mode)

    def add_relay(self, step: RelayStep) -> None:
        if step.cycle not in self.measured:
            return
        decision, self.modes[step.cycle] = step.uplink.decision, step.mode
        self.decoded_by_cycle[step.cycle] = len(decision.nodes) * decision.intact
        if decision.llrs is not None:
            heard = [arrival.node for arrival in step.uplink.arrivals]
            packed = np.packbits(decision.llrs < 0).tobytes()
            self.relay_bits.add("relay", step.cycle, heard, packed)
        for station in STATIONS:  # the nodes sent before the relay heard
            self.relay_bits.passed(station, step.cycle + 1)


class Simulation:
    """The relay and both nodes of `settings`, stepped in turn through the emulated air.

    Each node sends a random packet in every cycle, with no ARQ. The same `seed` gives the same
    run. `decoder` and `alternate` are the relay's. A link that cannot come up counts nothing.

    >>> from dstc.flowgraphs import load_settings
    >>> link = Simulation(load_settings("ideal"), seed=1)
    >>> link.run(20)
    >>> link.joined, link.count(10).received
    (True, {'a': 10, 'b': 10})
    """

    def __init__(
        self,
        settings: Settings,
        seed: int = 0,
        decoder: DecoderClass = RelayDecoder,
        alternate: Sequence[str] = (),
    ) -> None:
        self.settings, self._decoder, self._alternate = settings, decoder, alternate
        self.frame = settings.link.frame_format()
        self.air = LocalAir(Medium(settings.air_model(), seed))
        sent: dict[tuple[NodeName, int], bytes] = {}
        self.traffic = {node: RandomTraffic(node, sent, seed) for node in NODES}
        self.stations: dict[StationName, Relay | Node] = {}
        for name in STATIONS:
            self.start(name)

    @property
    def joined(self) -> bool:
        """Whether both nodes are locked and ranged."""
        nodes = (station for station in self.stations.values() if isinstance(station, Node))
        return all(node.advance is not None for node in nodes)

    def start(self, name: StationName, settings: Settings | None = None) -> None:
        """Start the station, or start it anew."""
        radio, settings = self.air.radio(name), settings or self.settings
        self.stations[name] = (
            Relay(settings, radio, self._decoder, self._alternate)
            if name == "relay"
            else Node(name, settings, radio, self.traffic[name])
        )

    def steps(self, cycles: int) -> Iterator[tuple[StationName, RelayStep | NodeStep]]:
        """Run for `cycles` cycles, and yield each station's name and what it did in each."""
        end = self.air.now + cycles * self.frame.cycle.length
        while self.air.now < end:
            name = min(self.stations, key=self._due)
            yield name, self.stations[name].step()

    def run(self, cycles: int, tally: Tally | None = None) -> None:
        for name, step in self.steps(cycles):
            if tally is not None and isinstance(step, RelayStep):
                tally.add_relay(step)
            elif tally is not None and isinstance(step, NodeStep) and name != "relay":
                tally.add_node(name, step)

    def count(self, cycles: int) -> Tally:
        """Follow the packets of `cycles` cycles to the far node."""
        relay, pipeline = self.stations["relay"], self.settings.link.pipeline_cycles
        assert isinstance(relay, Relay)
        first = relay.cycle + pipeline
        tally = Tally(self.frame, range(first, first + cycles))
        self.run(cycles + 3 * pipeline, tally)
        return tally

    def _due(self, name: StationName) -> float:
        """When the station's next read will end, near enough to order them."""
        station = self.stations[name]
        searching = isinstance(station, Node) and station.tracker.clock is None
        return self.air.radios[name].global_time() + self.frame.cycle.length * (1 + searching / 2)

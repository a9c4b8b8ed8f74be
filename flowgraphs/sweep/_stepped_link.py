"""The three stations on the emulated air, stepped in one process."""

import numpy as np

from dstc.blocks._types import NODES, STATIONS, NodeName, StationName, other_node
from dstc.blocks.channel._medium import Medium
from dstc.blocks.link._packet import CRC_BYTES, seal
from dstc.flowgraphs.config._settings import Settings
from dstc.flowgraphs.stations._format import LinkFormat
from dstc.flowgraphs.stations._node import Node
from dstc.flowgraphs.stations._relay import Relay
from dstc.flowgraphs.sweep._local_air import LocalAir
from dstc.flowgraphs.sweep._tally import Tally


def random_packet(rng: np.random.Generator, link: LinkFormat, node: NodeName) -> bytes:
    return seal(rng.bytes(link.packet_code.packet_bytes - CRC_BYTES), node)


class RandomTraffic:
    """A fresh packet each cycle, with no ARQ. A packet is intact only if the peer sent it."""

    def __init__(
        self, link: LinkFormat, node: NodeName, sent_by: dict[NodeName, set[bytes]], seed: int
    ) -> None:
        self.enabled = True
        self._link, self._node, self._sent_by = link, node, sent_by
        self._rng = np.random.default_rng([seed, NODES.index(node)])

    def next_packet(self) -> bytes | None:
        if not self.enabled:
            return None
        packet = random_packet(self._rng, self._link, self._node)
        self._sent_by[self._node].add(packet)
        return packet

    def receive(self, packet: bytes) -> bool:
        return packet in self._sent_by[other_node(self._node)]


class SteppedLink:
    """It remembers every packet, so one is for hundreds of cycles, not millions."""

    def __init__(self, settings: Settings, seed: int) -> None:
        self.format = LinkFormat(settings.link)
        self.air = LocalAir(Medium(settings.air_model(), seed))
        sent_by: dict[NodeName, set[bytes]] = {node: set() for node in NODES}
        self.traffic = {node: RandomTraffic(self.format, node, sent_by, seed) for node in NODES}
        self.stations: dict[StationName, Relay | Node] = {}
        for name in STATIONS:
            self.start(name)

    @property
    def joined(self) -> bool:
        """Whether both nodes are locked and ranged."""
        nodes = (station for station in self.stations.values() if isinstance(station, Node))
        return all(node.advance is not None for node in nodes)

    def start(self, name: StationName, link: LinkFormat | None = None) -> None:
        """Start the station, or start it anew."""
        radio, link = self.air.radio(name), link or self.format
        self.stations[name] = (
            Relay(link, radio) if name == "relay" else Node(name, link, radio, self.traffic[name])
        )

    def run(self, cycles: int, tally: Tally | None = None) -> None:
        end = self.air.now + cycles * self.format.cycle.length
        while self.air.now < end:
            name = min(self.stations, key=self._due)
            station = self.stations[name]
            if tally is None:
                station.step()
            elif isinstance(station, Relay):
                tally.add_relay(station.step())
            elif name != "relay":
                tally.add_node(name, station.step())

    def count(self, cycles: int) -> Tally:
        """Follow the packets of `cycles` cycles to the far node."""
        relay, pipeline = self.stations["relay"], self.format.pipeline_cycles
        assert isinstance(relay, Relay)
        first = relay.cycle + pipeline
        tally = Tally(range(first, first + cycles))
        self.run(cycles + 3 * pipeline, tally)
        return tally

    def _due(self, name: StationName) -> float:
        """When the station's next read will end, near enough to order them."""
        station = self.stations[name]
        searching = isinstance(station, Node) and station.follower.clock is None
        return self.air.radios[name].global_time() + self.format.cycle.length * (1 + searching / 2)

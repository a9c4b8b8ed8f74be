"""Test traffic through the link layer: Poisson messages, or as much as the link takes.

Times are in cycles, and a message's time is that from which it could go in that cycle's packet.
"""

import copy
import math
import random
from collections import Counter
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from dstc.blocks.base import NODES, NodeName, other_node
from dstc.blocks.channel import random_stream
from dstc.blocks.link import Endpoint
from dstc.flowgraphs.node import Slot
from dstc.flowgraphs.ports import TEST_TRAFFIC
from dstc.flowgraphs.scoring._delays import Delays, count_delays
from dstc.flowgraphs.settings import Settings

_BLOCK = 4096  # times that are drawn at once


class _Arrivals:
    """When a node creates its messages. It follows from the seed, so a queue is only a count."""

    def __init__(self, node: NodeName, settings: Settings, seed: int, first: int) -> None:
        bits = (settings.traffic.bps_of(node) or 0) * settings.link.cycle.seconds
        self._gap = 8 * settings.traffic.message_bytes / bits if bits else math.inf
        self._random = random_stream(seed, "messages", node)
        self._times, self._last = np.empty(0), float(first)

    def take(
        self, until: float = math.inf, most: float = math.inf
    ) -> Iterator[NDArray[np.float64]]:
        """The next times, in blocks."""
        while most and self._gap < math.inf:
            if not len(self._times):
                self._times = self._last + self._random.exponential(self._gap, _BLOCK).cumsum()
                self._last = self._times[-1]
            if not (count := int(min(most, int(self._times.searchsorted(until, "right"))))):
                return
            taken, self._times, most = self._times[:count], self._times[count:], most - count
            yield taken


class OfferedLoad:
    """A port that sends what the settings' `traffic` has `node` offer, and times the peer's.

    Both nodes must `begin` with one cycle. Set `cycle` to that of each packet, before the link
    layer makes or takes it. Messages follow one another in a stream of random bytes.
    """

    channel = TEST_TRAFFIC
    busy = True  # always, so that the link is up by the time it begins

    def __init__(self, node: NodeName, settings: Settings, seed: int = 0) -> None:
        self.cycle, self.received_bytes = 0, 0
        self.is_open = False  # whether the link layer has asked for data
        self.first_cycle: int | None = None
        self.measured = range(0)
        self.flight_cycles = settings.link.pipeline_cycles  # from making a packet to taking it
        self.is_full = settings.traffic.bps_of(node) is None
        self._node, self._settings, self._seed = node, settings, seed
        self._random = random.Random(2 * seed + NODES.index(node))
        self._message_bytes = settings.traffic.message_bytes
        self._queued_bytes, self._emptied_in = 0, -1
        self._arrivals: dict[NodeName, _Arrivals] = {}
        self._counts: Counter[str] = Counter()

    def begin(self, cycle: int) -> None:
        """Only the first call counts."""
        if self.first_cycle is None:
            self.first_cycle = cycle
            self._arrivals = {n: _Arrivals(n, self._settings, self._seed, cycle) for n in NODES}

    def measure(self, cycles: range) -> None:
        """Time the messages that are created in `cycles`, in place of any others."""
        if cycles != self.measured:
            self.measured, self._counts = cycles, Counter()

    def sent(self) -> Delays:
        """This node's part of the peer's figures: whether its queue emptied after half-time."""
        behind = 2 * self._emptied_in < self.measured.start + min(self.measured.stop, self.cycle)
        return Delays(Counter(runs=1, runs_behind=int(behind and not self.is_full)))

    def received(self, last_cycle: int) -> Delays:
        """Of the peer's messages, once the packets up to `last_cycle` have had time to arrive."""
        counts, oldest = self._counts.copy(), math.inf
        if arrivals := copy.deepcopy(self._arrivals.get(other_node(self._node))):
            for times in arrivals.take(until=min(last_cycle, self.measured.stop - 1)):
                counts["waiting"] += len(self._among_measured(times))
                oldest = min(oldest, times[0])
        if counts["waiting"]:
            count_delays(counts, self._delays_ms(np.array([oldest]), last_cycle), counts["waiting"])
        return Delays(counts)

    def pull(self, limit: int) -> bytes | None:
        self.is_open = True
        if self.first_cycle is None or self.cycle < self.first_cycle:
            return None
        if not self.is_full:
            created = sum(map(len, self._arrivals[self._node].take(until=self.cycle)))
            self._queued_bytes += created * self._message_bytes
            limit = min(limit, self._queued_bytes)
            self._queued_bytes -= limit
            if not self._queued_bytes:
                self._emptied_in = self.cycle
        return self._random.randbytes(limit) or None

    def offer(self, record: bytes) -> bool:
        whole = (self.received_bytes % self._message_bytes + len(record)) // self._message_bytes
        self.received_bytes += len(record)
        for times in self._arrivals[other_node(self._node)].take(most=whole):
            count_delays(self._counts, self._delays_ms(self._among_measured(times), self.cycle))
        return True

    def peer_restarted(self) -> None:
        """The two ends of a test start together, and never anew."""

    def close(self) -> None:
        """It holds nothing."""

    def _among_measured(self, times: NDArray[np.float64]) -> NDArray[np.float64]:
        return times[(times > self.measured.start - 1) & (times <= self.measured.stop - 1)]

    def _delays_ms(self, times: NDArray[np.float64], cycle: int) -> NDArray[np.float64]:
        return (cycle + self.flight_cycles - times) * (1e3 * self._settings.link.cycle.seconds)


class LoadedTraffic:
    """A node's `Traffic` that carries an offered `load` through the link layer."""

    def __init__(self, node: NodeName, settings: Settings, seed: int) -> None:
        link = settings.link
        self.load, self.delivered_bytes = OfferedLoad(node, settings, seed), 0
        self._endpoint = Endpoint(
            node,
            link.frame_format().packet_bytes,
            [self.load],
            epoch=1,
            round_trip_cycles=2 * link.pipeline_cycles,
        )

    @property
    def saturated(self) -> bool:
        return self.load.is_full or self._endpoint.saturated

    @property
    def has_data(self) -> bool:
        return self._endpoint.has_data

    def next_packet(self, slot: Slot) -> bytes | None:
        self.load.cycle = slot.cycle
        return self._endpoint.next_packet(slot.packet_bytes if slot.mode.granted else None)

    def receive(self, packet: bytes, cycle: int) -> bool:
        self.load.cycle, before = cycle, self.load.received_bytes
        intact = self._endpoint.receive(packet)
        self.delivered_bytes = self.load.received_bytes - before
        return intact

"""Two endpoints joined by a seeded relay that delays, loses and corrupts packets."""

import random
from collections import deque

from dstc.blocks.base import NODES, other_node
from dstc.blocks.link import Endpoint
from dstc.blocks.mapping import xor_remap


class MemoryRelay:
    """Each direction loses a share `loss` of its packets, in runs of `run` cycles."""

    def __init__(self, a, b, *, round_trip=10, loss=0.0, run=1, corrupt=0.0, size=972, seed=0):
        self.round_trip, self.size = round_trip, size
        self.loss, self.run_cycles, self.corrupt = loss, run, corrupt
        self.cycles = 0
        self.sizes = None  # an iterator of each cycle's packet size, for a link that changes mode
        self.ends = {}
        self._random = random.Random(seed)
        self._fading = {}
        self._in_flight = deque([{"a": None, "b": None}] * (round_trip // 2 - 1))
        self.start("a", a)
        self.start("b", b)

    def start(self, node, ports):
        """Start a new run of a node. Packets in flight stay in flight."""
        epoch = self._random.getrandbits(32)
        self.ends[node] = Endpoint(
            node, self.size, ports, epoch=epoch, round_trip_cycles=self.round_trip
        )

    def step(self):
        size = [next(self.sizes)] if self.sizes else []
        sent = {node: self.ends[node].next_packet(*size) for node in NODES}
        self._in_flight.append(sent)
        arriving = self._in_flight.popleft()
        for node in NODES:
            if self.cycles % self.run_cycles == 0:
                self._fading[node] = self._random.random() < self.loss
            own, theirs = arriving[node], arriving[other_node(node)]
            if theirs is not None and not self._fading[node]:
                heard = self._damage(xor_remap(own, theirs) if own else theirs)
                self.ends[node].receive(xor_remap(heard, own) if own else heard)
        self.cycles += 1
        return sent

    def run(self, cycles):
        return [self.step() for _ in range(cycles)]

    def run_until(self, done, limit=20_000):
        for _ in range(limit):
            if done():
                return
            self.step()
        raise AssertionError(f"not done after {limit} cycles")

    def settle(self):
        self.run_until(lambda: all(end.idle for end in self.ends.values()))

    def _damage(self, packet):
        damaged = bytearray(packet)
        if self._random.random() < self.corrupt:
            damaged[self._random.randrange(len(packet))] ^= self._random.randrange(1, 256)
        return bytes(damaged)

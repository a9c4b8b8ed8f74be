"""Test traffic: a full load, which follows from the cycle's number so that any host can tell it."""

import hashlib
from collections.abc import Sequence
from functools import lru_cache, reduce

from dstc.blocks.base import NodeName, other_node
from dstc.blocks.fec import CRC_BYTES, seal
from dstc.blocks.mapping import xor_remap
from dstc.flowgraphs.node import Slot


def known_packet(nodes: Sequence[NodeName], cycle: int, size: int, seed: int = 0) -> bytes:
    """The XOR of the test packets that `nodes` send in `cycle`. Separate hosts use `seed` 0."""
    return reduce(xor_remap, (_packet_of(node, cycle, size, seed) for node in nodes))


@lru_cache(maxsize=64)  # in a simulation, the peer asks again
def _packet_of(node: NodeName, cycle: int, size: int, seed: int) -> bytes:
    name = f"{node} {cycle % 2**32} {seed or ''}".rstrip()  # as the header counts
    return seal(hashlib.shake_128(name.encode()).digest(size - CRC_BYTES), node)


class KnownTraffic:
    """What a node sends for as long as `enabled` is true.

    It has no ARQ, and a packet is intact only if it is the peer's.
    """

    def __init__(self, node: NodeName, seed: int = 0, *, enabled: bool = True) -> None:
        self.enabled, self._node, self._seed = enabled, node, seed

    def next_packet(self, slot: Slot) -> bytes | None:
        if not self.enabled:
            return None
        return _packet_of(self._node, slot.cycle, slot.packet_bytes, self._seed)

    def receive(self, packet: bytes, cycle: int) -> bool:
        return packet == _packet_of(other_node(self._node), cycle, len(packet), self._seed)

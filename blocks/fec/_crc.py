"""The CRC-32 that ends every packet, which the relay can check on the XOR of two.

CRC-32 is affine: crc(x, start) = L(x) ^ crc(zeros, start), with L linear. The XOR of several
sealed packets therefore ends in L(XOR of the bodies) ^ one constant for each sender.
"""

import zlib
from functools import lru_cache

import numpy as np

from dstc.blocks.base import NodeName, as_bytes, checked_node, wrong_argument

CRC_BYTES = 4

# They differ, and leave a non-zero constant at every packet size, so all zeros never passes.
_CRC_START: dict[NodeName, int] = {"a": 0x41414141, "b": 0x42424242}


def seal(body: bytes, node: NodeName) -> bytes:
    """The body followed by the node's CRC-32, little-endian.

    >>> packet = seal(b"ping", "a")
    >>> len(packet), crc_passes(packet, ("a",))
    (8, True)
    """
    body = as_bytes("body", body)
    return body + zlib.crc32(body, _CRC_START[checked_node(node)]).to_bytes(CRC_BYTES, "little")


def random_packet(rng: np.random.Generator, size: int, node: NodeName) -> bytes:
    """A sealed packet of `size` bytes."""
    return seal(rng.bytes(size - CRC_BYTES), node)


def crc_passes(packet: bytes, nodes: tuple[NodeName, ...]) -> bool:
    """Whether `packet` is the XOR of one sealed packet from each of `nodes`.

    >>> from dstc.blocks import xor_remap
    >>> both = xor_remap(seal(b"ping", "a"), seal(b"pong", "b"))
    >>> crc_passes(both, ("a", "b")), crc_passes(both, ("a",))
    (True, False)
    """
    packet = as_bytes("packet", packet)
    try:
        starts = [_CRC_START[node] for node in nodes]
    except (KeyError, TypeError):
        raise wrong_argument("nodes", nodes, "('a',), ('b',) or ('a', 'b')") from None
    if len(packet) < CRC_BYTES or not starts:
        return False
    body, crc = packet[:-CRC_BYTES], packet[-CRC_BYTES:]
    expected = zlib.crc32(body, starts[0])
    for start in starts[1:]:
        expected ^= _crc_of_zeros(len(body), start)
    return expected == int.from_bytes(crc, "little")


@lru_cache(maxsize=16)
def _crc_of_zeros(length: int, start: int) -> int:
    return zlib.crc32(bytes(length), start)

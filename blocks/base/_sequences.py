"""The fixed pseudo-random sequences of the air interface, each known by a label.

They come from SHAKE-128, so that any language and any NumPy version gives the same ones.
"""

import hashlib

import numpy as np
from numpy.typing import NDArray

from dstc.blocks.base._types import Bits, Samples


def _stream(label: str, byte_count: int) -> bytes:
    return hashlib.shake_128(f"dstc-relay {label}".encode()).digest(byte_count)


def known_bits(label: str, count: int) -> Bits:
    """The first `count` bits of the sequence, MSB first."""
    return np.unpackbits(np.frombuffer(_stream(label, (count + 7) // 8), np.uint8), count=count)


def known_points(label: str, *shape: int) -> Samples:
    """Points j**(2*b0 + b1), from successive pairs of the sequence's bits."""
    pairs = known_bits(label, 2 * int(np.prod(shape))).reshape(*shape, 2)
    points: Samples = np.array([1, 1j, -1, -1j], np.complex64)[2 * pairs[..., 0] + pairs[..., 1]]
    return points


def known_permutation(label: str, count: int) -> NDArray[np.intp]:
    """The indices that sort the sequence's first `count` big-endian 32-bit words."""
    words = np.frombuffer(_stream(label, 4 * count), ">u4").astype(np.uint64)
    keys = words << 32 | np.arange(count, dtype=np.uint64)  # far faster than a stable argsort
    return (np.sort(keys) & 0xFFFFFFFF).astype(np.intp)

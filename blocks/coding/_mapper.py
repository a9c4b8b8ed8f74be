"""From bits to pairs of points, by table."""

import numpy as np

from dstc.blocks._jit import inlined, kernel
from dstc.blocks._types import Bits, NodeName, Samples
from dstc.blocks.coding._constellation import Constellation
from dstc.blocks.coding._space_time import SpaceTimeCode, codebook


class Mapper:
    """The Gray mapper and `node`'s space-time encoder in one look-up for each codeword."""

    def __init__(self, code: SpaceTimeCode, node: NodeName) -> None:
        self._table = np.ascontiguousarray(codebook(code, node), np.complex64)
        self._width = 2 * code.constellation.bits_per_symbol

    @classmethod
    def plain(cls, constellation: Constellation) -> "Mapper":
        """One with no space-time code."""
        return cls(SpaceTimeCode.named("xor", constellation), "a")

    def map(self, bits: Bits) -> Samples:
        """The (N, 2) codewords for flat `bits`: first symbol first, most significant bit first."""
        return _map(bits, self._table, self._width)


@inlined
def _look_up(bits: Bits, table: Samples, width: int) -> Samples:
    codewords = np.empty((len(bits) // width, 2), np.complex64)
    for n in range(len(codewords)):
        row = 0
        for bit in range(width):
            row = 2 * row + (bits[np.uintp(n * width + bit)] & 1)
        codewords[n, 0], codewords[n, 1] = table[np.uintp(row), 0], table[np.uintp(row), 1]
    return codewords


@kernel
def _map(bits: Bits, table: Samples, width: int) -> Samples:
    # A constant width unrolls the loop for QPSK, the one constellation that every burst uses.
    return _look_up(bits, table, 4) if width == 4 else _look_up(bits, table, width)

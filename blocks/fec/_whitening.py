"""Whitening of coded bits, so that every payload makes an ordinary burst."""

import numpy as np

from dstc.blocks.base import Bits, Llrs, StationName, known_bits

WHITENING_PHASES = 16
_PHASE_STEP = 61  # bits


class Whitener:
    """XOR with a station's own sequence, shifted by the cycle number.

    The shift keeps a packet that happens to make a bad burst from making it again when resent.
    It takes up to `length` bits.
    """

    def __init__(self, station: StationName, length: int) -> None:
        self._bits = known_bits(f"whitening {station}", length + WHITENING_PHASES * _PHASE_STEP)
        self._signs = 1 - 2 * self._bits.astype(np.float32)

    def apply(self, bits: Bits, cycle: int) -> Bits:
        return bits ^ self._bits[_start(cycle) :][: bits.size]

    def undo(self, llrs: Llrs, cycle: int) -> Llrs:
        """The flat LLRs of the bits before whitening."""
        return llrs.ravel() * self._signs[_start(cycle) :][: llrs.size]


def _start(cycle: int) -> int:
    return cycle % WHITENING_PHASES * _PHASE_STEP

"""Whitening of coded bits, so that every payload makes an ordinary burst."""

import numpy as np

from dstc.blocks.base import Bits, Llrs, StationName, as_llrs, kernel, known_bits

WHITENING_PHASES = 16
_PHASE_STEP = 61  # bits


class Whitener:
    """XOR with a station's own sequence, shifted by the cycle number.

    The shift keeps a packet that happens to make a bad burst from making it again when resent.
    It takes up to `length` bits.
    """

    def __init__(self, station: StationName, length: int) -> None:
        self._bits = known_bits(f"whitening {station}", length + WHITENING_PHASES * _PHASE_STEP)

    def apply(self, bits: Bits, cycle: int) -> Bits:
        return bits ^ self._bits[_start(cycle) :][: bits.size]

    def undo(self, llrs: Llrs, cycle: int) -> Llrs:
        """The flat LLRs of the bits before whitening."""
        return _flipped(as_llrs(llrs).ravel(), self._bits[_start(cycle) :])


@kernel
def _flipped(llrs: Llrs, bits: Bits) -> Llrs:
    flipped = np.empty(min(len(llrs), len(bits)), np.float32)
    for n in range(len(flipped)):
        flipped[n] = -llrs[n] if bits[n] else llrs[n]
    return flipped


def _start(cycle: int) -> int:
    return cycle % WHITENING_PHASES * _PHASE_STEP

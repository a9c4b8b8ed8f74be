"""Whitening of coded bits, so that every payload makes an ordinary burst."""

import numpy as np

from dstc.blocks.base import Bits, Llrs, StationName, kernel, known_bits

WHITENING_PHASES = 16
_PHASE_STEP = 61  # bits


class Whitener:
    """XOR with a station's own sequence, shifted by the cycle number.

    The shift keeps a packet that happens to make a bad burst from making it again when resent.
    It takes up to `length` bits.
    """

    def __init__(self, station: StationName, length: int) -> None:
        bits = known_bits(f"whitening {station}", length + WHITENING_PHASES * _PHASE_STEP)
        self._sequences = [bits[phase * _PHASE_STEP :] for phase in range(WHITENING_PHASES)]

    def sequence(self, cycle: int) -> Bits:
        """What a transmitter XORs its bits with."""
        return self._sequences[cycle % WHITENING_PHASES]

    def undo(self, llrs: Llrs, cycle: int) -> Llrs:
        """The flat LLRs of the bits before whitening. They take the place of `llrs`."""
        flat = llrs.ravel()
        _flip(flat, self._sequences[cycle % WHITENING_PHASES])
        return flat


@kernel
def _flip(llrs: Llrs, bits: Bits) -> None:
    signs = llrs.view(np.uint32)
    for n in range(min(len(llrs), len(bits))):
        signs[n] ^= np.uint32(bits[n]) << 31

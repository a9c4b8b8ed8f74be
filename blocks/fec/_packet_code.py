"""Error correction of one packet: LDPC codewords, interleaved over the whole burst."""

from functools import cache

import numpy as np
from numpy.typing import NDArray

from dstc.blocks.base import Bits, InputError, Llrs, as_llrs, kernel, known_permutation
from dstc.blocks.fec._ldpc import LdpcCode, LdpcState

_CODEWORD_BITS, _BLOCK_BITS = 1944, 81
_SHORTENED_LLR = 1e3


class PacketCode:
    """A linear map from `packet_bytes` bytes to `coded_bits` bits, at LDPC rate `fec` or "none".

    Being linear, it also decodes the XOR of two coded packets to the XOR of the packets. A packet
    that does not fill whole codewords is fitted as in IEEE 802.11n: each codeword is shortened by
    its share of the gap, and then loses parity bits until they all fit.
    """

    def __init__(self, coded_bits: int, fec: str, packet_bytes: int) -> None:
        self.coded_bits, self.packet_bytes = coded_bits, packet_bytes
        self._ldpc = None if fec == "none" else _ldpc_code(fec)
        if self._ldpc is None:
            return
        info_length, info_bits = self._ldpc.info_length, 8 * packet_bytes
        rows = -(-info_bits // info_length)
        # Counting down the columns shares both shortening and puncturing evenly between the rows.
        info = info_bits > np.arange(info_length * rows).reshape(-1, rows).T
        parity = _parity_order(info_length)[:, None] * rows + np.arange(rows)
        sent = np.flatnonzero(np.hstack([info, coded_bits - info_bits > parity.T]))
        self._info = None if info.all() else info
        order = known_permutation("interleaver", len(sent))
        # A few repeats may fill the burst.
        self._interleave = np.resize(sent[order], coded_bits)
        # Two more places follow the received LLRs: for a punctured bit, and a shortened one.
        self._deinterleave = np.full((rows, _CODEWORD_BITS), coded_bits, np.uint32)
        self._deinterleave[:, :info_length] += ~info
        self._deinterleave.ravel()[sent[order]] = np.arange(len(sent))

    @property
    def corrects_errors(self) -> bool:
        return self._ldpc is not None

    def encode(self, packet: bytes) -> Bits:
        if len(packet) != self.packet_bytes:
            raise InputError(f"the packet has {len(packet)} bytes: give {self.packet_bytes}")
        bits: Bits = np.unpackbits(np.frombuffer(packet, np.uint8))
        if self._ldpc is None:
            return np.resize(bits, self.coded_bits)
        if self._info is not None:
            bits, packet_bits = np.zeros(self._info.shape, np.uint8), bits
            bits[self._info] = packet_bits
        return self._ldpc.encode(bits.reshape(-1, self._ldpc.info_length)).take(self._interleave)

    def decode(self, llrs: Llrs) -> bytes:
        """The likeliest packet, for its CRC to judge."""
        if self._ldpc is None:
            return np.packbits(llrs < 0).tobytes()[: self.packet_bytes]
        return self._packet(self._ldpc.decode(self._codewords(llrs), give_up=True)[0])

    def start(self) -> LdpcState:
        """For decoding in turns with a detector, by `refine` and `extrinsic`."""
        assert self._ldpc is not None
        return self._ldpc.start(len(self._deinterleave))

    def refine(self, llrs: Llrs, state: LdpcState) -> tuple[bytes | None, float]:
        """The packet once every check holds, and how sure the checks are, from 0 to 1."""
        assert self._ldpc is not None
        sureness = self._ldpc.refine(self._codewords(llrs), state)
        return self._packet(state.bits) if state.ok.all() else None, sureness

    def extrinsic(self, state: LdpcState) -> Llrs:
        """What the code adds to the LLR of each coded bit."""
        return state.extrinsic.take(self._interleave)

    def _codewords(self, llrs: Llrs) -> Llrs:
        llrs = as_llrs(llrs).reshape(self.coded_bits)
        return _gather(llrs, self._deinterleave.reshape(-1)).reshape(-1, _CODEWORD_BITS)

    def _packet(self, bits: Bits) -> bytes:
        return np.packbits(bits if self._info is None else bits[self._info]).tobytes()


@kernel
def _gather(llrs: Llrs, places: NDArray[np.uint32]) -> Llrs:
    found, count = np.empty(len(places), np.float32), np.uint32(len(llrs))
    for bit in range(len(places)):
        place = places[bit]
        found[bit] = llrs[place] if place < count else np.float32(_SHORTENED_LLR * (place > count))
    return found


@cache
def _ldpc_code(fec: str) -> LdpcCode:
    return LdpcCode(_CODEWORD_BITS, fec)


@cache
def _parity_order(info_length: int) -> NDArray[np.intp]:
    """Each parity bit's rank; the last are punctured first.

    Every other block of 81 goes before the rest, so that each check keeps a known neighbour.
    """
    blocks = np.arange(_CODEWORD_BITS - info_length) // _BLOCK_BITS
    return np.argsort(np.argsort((blocks[-1] - blocks + 1) % 2, kind="stable"))

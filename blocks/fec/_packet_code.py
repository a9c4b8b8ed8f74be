"""Error correction of one packet: LDPC codewords, interleaved over the whole burst."""

from functools import cache
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from dstc.blocks.base import Bits, InputError, Llrs, as_llrs, kernel, known_permutation
from dstc.blocks.fec._ldpc import LdpcCode, LdpcState, packed

_Places: TypeAlias = NDArray[np.uint32]  # in the codewords, laid end to end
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
        self._rows, self._sent = rows, min(len(sent), coded_bits)
        order = sent[known_permutation("interleaver", len(sent))].astype(np.uint32)
        self._interleave = np.resize(order, coded_bits)  # a few repeats may fill the burst
        self._shortened = np.flatnonzero(np.pad(~info, ((0, 0), (0, len(parity))))).astype(
            np.uint32
        )

    @property
    def corrects_errors(self) -> bool:
        return self._ldpc is not None

    def encode(self, packet: bytes) -> Bits:
        if len(packet) != self.packet_bytes:
            raise InputError(f"the packet has {len(packet)} bytes: give {self.packet_bytes}")
        if self._ldpc is None:
            return np.resize(np.unpackbits(np.frombuffer(packet, np.uint8)), self.coded_bits)
        return _gather(self._ldpc.encode_bytes(packet, self._rows).ravel(), self._interleave)

    def decode(self, llrs: Llrs) -> bytes:
        """The likeliest packet, for its CRC to judge."""
        if self._ldpc is None:
            return np.packbits(llrs < 0).tobytes()[: self.packet_bytes]
        return packed(self._ldpc.decode(self._codewords(llrs), give_up=True)[0], self.packet_bytes)

    def start(self) -> LdpcState:
        """For decoding in turns with a detector, by `refine` and `extrinsic`."""
        assert self._ldpc is not None
        return self._ldpc.start(self._rows)

    def refine(self, llrs: Llrs, state: LdpcState) -> tuple[bytes | None, float]:
        """The packet once every check holds, and how sure the checks are, from 0 to 1."""
        assert self._ldpc is not None
        sureness = self._ldpc.refine(self._codewords(llrs), state)
        return packed(state.bits, self.packet_bytes) if state.ok.all() else None, sureness

    def extrinsic(self, state: LdpcState) -> Llrs:
        """What the code adds to the LLR of each coded bit."""
        return state.extrinsic.take(self._interleave)

    def _codewords(self, llrs: Llrs) -> Llrs:
        """Punctured bits are unknown, and shortened ones are surely 0."""
        codewords = np.zeros((self._rows, _CODEWORD_BITS), np.float32)
        heard = as_llrs(llrs).reshape(self.coded_bits)[: self._sent]
        _scatter(heard, self._interleave, self._shortened, codewords.ravel())
        return codewords


@kernel
def _gather(bits: Bits, places: _Places) -> Bits:
    found = np.empty(len(places), np.uint8)
    for n in range(len(places)):
        found[n] = bits[places[n]]
    return found


@kernel
def _scatter(llrs: Llrs, places: _Places, shortened: _Places, codewords: Llrs) -> None:
    for n in range(len(llrs)):
        codewords[places[n]] = llrs[n]
    for n in range(len(shortened)):
        codewords[shortened[n]] = _SHORTENED_LLR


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

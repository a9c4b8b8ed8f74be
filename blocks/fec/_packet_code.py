"""Error correction of one packet: LDPC codewords, interleaved over the whole burst."""

import numpy as np

from dstc.blocks.base import Bits, InputError, Llrs, known_permutation
from dstc.blocks.fec._ldpc import LdpcCode

_CODEWORD_BITS = 1944


class PacketCode:
    """A linear map from `packet_bytes` bytes to `coded_bits` bits, at LDPC rate `fec` or "none".

    Being linear, it also decodes the XOR of two coded packets to the XOR of the packets.
    """

    def __init__(self, coded_bits: int, fec: str) -> None:
        self.coded_bits = coded_bits
        self.packet_bytes = coded_bits // 8
        self._ldpc = None if fec == "none" else LdpcCode(_CODEWORD_BITS, fec)
        if self._ldpc is not None:
            self.packet_bytes = coded_bits // _CODEWORD_BITS * self._ldpc.info_length // 8
            self._interleave = known_permutation("interleaver", coded_bits)
            self._deinterleave = np.argsort(self._interleave)

    @property
    def corrects_errors(self) -> bool:
        return self._ldpc is not None

    def encode(self, packet: bytes) -> Bits:
        if len(packet) != self.packet_bytes:
            raise InputError(f"the packet has {len(packet)} bytes: give {self.packet_bytes}")
        bits = np.unpackbits(np.frombuffer(packet, np.uint8))
        if self._ldpc is None:
            return bits
        return self._ldpc.encode(bits.reshape(-1, self._ldpc.info_length)).take(self._interleave)

    def decode(self, llrs: Llrs) -> bytes:
        """The likeliest packet, for its CRC to judge."""
        if self._ldpc is None:
            return np.packbits(llrs < 0).tobytes()
        codewords = llrs.take(self._deinterleave).reshape(-1, _CODEWORD_BITS)
        bits, _ = self._ldpc.decode(codewords, give_up=True)
        return np.packbits(bits).tobytes()

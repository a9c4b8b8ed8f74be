"""The header of every downlink. Its coding never depends on the link's settings."""

import struct
import zlib
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dstc.blocks.base import (
    NODES,
    Bits,
    Llrs,
    NodeName,
    Samples,
    kernel,
    known_bits,
    known_permutation,
)
from dstc.blocks.fec import LdpcCode
from dstc.blocks.mapping import Constellation, Mapper
from dstc.blocks.ofdm import DATA_CARRIERS, DOWNLINK_HEADER_PAIRS

PROTOCOL_VERSION = 1

_FIELDS = struct.Struct(">BBBBHHIBBhh")
_CRC_BYTES = 4
_CODEWORD_BITS = 648
_INFO_BITS = 8 * (_FIELDS.size + _CRC_BYTES)
_SENT_BITS = 4 * DOWNLINK_HEADER_PAIRS * DATA_CARRIERS
_UNRANGED = -32768
_CERTAIN = 1e3  # the LLR of a shortened bit


class LinkSignature(NamedTuple):
    """The settings on which stations must agree, as the numbers that are sent."""

    version: int
    scheme: int
    modulation: int
    fec: int
    generators: int  # a 16-bit hash
    guard: int  # samples


class DownlinkHeader(NamedTuple):
    signature: LinkSignature
    cycle: int  # modulo 2**32
    age: int  # cycles since the uplink whose packets the payload combines
    combined: tuple[NodeName, ...]  # whose packets those are
    advances: dict[NodeName, int | None]  # samples; None asks the node for a probe


class DownlinkHeaderCode:
    """CRC-32, the rate-1/2 LDPC code of length 648 shortened and repeated, and QPSK."""

    def __init__(self) -> None:
        self._ldpc = LdpcCode(_CODEWORD_BITS, "1/2")
        self._mapper = Mapper(Constellation.named("qpsk"))
        kept = np.r_[:_INFO_BITS, self._ldpc.info_length : self._ldpc.length]
        self._sources = np.resize(kept, _SENT_BITS)[known_permutation("header order", _SENT_BITS)]
        self._whitening = known_bits("header whitening", _SENT_BITS)

    def encode(self, header: DownlinkHeader) -> Samples:
        """The header's (240, 2) points."""
        info = np.unpackbits(np.frombuffer(_pack(header), np.uint8), count=self._ldpc.info_length)
        bits = self._ldpc.encode(info[None]).take(self._sources) ^ self._whitening
        return self._mapper.map(bits).reshape(-1, 2)

    def decode(self, y: Samples, h: Samples) -> DownlinkHeader | None:
        """The header in `y`, whose noise has unit variance, or None if its CRC fails."""
        bits, _ = self._ldpc.decode(_combine(y, h, self._sources, self._whitening))
        return _unpack(np.packbits(bits).tobytes()[: _INFO_BITS // 8])


@kernel
def _combine(y: Samples, h: Samples, sources: NDArray[np.intp], whitening: Bits) -> Llrs:
    """The codeword's (1, 648) LLRs, each the sum over its repeats."""
    llrs = np.zeros((1, _CODEWORD_BITS), np.float32)
    llrs[0, _INFO_BITS : _CODEWORD_BITS // 2] = _CERTAIN
    for point in range(y.size):
        # Turned so that the first bit of QPSK lies along I and the second along -Q.
        soft = y[point // 2, point % 2] * np.conj(h[point // 2]) * (2 - 2j)
        for bit, llr in ((2 * point, soft.real), (2 * point + 1, -soft.imag)):
            llrs[0, sources[bit]] += -llr if whitening[bit] else llr
    return llrs


def _crc(fields: bytes) -> bytes:
    return zlib.crc32(fields).to_bytes(_CRC_BYTES, "big")


def _pack(header: DownlinkHeader) -> bytes:
    flags = sum(1 << NODES.index(node) for node in header.combined)
    advances = [header.advances[node] for node in NODES]
    numbers = [_UNRANGED if advance is None else advance for advance in advances]
    fields = _FIELDS.pack(*header.signature, header.cycle % 2**32, header.age, flags, *numbers)
    return fields + _crc(fields)


def _unpack(data: bytes) -> DownlinkHeader | None:
    fields = data[: _FIELDS.size]
    if data[_FIELDS.size :] != _crc(fields):
        return None
    *signature, cycle, age, flags, advance_a, advance_b = _FIELDS.unpack(fields)
    combined = tuple(node for bit, node in enumerate(NODES) if flags >> bit & 1)
    advances = {
        node: None if advance == _UNRANGED else advance
        for node, advance in zip(NODES, (advance_a, advance_b), strict=True)
    }
    return DownlinkHeader(LinkSignature(*signature), cycle, age, combined, advances)

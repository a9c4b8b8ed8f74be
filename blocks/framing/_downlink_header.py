"""The header of every downlink. Its coding never depends on the link's settings."""

import struct
import zlib
from itertools import product
from typing import NamedTuple, TypeAlias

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
from dstc.blocks.fec import ByteCode, LdpcCode
from dstc.blocks.framing._mode import (
    MODE_WIDTHS,
    Mode,
    flagged_nodes,
    join_fields,
    mode_fields,
    mode_from_fields,
    node_flags,
    split_fields,
)
from dstc.blocks.mapping import Constellation, map_pairs
from dstc.blocks.ofdm import DATA_CARRIERS, DOWNLINK_HEADER_PAIRS

_Advances: TypeAlias = dict[NodeName, int | None]  # samples; None asks the node for a probe
_FIELDS = struct.Struct(">BBBBHHIBBhh")
_CRC_BYTES = 4
_CODEWORD_BITS = 648
_INFO_BITS = 8 * (_FIELDS.size + _CRC_BYTES)
_SENT_BITS = 4 * DOWNLINK_HEADER_PAIRS * DATA_CARRIERS
_UNRANGED = -32768
# Version 2, in bits: version, cycle, age, combined, advances, mode, notice, grant, power, checks.
CHECK_WIDTHS = (3, 2)
_WIDTHS = (8, 32, 7, 2, 15, 15, *MODE_WIDTHS[:-1], 7, *MODE_WIDTHS, 5, *CHECK_WIDTHS)
_ADVANCE_ZERO = 256  # the number for no advance at all; 0 asks for a probe
POWER_STEP_DB, MOST_POWER_STEPS = 2, 15
_CERTAIN = 1e3  # the LLR of a shortened bit
_LIKELY = np.float32(5)  # and of one that the header before foretells


class LinkSignature(NamedTuple):
    """The settings on which stations must agree, as the numbers that are sent."""

    version: int
    scheme: int = 0
    modulation: int = 0
    fec: int = 0
    generators: int = 0  # a 16-bit hash
    guard: int = 0  # samples


class Grant(NamedTuple):
    """What the nodes are to send in one cycle."""

    mode: Mode
    power: int = 0  # steps by which A is turned down, or if negative B

    def attenuation_db(self, node: NodeName) -> int:
        return POWER_STEP_DB * max(0, self.power if node == "a" else -self.power)


class Plan(NamedTuple):
    """What a header of version 2 says in place of fixed settings."""

    mode: Mode  # in which the payload's packets were sent
    notice: int  # cycles from this downlink to the uplink that `grant` is for
    grant: Grant
    checks: tuple[int, ...]


class DownlinkHeader(NamedTuple):
    signature: LinkSignature  # from version 2 on, only the version is sent
    cycle: int  # modulo 2**32
    age: int  # cycles since the uplink whose packets the payload combines
    combined: tuple[NodeName, ...]  # whose packets those are
    advances: _Advances
    plan: Plan | None = None


class DownlinkHeaderCode:
    """CRC-32, the rate-1/2 LDPC code of length 648 shortened and repeated, and QPSK."""

    def __init__(self) -> None:
        ldpc = LdpcCode(_CODEWORD_BITS, "1/2")
        points = Constellation.named("qpsk").points
        self._codebook = np.array(list(product(points, points)), np.complex64)
        kept = np.r_[:_INFO_BITS, ldpc.info_length : ldpc.length]
        places = np.resize(kept, _SENT_BITS)[known_permutation("header order", _SENT_BITS)]
        self._code = ByteCode(ldpc, _INFO_BITS // 8, places.astype(np.uint32))
        self._whitening = known_bits("header whitening", _SENT_BITS)

    def encode(self, header: DownlinkHeader) -> Samples:
        """The header's (240, 2) points."""
        return map_pairs(self._code.encode(_pack(header)), self._whitening, self._codebook)

    def decode(
        self, y: Samples, h: Samples, likely: DownlinkHeader | None = None
    ) -> DownlinkHeader | None:
        """The header in `y`, whose noise has unit variance, or None if its CRC fails.

        The fields of `likely` fill in for what interference has wiped out. The CRC gets no such
        help, so a header is never taken on trust.
        """
        llrs = _combine(y, h, self._code.places, self._whitening)
        header = _unpack(self._code.decode(llrs, False)[0])
        if header is None and likely is not None:
            bits = np.unpackbits(np.frombuffer(_pack(likely)[: _FIELDS.size], np.uint8))
            llrs[0, : len(bits)] += np.where(bits, -_LIKELY, _LIKELY)
            header = _unpack(self._code.decode(llrs, False)[0])
        return header


@kernel
def _combine(y: Samples, h: Samples, sources: NDArray[np.uint32], whitening: Bits) -> Llrs:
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
    common = header.cycle % 2**32, header.age, node_flags(header.combined)
    advances = [header.advances[node] for node in NODES]
    if header.plan is None:
        numbers = [_UNRANGED if advance is None else advance for advance in advances]
        fields = _FIELDS.pack(*header.signature, *common, *numbers)
    else:
        mode, notice, (granted, power), checks = header.plan
        numbers = [0 if advance is None else advance + _ADVANCE_ZERO for advance in advances]
        plan = *mode_fields(mode)[:-1], notice, *mode_fields(granted), power, *checks
        fields = join_fields((2, *common, *numbers, *plan), _WIDTHS).to_bytes(_FIELDS.size, "big")
    return fields + _crc(fields)


def _unpack(data: bytes) -> DownlinkHeader | None:
    fields = data[: _FIELDS.size]
    if data[_FIELDS.size :] != _crc(fields):
        return None
    if fields[0] != 1:
        unknown = DownlinkHeader(LinkSignature(fields[0]), 0, 0, (), dict.fromkeys(NODES, 0))
        return (_unpack_plan(fields) if fields[0] == 2 else None) or unknown
    *signature, cycle, age, flags, a, b = _FIELDS.unpack(fields)
    advances: _Advances = {"a": None if a == _UNRANGED else a, "b": None if b == _UNRANGED else b}
    return DownlinkHeader(LinkSignature(*signature), cycle, age, flagged_nodes(flags), advances)


def _unpack_plan(fields: bytes) -> DownlinkHeader | None:
    _, cycle, age, flags, a, b, *rest = split_fields(int.from_bytes(fields, "big"), _WIDTHS)
    mode, granted = mode_from_fields(*rest[:4], node_flags(NODES)), mode_from_fields(*rest[5:10])
    if mode is None or granted is None:
        return None
    power = (rest[10] ^ 16) - 16  # two's complement
    plan = Plan(mode, rest[4], Grant(granted, power), tuple(rest[11:]))
    zero = _ADVANCE_ZERO
    advances: _Advances = {"a": a - zero if a else None, "b": b - zero if b else None}
    return DownlinkHeader(LinkSignature(2), cycle, age, flagged_nodes(flags), advances, plan)

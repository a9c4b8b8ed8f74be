"""The messages between a station and the emulated air, as docs/air-protocol.md lays them out."""

import struct
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from dstc.blocks.base import STATIONS, Samples, StationName

MAGIC = b"DAIR"
VERSION = 1
MAX_SAMPLES = 1 << 18  # in one window or burst
MAX_REASON_BYTES = 1024
TELL_TIME = 1  # as the time of ATTACH and the length of PENDING, whose time is then the present

_PREFIX = struct.Struct("<4sH")  # the same in every version
_HEADER = struct.Struct("<4sHBBQIIq")
TUNING = struct.Struct("<dd")  # sample rate and frequency, in Hz
COUNTERS = struct.Struct("<QQQ")  # late bursts, overflows, lost samples
_SAMPLE = np.dtype("<c8")
MAX_MESSAGE_BYTES = _HEADER.size + COUNTERS.size + MAX_SAMPLES * _SAMPLE.itemsize
SEQUENCE_MODULUS = 1 << 32


class Kind(IntEnum):
    """What a message says. Stations send those below ATTACHED, and the air the others."""

    ATTACH = 1
    READ_AT = 2
    READ_NEXT = 3
    BURST = 4
    FINISH = 5
    LEAVE = 6
    ATTACHED = 129
    SAMPLES = 130
    PENDING = 131
    END = 132
    DETACHED = 133
    REFUSED = 134
    SAMPLES_2 = 135  # for a station that attached with a length of 2: both antennas, in turn


_KINDS = {kind.value: kind for kind in Kind}
_ANTENNAS = {Kind.BURST: 1, Kind.SAMPLES: 1, Kind.SAMPLES_2: 2}
_COUNTED = frozenset({Kind.READ_AT, Kind.READ_NEXT, *_ANTENNAS})
_FIXED_BYTES = {Kind.ATTACH: TUNING.size} | dict.fromkeys(
    (Kind.SAMPLES, Kind.SAMPLES_2, Kind.END), COUNTERS.size
)


class MalformedMessage(ValueError):
    """Bytes that are no message of this protocol."""


class OtherVersion(MalformedMessage):
    """A message of another version of this protocol."""

    def __init__(self, version: int) -> None:
        super().__init__(
            f"the other end speaks version {version} of the air protocol and this end version "
            f"{VERSION}. Install the same release for the air and the stations."
        )


class Header(NamedTuple):
    """The fields that every message has."""

    kind: Kind
    station: StationName
    session: int  # drawn by the station each time it attaches
    sequence: int = 0  # pairs a read with its answer
    length: int = 0  # samples; in ATTACH, 2 asks for two antennas
    time: int = 0  # on the station's clock


def encode(header: Header, fields: bytes = b"", samples: Samples | None = None) -> bytes:
    """One frame: the header, the fields of its kind, and any samples."""
    kind, station, session, sequence, length, time = header
    index = STATIONS.index(station)
    start = _HEADER.pack(MAGIC, VERSION, kind, index, session, sequence, length, time) + fields
    if samples is None:
        return start
    return b"".join((start, np.ascontiguousarray(samples, _SAMPLE).data))


def decode(frame: bytes | memoryview) -> tuple[Header, memoryview]:
    """The header of `frame`, and a view of what follows, whose size has been checked."""
    magic, version = _PREFIX.unpack_from(frame) if len(frame) >= _PREFIX.size else (b"", 0)
    if magic != MAGIC:
        raise MalformedMessage("not a message of the air protocol")
    if version != VERSION:
        raise OtherVersion(version)
    if len(frame) < _HEADER.size:
        raise MalformedMessage("truncated header")
    _, _, kind, station, session, sequence, length, time = _HEADER.unpack_from(frame)
    if kind not in _KINDS or station >= len(STATIONS):
        raise MalformedMessage("unknown kind or station")
    header = Header(_KINDS[kind], STATIONS[station], session, sequence, length, time)
    body = memoryview(frame)[_HEADER.size :]
    if not _sizes_agree(header, len(body)):
        raise MalformedMessage("wrong size")
    return header, body


def samples_in(data: memoryview) -> Samples:
    """`data` as samples, copied only if unaligned, as ZeroMQ's short frames may be."""
    samples = np.frombuffer(data, _SAMPLE)
    return samples if samples.flags.aligned else samples.copy()


def _sizes_agree(header: Header, body_bytes: int) -> bool:
    if header.kind is Kind.REFUSED:
        return body_bytes <= MAX_REASON_BYTES
    if header.kind in _COUNTED and not 0 < header.length <= MAX_SAMPLES:
        return False
    samples = header.length * _ANTENNAS.get(header.kind, 0)
    return body_bytes == _FIXED_BYTES.get(header.kind, 0) + samples * _SAMPLE.itemsize

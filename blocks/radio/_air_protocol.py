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


class _Body(NamedTuple):
    fields: int = 0  # bytes
    antennas: int = 0  # each adds `length` samples
    counted: bool = False  # whether `length` is that of a window or burst


_BODIES = dict.fromkeys(Kind, _Body()) | {
    Kind.ATTACH: _Body(TUNING.size),
    Kind.READ_AT: _Body(counted=True),
    Kind.READ_NEXT: _Body(counted=True),
    Kind.BURST: _Body(0, 1, counted=True),
    Kind.SAMPLES: _Body(COUNTERS.size, 1, counted=True),
    Kind.SAMPLES_2: _Body(COUNTERS.size, 2, counted=True),
    Kind.END: _Body(COUNTERS.size),
}
_KINDS = {kind.value: (kind, *body) for kind, body in _BODIES.items()}
_START = _PREFIX.pack(MAGIC, VERSION)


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
    if len(frame) < _HEADER.size or frame[: _PREFIX.size] != _START:
        raise _fault_of_header(frame)
    _, _, number, station, session, sequence, length, time = _HEADER.unpack_from(frame)
    if number not in _KINDS or station >= len(STATIONS):
        raise MalformedMessage("unknown kind or station")
    kind, fields, antennas, counted = _KINDS[number]
    body = memoryview(frame)[_HEADER.size :]
    if len(body) == fields + antennas * length * _SAMPLE.itemsize:
        fits = not counted or 0 < length <= MAX_SAMPLES
    else:
        fits = kind is Kind.REFUSED and len(body) <= MAX_REASON_BYTES
    if not fits:
        raise MalformedMessage("wrong size")
    return Header(kind, STATIONS[station], session, sequence, length, time), body


def _fault_of_header(frame: bytes | memoryview) -> MalformedMessage:
    if len(frame) < _PREFIX.size or frame[: len(MAGIC)] != MAGIC:
        return MalformedMessage("not a message of the air protocol")
    version = _PREFIX.unpack_from(frame)[1]
    return MalformedMessage("truncated header") if version == VERSION else OtherVersion(version)


def samples_in(data: memoryview) -> Samples:
    """`data` as samples, copied only if unaligned, as ZeroMQ's short frames may be."""
    samples = np.frombuffer(data, _SAMPLE)
    return samples if samples.flags.aligned else samples.copy()

"""The records of the file channel, and the outcome of a transfer."""

import logging
import struct
from dataclasses import dataclass
from enum import IntEnum
from pathlib import Path
from typing import Literal

_log = logging.getLogger(__name__)

FILE_SIZE = struct.Struct("<Q")
_MAX_REASON_BYTES = 200


class RecordKind(IntEnum):
    """The first byte of a record. The stdio channel uses some of these too."""

    BEGIN = 1  # size, then name
    DATA = 2  # content
    END = 3  # SHA-256 of the content
    ABORT = 4  # why the sender gave up
    STORED = 5  # receipt, with no body
    FAILED = 6  # receipt: why the file was not stored

    def record(self, body: bytes = b"") -> bytes:
        """A record of this kind."""
        return bytes((self,)) + body


@dataclass(frozen=True, slots=True)
class FileResult:
    """How the transfer of one file ended."""

    direction: Literal["sent", "received"]
    name: str  # safe to print
    path: Path | None  # the file read or stored; None if a received file was not stored
    size: int  # bytes
    sha256: str | None  # hexadecimal; None after an error
    error: str | None


def add_result(results: list[FileResult], result: FileResult) -> None:
    """Keep a result and log it."""
    results.append(result)
    if result.error is None:
        _log.info("%s %s (%d bytes)", result.direction, result.name, result.size)
    else:
        _log.warning("%s was not %s: %s", result.name, result.direction, result.error)


def encode_reason(reason: str) -> bytes:
    """The body of an ABORT or FAILED record."""
    return reason.encode(errors="replace")[:_MAX_REASON_BYTES]


def printable(text: bytes) -> str:
    """A name or reason as text, with undecodable bytes and control characters replaced."""
    decoded = text.decode(errors="replace")
    return "".join(letter if letter.isprintable() else "\ufffd" for letter in decoded)


def cause(error: OSError) -> str:
    """The system's words for an error, without the path."""
    return error.strerror or str(error)

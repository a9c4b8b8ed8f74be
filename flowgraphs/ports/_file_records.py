"""The records of the file channel, and the outcome of a transfer."""

import hashlib
import logging
import os
import struct
from dataclasses import dataclass
from enum import IntEnum
from pathlib import Path
from typing import Literal

_log = logging.getLogger(__name__)

FILE_SIZE = struct.Struct("<Q")
LAST_FILE, ASKS_WINDOW = 1, 2  # the flags of OFFER
FILE_COUNT = struct.Struct("<H")
WINDOW_FILES = 512  # without a receipt; a round trip on `indoor` holds some 400 of 200 bytes
MAX_CLAIMS = 5  # for one file: its partial file, and its newest namesakes
MAX_FOLDERS = 64  # inside one another
_MAX_REASON_BYTES = 200
_HASHED_AT_ONCE = 1 << 17  # bytes; well under a millisecond, and far more than a packet holds


class RecordKind(IntEnum):
    """The first byte of a record. The stdio channel uses some of these too."""

    BEGIN = 1  # size, then name
    DATA = 2  # content
    END = 3  # SHA-256 of the content
    ABORT = 4  # why the sender gave up
    STORED = 5  # receipt, with no body
    FAILED = 6  # receipt: why the file was not stored
    # An older peer ignores the rest, and so takes a file whole and without its folders.
    OFFER = 7  # flags; it comes before BEGIN
    FOLDER = 8  # name; one for each level, between OFFER and BEGIN
    HAVE = 9  # the receiver's claim to a beginning of the file: its size and SHA-256
    SKIP = 10  # that claim, found true: DATA goes on from its end
    WINDOW = 11  # how many files may lack their receipts; until it comes, one

    def record(self, body: bytes = b"") -> bytes:
        """A record of this kind."""
        return bytes((self,)) + body


class Prefix:
    """Hashes the first `size` bytes of a file a little at a time, so that no cycle is held up."""

    def __init__(self, path: Path, size: int) -> None:
        self.path, self.size = path, size
        self.hash = hashlib.sha256()
        self._offset = 0

    @property
    def claim(self) -> bytes:
        """The body of a HAVE or SKIP record."""
        return FILE_SIZE.pack(self.size) + self.hash.digest()

    def advance(self) -> bool:
        """Read on; True when all is read. Raises OSError."""
        if wanted := min(_HASHED_AT_ONCE, self.size - self._offset):
            with self.path.open("rb") as file:
                file.seek(self._offset)
                if len(content := file.read(wanted)) < wanted:
                    raise OSError("its size changed")
            self.hash.update(content)
            self._offset += wanted
        return self._offset == self.size


@dataclass(frozen=True, slots=True)
class FileResult:
    """How the transfer of one file ended."""

    direction: Literal["sent", "received"]
    name: str  # with its folders; safe to print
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


def printable_path(path: str | Path) -> str:
    """A path that is safe to print."""
    return printable(os.fsencode(path))


def cause(error: OSError) -> str:
    """The system's words for an error, without the path."""
    return error.strerror or str(error)

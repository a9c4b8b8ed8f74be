"""A file that is hidden while it is written, and takes a safe, unused name when it is whole."""

import fcntl
import os
import secrets
from collections.abc import Iterator
from contextlib import suppress
from itertools import count
from pathlib import Path


class PartialFile:
    """Ends with `discard`, also after `publish`. Every other method may raise OSError."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / (PARTIAL_PREFIX + secrets.token_hex(8))
        self._stream = self._path.open("xb")
        with suppress(OSError):  # where there are no locks, remove_abandoned removes nothing
            fcntl.flock(self._stream, fcntl.LOCK_EX | fcntl.LOCK_NB)

    def write(self, data: bytes) -> None:
        """Append to the file."""
        self._stream.write(data)

    def publish(self, name: bytes) -> Path:
        """Put the content on disk under `name`, made safe and numbered if it is taken."""
        self._stream.flush()
        os.fsync(self._stream.fileno())
        paths = map(self._path.with_name, candidate_names(name))
        return next(path for path in paths if self._claim(path))

    def discard(self) -> None:
        """Remove the hidden name and close the file."""
        with suppress(OSError):
            self._path.unlink()
        with suppress(OSError):  # closing flushes, which fails again on a full disk
            self._stream.close()

    def _claim(self, path: Path) -> bool:
        try:
            os.link(self._path, path)  # unlike a rename, this never replaces a file
        except FileExistsError:
            return False
        except OSError:
            return self._claim_without_links(path)
        return True

    def _claim_without_links(self, path: Path) -> bool:
        """For FAT and the like: reserve the name with an empty file, then replace that."""
        try:
            path.touch(exist_ok=False)
        except FileExistsError:
            return False
        try:
            self._path.replace(path)
        except OSError:
            path.unlink()
            raise
        return True


def remove_abandoned(folder: Path) -> None:
    """Remove the partial files of killed processes, which no longer hold their locks."""
    for path in folder.glob(PARTIAL_PREFIX + "*"):
        with suppress(OSError), path.open("r+b") as stream:
            fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
            path.unlink()


PARTIAL_PREFIX = ".dstc-partial-"
_MAX_NAME_BYTES = 255
_MAX_EXTENSION_BYTES = 32


def fit_name(name: bytes, mark: bytes = b"") -> bytes:
    """`name` with `mark` before its extension, and its stem cut to keep within 255 bytes."""
    stem, extension = os.path.splitext(name)
    if len(extension) > _MAX_EXTENSION_BYTES:
        stem, extension = name, b""
    room = _MAX_NAME_BYTES - len(mark) - len(extension)
    if len(stem) > room:
        # A UTF-8 character has up to three continuation bytes: cut before it, not through it.
        starts = (cut for cut in range(room, room - 4, -1) if stem[cut] & 0xC0 != 0x80)
        stem = stem[: next(starts, room)]
    return stem + mark + extension


def candidate_names(received: bytes) -> Iterator[str]:
    """Safe names to try in turn: "name.ext", "name (1).ext", "name (2).ext" and so on."""
    name = received.replace(b"/", b"_").replace(b"\0", b"_")
    if name in (b"", b".", b"..") or name.lower().startswith(PARTIAL_PREFIX.encode()):
        name = b"_" + name
    for number in count():
        yield os.fsdecode(fit_name(name, b" (%d)" % number if number else b""))

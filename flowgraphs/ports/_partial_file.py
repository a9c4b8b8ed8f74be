"""The output folder: hidden partial files, which take safe, unused names when they are whole."""

import fcntl
import hashlib
import os
import secrets
import stat
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import count, takewhile
from pathlib import Path

PARTIAL_PREFIX = ".dstc-partial-"
_PARTIAL_VERSION = 1  # the file is the content's beginning, and nothing else
_MAX_NAME_BYTES = 255
_MAX_EXTENSION_BYTES = 32


class PartialFile:
    """What has come of the file at `parts`, its folders and then its name, in this run or before.

    It ends with `close` or `discard`, also after `publish`. Other methods may raise OSError.
    """

    def __init__(self, folder: Path, parts: Sequence[bytes]) -> None:
        self._folder, self._parts = folder, parts
        key = hashlib.sha256(b"/".join(parts)).hexdigest()[:32]
        try:
            self._open(f"{_PARTIAL_VERSION}-{key}")
        except OSError:  # another node has it open, or something else has the name
            self._open(secrets.token_hex(8))

    def write(self, data: bytes, offset: int) -> None:
        while data:
            written = os.pwrite(self._stream.fileno(), data, offset)
            data, offset = data[written:], offset + written

    def namesakes(self, size: int) -> list[Path]:
        """The stored files of `size` bytes that this one may have become in an earlier run."""
        with suppress(OSError):
            paths = takewhile(os.path.lexists, _candidates(self._parent(), self._parts[-1]))
            found = ((path, path.lstat()) for path in paths)
            return [path for path, it in found if stat.S_ISREG(it.st_mode) and it.st_size == size]
        return []

    def publish(self, size: int) -> Path:
        """Put the first `size` bytes on disk, under a name made safe and numbered if taken."""
        self._stream.truncate(size)
        os.fsync(self._stream.fileno())
        parent = self._parent()
        parent.mkdir(parents=True, exist_ok=True)
        return next(path for path in _candidates(parent, self._parts[-1]) if self._claim(path))

    def close(self) -> None:
        """Leave the content for a later run."""
        with suppress(OSError):
            self._stream.close()

    def discard(self) -> None:
        with suppress(OSError):
            self.path.unlink()
        self.close()

    def _open(self, key: str) -> None:
        self.path = self._folder / (PARTIAL_PREFIX + key)
        flags = os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW
        self._stream = open(os.open(self.path, flags, 0o666), "r+b", buffering=0)  # noqa: SIM115
        status = os.fstat(self._stream.fileno())
        self.kept_bytes = status.st_size
        try:
            fcntl.flock(self._stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            self.close()
            raise
        except OSError:  # where there are no locks, remove_abandoned removes nothing
            pass
        # With a second name it is a stored file: a run was killed just after `publish`.
        if status.st_nlink > 1 or not stat.S_ISREG(status.st_mode):
            self.close()
            self.path.unlink()
            self._open(key)

    def _parent(self) -> Path:
        """Folders that exist are shared. A file or a symbolic link in the way is passed over."""
        parent = self._folder
        for name in self._parts[:-1]:
            parent = next(
                path
                for path in _candidates(parent, name)
                if not os.path.lexists(path) or stat.S_ISDIR(path.lstat().st_mode)
            )
        return parent

    def _claim(self, path: Path) -> bool:
        try:
            os.link(self.path, path)  # unlike a rename, this never replaces a file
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
            self.path.replace(path)
        except OSError:
            path.unlink()
            raise
        return True


def remove_abandoned(folder: Path) -> None:
    """Remove the partial files that no process has open, and so locked."""
    with suppress(OSError):
        for path in folder.glob(PARTIAL_PREFIX + "*"):
            with suppress(OSError), path.open("r+b") as stream:
                fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
                path.unlink()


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


def _candidates(folder: Path, received: bytes) -> Iterator[Path]:
    """Safe names to try in turn: "name.ext", "name (1).ext", "name (2).ext" and so on."""
    name = received.replace(b"/", b"_").replace(b"\0", b"_")
    if name in (b"", b".", b"..") or name.lower().startswith(PARTIAL_PREFIX.encode()):
        name = b"_" + name
    for number in count():
        yield folder / os.fsdecode(fit_name(name, b" (%d)" % number if number else b""))

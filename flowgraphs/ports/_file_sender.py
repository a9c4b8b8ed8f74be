"""The sending half of the file port."""

import hashlib
import logging
import os
import stat
from collections import deque
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import BinaryIO, NamedTuple

from dstc.blocks.base import InputError
from dstc.flowgraphs.ports._file_records import (
    ASKS_WINDOW,
    FILE_COUNT,
    FILE_SIZE,
    LAST_FILE,
    MAX_CLAIMS,
    MAX_FOLDERS,
    WINDOW_FILES,
    FileResult,
    Prefix,
    RecordKind,
    add_result,
    cause,
    encode_reason,
    printable,
    printable_path,
)
from dstc.flowgraphs.ports._partial_file import PARTIAL_PREFIX, fit_name

_log = logging.getLogger(__name__)


class _Source(NamedTuple):
    path: Path
    size: int
    parts: tuple[bytes, ...]  # its folders at the receiver, and then its name


class _Upload:
    """One try at sending a file: OFFER, any FOLDER, BEGIN, any DATA and SKIP, then END or ABORT."""

    def __init__(self, source: _Source, flags: int) -> None:
        self.source = source
        self.path, self.size, parts = source
        self.name = printable(b"/".join(parts))
        self.offset = self.skipped_bytes = 0
        self.hash = hashlib.sha256()
        self.error: str | None = None
        self.claims: deque[bytes] = deque(maxlen=MAX_CLAIMS)  # of what the receiver has
        self._prefix: Prefix | None = None  # this file's own, to compare with the first claim
        self._stream: BinaryIO | None = None
        self._modified_ns = 0
        self._control = deque(map(RecordKind.FOLDER.record, parts[:-1]))
        self._control.appendleft(RecordKind.OFFER.record(bytes([flags])))
        self._control.append(RecordKind.BEGIN.record(FILE_SIZE.pack(self.size) + parts[-1]))
        self._ended = False

    @property
    def all_pulled(self) -> bool:
        return self._ended and not self._control

    def pull(self, limit: int) -> bytes | None:
        if not self._control and not self._ended and limit > 1:
            try:
                if self.claims:
                    self._check(self.claims[0])
                elif content := self._read(limit - 1):
                    return RecordKind.DATA.record(content)
                else:
                    self._end()
            except OSError as error:
                self.error = f"the sender cannot read it: {cause(error)}"
                self._end()
        return self._control.popleft() if self._control and len(self._control[0]) <= limit else None

    def close(self) -> None:
        if self._stream is not None:
            self._stream.close()
            self._stream = None  # with its buffer

    def _open(self) -> BinaryIO:
        if self._stream is None:
            self._stream = self.path.open("rb")
            self._modified_ns = os.fstat(self._stream.fileno()).st_mtime_ns
        return self._stream

    def _check(self, claim: bytes) -> None:
        """Skip what the receiver has, if it is the beginning of this file."""
        stream, size = self._open(), int.from_bytes(claim[: FILE_SIZE.size], "little")
        if self.offset < size <= self.size:
            if self._prefix is None or self._prefix.size != size:
                self._prefix = Prefix(self.path, size)
            if not self._prefix.advance():
                return
            if self._prefix.claim == claim:
                _log.info("resuming %s at byte %d of %d", self.name, size, self.size)
                self._control.append(RecordKind.SKIP.record(claim))
                self.skipped_bytes += size - self.offset
                self.offset, self.hash = stream.seek(size), self._prefix.hash.copy()
        self.claims.popleft()

    def _read(self, limit: int) -> bytes:
        """The next content; none at the end of the file or if it has changed."""
        stream = self._open()
        content = stream.read(limit)
        if len(content) != min(limit, self.size - self.offset):
            self.error = "its size changed while it was being sent"
            return b""
        if not content and os.fstat(stream.fileno()).st_mtime_ns != self._modified_ns:
            self.error = "it was written to while it was being sent"
        self.offset += len(content)
        self.hash.update(content)
        return content

    def _end(self) -> None:
        self._ended = True
        self.close()
        if self.error is None:
            self._control.append(RecordKind.END.record(self.hash.digest()))
        else:
            self._control.append(RecordKind.ABORT.record(encode_reason(self.error)))


class FileSender:
    """Sends files one after another, as far ahead of their receipts as the receiver allows.

    The receiver answers in order, so a claim or a receipt is about the oldest file in flight.
    """

    def __init__(self, paths: Sequence[Path], results: list[FileResult]) -> None:
        self._queue = deque(source for path in paths for source in _sources(path))
        self.total_files = len(self._queue)
        self.total_bytes = sum(source.size for source in self._queue)
        self.sent_bytes = self.skipped_bytes = 0
        self._results = results
        self._window = 1
        self._uploads: deque[_Upload] = deque()  # in flight; only the newest has its file open
        self._names: set[tuple[bytes, ...]] = set()  # of those

    @property
    def busy(self) -> bool:
        """Whether any file still lacks its receipt."""
        return bool(self._queue or self._uploads)

    def pull(self, limit: int) -> bytes | None:
        """The next record, if there is one of at most `limit` bytes."""
        if self._may_begin():
            source = self._queue.popleft()
            self._uploads.append(_Upload(source, ASKS_WINDOW | LAST_FILE * (not self._queue)))
            self._names.add(source.parts)
        if not self._uploads:
            return None
        upload = self._uploads[-1]
        offset, skipped = upload.offset, upload.skipped_bytes
        record = upload.pull(limit)
        skipped = upload.skipped_bytes - skipped
        self.skipped_bytes += skipped
        self.sent_bytes += upload.offset - offset - skipped
        return record

    def take_window(self, body: bytes) -> None:
        """Hear how many files this run of the receiver lets be in flight."""
        self._window = min(max(int.from_bytes(body[: FILE_COUNT.size], "little"), 1), WINDOW_FILES)

    def take_claim(self, claim: bytes) -> None:
        """Hear what the receiver has of the oldest file in flight."""
        if self._uploads:
            self._uploads[0].claims.append(claim)

    def take_receipt(self, failure: str | None) -> None:
        """Settle the oldest file in flight. A failure may come before all of it is sent."""
        if not self._uploads:
            return
        upload = self._uploads.popleft()
        upload.close()
        self._names.remove(upload.source.parts)
        error = upload.error or failure
        sha256 = upload.hash.hexdigest() if error is None else None
        result = FileResult("sent", upload.name, upload.path, upload.size, sha256, error)
        add_result(self._results, result)

    def close(self) -> None:
        """End this try at the files in flight. The next `pull` begins another, with any peer."""
        while self._uploads:
            upload = self._uploads.pop()
            upload.close()
            self._queue.appendleft(upload.source)
        self._names.clear()
        self._window = 1

    def _may_begin(self) -> bool:
        if not self._queue or len(self._uploads) >= self._window:
            return False
        # A receiver that restarts looks among only the newest files of a name for what it has.
        if self._queue[0].parts in self._names:
            return False
        return not self._uploads or self._uploads[-1].all_pulled


def _sources(path: Path) -> list[_Source]:
    """The file `path`, or every file in that folder and below it, in the order of their names."""
    try:
        sources = list(_walk(path, ()))
    except OSError as error:
        raise InputError(
            f"cannot send {printable_path(error.filename or path)}: {cause(error)}. "
            "Check the path and its permissions."
        ) from error
    if not sources:
        raise InputError(
            f"cannot send {printable_path(path)}: the folder holds no file. Name another."
        )
    return sources


def _walk(path: Path, folders: tuple[bytes, ...]) -> Iterator[_Source]:
    name = os.path.basename(os.path.abspath(path)) or "_"  # "." and ".." have names too
    parts, status = (*folders, fit_name(os.fsencode(name))), path.stat()
    if stat.S_ISREG(status.st_mode):
        path.open("rb").close()
        yield _Source(path, status.st_size, parts)
    elif not stat.S_ISDIR(status.st_mode):
        raise InputError(
            f"cannot send {printable_path(path)}: it is a pipe or device. Save it to a file."
        )
    elif len(parts) > MAX_FOLDERS:
        raise InputError(
            f"cannot send {printable_path(path)}: over {MAX_FOLDERS} folders deep. Send an archive."
        )
    else:
        entries = [it for it in sorted(path.iterdir()) if not it.name.startswith(PARTIAL_PREFIX)]
        if folders and not entries:
            _log.warning("%s is not sent: the folder is empty", printable_path(path))
        for entry in entries:
            if entry.is_file() or (entry.is_dir() and not entry.is_symlink()):
                yield from _walk(entry, parts)
            else:
                _log.warning(
                    "%s is not sent: it is a pipe, a device or a link to no file",
                    printable_path(entry),
                )

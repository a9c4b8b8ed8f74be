"""The sending half of the file port."""

import hashlib
import logging
import os
import stat
from collections import deque
from collections.abc import Sequence
from pathlib import Path
from typing import BinaryIO

from dstc.blocks.base import InputError
from dstc.flowgraphs.ports._file_records import (
    FILE_SIZE,
    FileResult,
    RecordKind,
    add_result,
    cause,
    encode_reason,
    printable,
)
from dstc.flowgraphs.ports._partial_file import fit_name

_log = logging.getLogger(__name__)


class _Upload:
    """One try at sending a file: BEGIN, any DATA, then END or ABORT."""

    def __init__(self, path: Path, size: int) -> None:
        self.path = path
        self.size = size
        self.name = fit_name(os.fsencode(path.name))
        self.offset = 0
        self.hash = hashlib.sha256()
        self.error: str | None = None
        self._stream: BinaryIO | None = None
        self._control: bytes | None = RecordKind.BEGIN.record(FILE_SIZE.pack(size) + self.name)
        self._ended = False

    def pull(self, limit: int) -> bytes | None:
        if self._control is None and not self._ended and limit > 1:
            if content := self._read(limit - 1):
                return RecordKind.DATA.record(content)
            self._end()
        if self._control is None or len(self._control) > limit:
            return None
        record, self._control = self._control, None
        return record

    def close(self) -> None:
        if self._stream is not None:
            self._stream.close()

    def _read(self, limit: int) -> bytes:
        """The next content; none at the end of the file or after an error."""
        try:
            self._stream = self._stream or self.path.open("rb")
            content = self._stream.read(limit)
        except OSError as error:
            self.error = f"the sender cannot read it: {cause(error)}"
            return b""
        if len(content) != min(limit, self.size - self.offset):
            self.error = "its size changed while it was being sent"
            return b""
        self.offset += len(content)
        self.hash.update(content)
        return content

    def _end(self) -> None:
        self._ended = True
        if self.error is None:
            self._control = RecordKind.END.record(self.hash.digest())
        else:
            self._control = RecordKind.ABORT.record(encode_reason(self.error))


class FileSender:
    """Sends files one at a time, each after the receipt for the one before."""

    def __init__(self, paths: Sequence[Path], results: list[FileResult]) -> None:
        self._queue = deque((path, _readable_size(path)) for path in paths)
        self.total_bytes = sum(size for _, size in self._queue)
        self._results = results
        self._settled_bytes = 0
        self._upload: _Upload | None = None  # of the first file in the queue

    @property
    def busy(self) -> bool:
        """Whether any file still lacks its receipt."""
        return bool(self._queue)

    @property
    def sent_bytes(self) -> int:
        """Content handed to the link, not counting tries that a restart cut short."""
        return self._settled_bytes + (self._upload.offset if self._upload else 0)

    def pull(self, limit: int) -> bytes | None:
        """The next record, if there is one of at most `limit` bytes."""
        if self._upload is None and self._queue:
            self._upload = _Upload(*self._queue[0])
        return self._upload.pull(limit) if self._upload else None

    def take_receipt(self, failure: str | None) -> None:
        """Settle the file in flight. A failure may come before all of it is sent."""
        upload = self._upload
        if upload is None:
            return
        error = upload.error or failure
        sha256 = upload.hash.hexdigest() if error is None else None
        name = printable(upload.name)
        add_result(self._results, FileResult("sent", name, upload.path, upload.size, sha256, error))
        self._settled_bytes += upload.offset
        self._queue.popleft()
        self.close()

    def start_again(self) -> None:
        """Go back to the beginning of the file in flight."""
        if self._upload is not None:
            _log.warning("the peer restarted: sending %s again", printable(self._upload.name))
        self.close()

    def close(self) -> None:
        """Close the file in flight."""
        if self._upload is not None:
            self._upload.close()
            self._upload = None


def _readable_size(path: Path) -> int:
    try:
        status = path.stat()
        if stat.S_ISDIR(status.st_mode):
            raise InputError(f"cannot send {path}: it is a folder. Name a file, or an archive.")
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"cannot send {path}: it is a pipe or device. Save it to a file.")
        path.open("rb").close()
    except OSError as error:
        raise InputError(
            f"cannot send {path}: {cause(error)}. Check the path and its permissions."
        ) from error
    return status.st_size

"""The receiving half of the file port."""

import hashlib
from pathlib import Path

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
from dstc.flowgraphs.ports._partial_file import PartialFile, remove_abandoned


class _Download:
    """A file between its BEGIN record and its receipt."""

    def __init__(self, begin: bytes) -> None:
        self.size = int.from_bytes(begin[: FILE_SIZE.size], "little")
        self.name = begin[FILE_SIZE.size :]
        self.offset = 0
        self.hash = hashlib.sha256()
        self.file: PartialFile | None = None


class FileReceiver:
    """Stores files, and answers each BEGIN with one receipt: at the end, or on the first error."""

    def __init__(self, folder: Path | None, results: list[FileResult]) -> None:
        if folder is not None:
            _prepare(folder)
        self._folder = folder
        self._results = results
        self._stored_bytes = 0
        self._download: _Download | None = None
        self._receipt: bytes | None = None

    @property
    def busy(self) -> bool:
        """Whether a file is on its way, or its receipt is still to be sent."""
        return self._download is not None or self._receipt is not None

    @property
    def received_bytes(self) -> int:
        """Content of the stored files and of the one on its way."""
        return self._stored_bytes + (self._download.offset if self._download else 0)

    def pull(self, limit: int) -> bytes | None:
        """The receipt, if there is one of at most `limit` bytes."""
        if self._receipt is None or len(self._receipt) > limit:
            return None
        receipt, self._receipt = self._receipt, None
        return receipt

    def take(self, kind: int, body: bytes) -> None:
        """Act on a record. The rest of a file that has already failed is ignored."""
        try:
            if kind == RecordKind.BEGIN:
                self._begin(body)
            elif kind == RecordKind.DATA:
                self._write(body)
            elif kind == RecordKind.END:
                self._end(body)
            elif kind == RecordKind.ABORT:
                self._settle(error=printable(body))
        except OSError as error:
            self._settle(error=f"the receiver cannot write to its output folder: {cause(error)}")

    def abandon(self, reason: str) -> None:
        """Drop the file on its way and any receipt, as nobody waits for one."""
        self._settle(error=reason)
        self._receipt = None

    def _begin(self, body: bytes) -> None:
        self.abandon("the sender began another file")
        self._download = _Download(body)
        if self._folder is None:
            self._settle(error="the receiver has no output folder; start it with --out")
        else:
            self._download.file = PartialFile(self._folder)

    def _write(self, content: bytes) -> None:
        download = self._download
        if download is None or download.file is None:
            return
        if download.offset + len(content) > download.size:
            self._settle(error="it is longer than the sender announced")
            return
        download.file.write(content)
        download.hash.update(content)
        download.offset += len(content)

    def _end(self, digest: bytes) -> None:
        download = self._download
        if download is None or download.file is None:
            return
        if download.offset != download.size or download.hash.digest() != digest:
            self._settle(error="its size or SHA-256 does not match the sender's; send it again")
            return
        self._settle(path=download.file.publish(download.name))
        self._stored_bytes += download.size

    def _settle(self, *, path: Path | None = None, error: str | None = None) -> None:
        download, self._download = self._download, None
        if download is None:
            return
        if download.file is not None:
            download.file.discard()
        if error is None:
            sha256, self._receipt = download.hash.hexdigest(), RecordKind.STORED.record()
        else:
            sha256, self._receipt = None, RecordKind.FAILED.record(encode_reason(error))
        name = printable(download.name)
        add_result(self._results, FileResult("received", name, path, download.size, sha256, error))


def _prepare(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        remove_abandoned(folder)
        PartialFile(folder).discard()
    except OSError as error:
        reason = "it is not a folder" if isinstance(error, FileExistsError) else cause(error)
        raise InputError(
            f"cannot store files in {folder}: {reason}. Choose a folder that you can write to."
        ) from error

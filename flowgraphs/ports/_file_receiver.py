"""The receiving half of the file port."""

import hashlib
import logging
from collections import deque
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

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
from dstc.flowgraphs.ports._partial_file import PartialFile, remove_abandoned

_log = logging.getLogger(__name__)

_MAX_NAMESAKES = MAX_CLAIMS - 1  # the newest; each is read through
_MAX_ANSWERS = 1 + WINDOW_FILES * (
    MAX_CLAIMS + 1
)  # all that a sender within its window can be owed
_BACKLOG_BYTES = 1 << 20  # waiting for the disk; over a second of the link
_RECORD_COST_BYTES = 100  # of memory, beside its body


class _Download:
    """A file between its BEGIN record and its receipt."""

    def __init__(self, begin: bytes, folders: Sequence[bytes], flags: int | None) -> None:
        self.size = int.from_bytes(begin[: FILE_SIZE.size], "little")
        self.parts = [*folders, begin[FILE_SIZE.size :]]
        self.name = printable(b"/".join(self.parts))
        self.offered = flags is not None  # by a sender that can skip
        self.last = flags is None or bool(flags & LAST_FILE)
        self.offset = self.crossed_bytes = 0
        self.hash = hashlib.sha256()
        self.file: PartialFile | None = None
        self.unread: deque[Prefix] = deque()  # what is on disk already, still to be hashed
        self.held: dict[bytes, Prefix] = {}  # and once hashed, by its claim


class FileReceiver:
    """Stores files, and answers each BEGIN with one receipt: at the end, or on the first error.

    It works on one file at a time, however many the sender has in flight.
    """

    def __init__(self, folder: Path | None, results: list[FileResult], resume: bool) -> None:
        if folder is not None:
            _prepare(folder, resume)
        self.received_bytes = self.skipped_bytes = 0
        self._folder, self._results, self._resume = folder, results, resume
        self._flags: int | None = None  # of the next file, as are the folders
        self._folders: list[bytes] = []
        self._download: _Download | None = None
        self._answers: deque[bytes] = deque(maxlen=_MAX_ANSWERS)
        self._window_told = False
        self._stored: set[Path] = set()  # for this run of the sender, which sends no file twice

    @property
    def busy(self) -> bool:
        """Whether a file is on its way, or its receipt is still to be sent."""
        return self._download is not None or bool(self._answers)

    def pull(self, limit: int) -> bytes | None:
        """The next answer, if there is one of at most `limit` bytes."""
        self._work()
        return self._answers.popleft() if self._answers and len(self._answers[0]) <= limit else None

    def take(self, kind: int, body: bytes) -> bool:
        """Act on a record; False if it must wait. The rest of a file that failed is ignored."""
        download = self._download
        try:
            if kind == RecordKind.OFFER:
                self._offer(int.from_bytes(body[:1]))
            elif kind == RecordKind.FOLDER and len(self._folders) <= MAX_FOLDERS:
                self._folders.append(body)
            elif kind == RecordKind.BEGIN:
                self._begin(body)
            elif download is None or download.file is None:
                pass
            elif kind == RecordKind.DATA:
                self._write(download, download.file, body)
            elif kind == RecordKind.SKIP:
                self._skip(download, body)
            elif kind == RecordKind.END:
                if self._read_on():
                    return False
                self._end(download, download.file, body)
            elif kind == RecordKind.ABORT:
                self._settle(error=printable(body))
        except OSError as error:
            self._settle(error=f"the receiver cannot write to its output folder: {cause(error)}")
        return True

    def interrupt(self, reason: str) -> None:
        """The sender's run or this one is over: keep what can be resumed, and answer nothing."""
        download = self._download
        if download and download.file and download.offered and self._resume:
            download.file.close()
            self._download = None
            _log.warning("%s is unfinished, and resumes when sent again: %s", download.name, reason)
        self._settle(error=reason)
        self._flags, self._folders = None, []
        self._answers.clear()
        self._stored.clear()
        self._window_told = False

    def _work(self) -> None:
        """Get on with what needs no further record."""
        self._read_on()

    def _offer(self, flags: int) -> None:
        self._flags, self._folders = flags, []
        if flags & ASKS_WINDOW and not self._window_told:
            self._answers.append(RecordKind.WINDOW.record(FILE_COUNT.pack(WINDOW_FILES)))
            self._window_told = True

    def _begin(self, body: bytes) -> None:
        self._settle(error="the sender began another file")
        download = self._download = _Download(body, self._folders, self._flags)
        self._flags, self._folders = None, []
        if self._folder is None:
            self._settle(error="the receiver has no output folder; start it with --out")
        elif len(download.parts) > MAX_FOLDERS + 1:
            self._settle(error=f"it lies more than {MAX_FOLDERS} folders deep")
        else:
            file = download.file = PartialFile(self._folder, download.parts)
            if self._resume and download.offered:
                stored = [p for p in file.namesakes(download.size) if p not in self._stored]
                download.unread += (Prefix(p, download.size) for p in stored[-_MAX_NAMESAKES:])
                if 0 < file.kept_bytes <= download.size:
                    download.unread.appendleft(Prefix(file.path, file.kept_bytes))

    def _read_on(self) -> bool:
        """Hash a little more of what is on disk, and tell the sender; True while more is left."""
        if (download := self._download) is None or not download.unread:
            return False
        try:
            if download.unread[0].advance():
                prefix = download.unread.popleft()
                download.held[prefix.claim] = prefix  # a stored file comes after the partial
                self._answers.append(RecordKind.HAVE.record(prefix.claim))
        except OSError:  # then it is no use, and the sender goes on
            download.unread.popleft()
        return bool(download.unread)

    def _write(self, download: _Download, file: PartialFile, content: bytes) -> None:
        if download.offset + len(content) > download.size:
            self._settle(error="it is longer than the sender announced")
            return
        file.write(content, download.offset)
        download.hash.update(content)
        download.offset += len(content)
        download.crossed_bytes += len(content)
        self.received_bytes += len(content)

    def _skip(self, download: _Download, claim: bytes) -> None:
        prefix = download.held.get(claim)
        if prefix is None or prefix.size <= download.offset:
            self._settle(error="the sender skipped a part that is not here")
            return
        self.skipped_bytes += prefix.size - download.offset
        download.offset, download.hash = prefix.size, prefix.hash.copy()

    def _end(self, download: _Download, file: PartialFile, digest: bytes) -> None:
        if download.offset != download.size or download.hash.digest() != digest:
            self._settle(error="its size or SHA-256 does not match the sender's; send it again")
            return
        copy = download.held.get(FILE_SIZE.pack(download.size) + digest)
        if copy is None or copy.path == file.path:
            path = file.publish(download.size)
        else:
            path = copy.path
            path.stat()  # it may have been taken away since it was read
            _log.info("%s is here already, so no second copy is made", download.name)
        if self._resume:
            self._stored.add(path)
        self._settle(path=path)

    def _settle(self, *, path: Path | None = None, error: str | None = None) -> None:
        download, self._download = self._download, None
        if download is None:
            return
        if download.file is not None:
            download.file.discard()
        if download.last and self._folder is not None:  # the sender has nothing more to resume
            remove_abandoned(self._folder)
        if error is None:
            sha256, receipt = download.hash.hexdigest(), RecordKind.STORED.record()
        else:
            sha256, receipt = None, RecordKind.FAILED.record(encode_reason(error))
            self.received_bytes -= download.crossed_bytes
        result = FileResult("received", download.name, path, download.size, sha256, error)
        add_result(self._results, result)
        self._answers.append(receipt)


class BackgroundReceiver(FileReceiver):
    """Does the same in a thread, so that no cycle waits for the disk."""

    def __init__(self, folder: Path | None, results: list[FileResult], resume: bool) -> None:
        super().__init__(folder, results, resume)
        self._backlog: deque[tuple[int, bytes]] = deque()  # each stays until it is acted on
        self._given_bytes = self._done_bytes = 0  # each thread writes one of these
        self._thread = ThreadPoolExecutor(1, "files")
        self._job: Future[None] | None = None
        self._stopping = False

    @property
    def busy(self) -> bool:
        return bool(self._backlog) or super().busy

    def take(self, kind: int, body: bytes) -> bool:
        if fits := self._given_bytes - self._done_bytes < _BACKLOG_BYTES:
            self._given_bytes += _RECORD_COST_BYTES + len(body)
            self._backlog.append((kind, body))
        self._work()
        return fits

    def interrupt(self, reason: str) -> None:
        """Waits for the record in hand. The rest have no receipts, so they are sent again."""
        self._stopping = True
        self._thread.shutdown()
        self._thread, self._stopping = ThreadPoolExecutor(1, "files"), False
        self._backlog.clear()
        self._done_bytes = self._given_bytes
        super().interrupt(reason)

    def _work(self) -> None:
        if self._job is not None and self._job.done():
            job, self._job = self._job, None
            job.result()  # a fault in the thread is raised here
        if self._job is None and self._backlog:
            self._job = self._thread.submit(self._drain)

    def _drain(self) -> None:
        while not self._stopping and (self._read_on() or self._backlog):
            if self._backlog and super().take(*self._backlog[0]):
                self._done_bytes += _RECORD_COST_BYTES + len(self._backlog.popleft()[1])


def _prepare(folder: Path, resume: bool) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if not resume:
            remove_abandoned(folder)
        PartialFile(folder, []).discard()
    except OSError as error:
        reason = "it is not a folder" if isinstance(error, FileExistsError) else cause(error)
        raise InputError(
            f"cannot store files in {printable_path(folder)}: {reason}. "
            "Choose a folder that you can write to."
        ) from error

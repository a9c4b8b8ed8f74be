"""The port that sends and receives files."""

from collections.abc import Sequence
from pathlib import Path

from dstc.flowgraphs.ports._channels import FILES
from dstc.flowgraphs.ports._file_receiver import BackgroundReceiver, FileReceiver
from dstc.flowgraphs.ports._file_records import FileResult, RecordKind, printable
from dstc.flowgraphs.ports._file_sender import FileSender


class FilePort:
    """Sends the files and folders in `send`, and stores the peer's in `out_dir`, which it creates.

    With no `out_dir` it refuses the peer's files. With `resume` it keeps an unfinished file, and
    lets the peer skip what `out_dir` holds. `results` gains an entry as each file ends, in either
    direction. Raises InputError for a file it cannot read or a folder it cannot write to.

    With `background` a thread stores the files, as a node in real time needs. Without it, a run
    repeats exactly.
    """

    channel = FILES

    def __init__(
        self,
        send: Sequence[Path],
        out_dir: Path | None,
        *,
        resume: bool = False,
        background: bool = False,
    ) -> None:
        self.results: list[FileResult] = []
        self._sender = FileSender(send, self.results)
        receiver = BackgroundReceiver if background else FileReceiver
        self._receiver = receiver(out_dir, self.results, resume)
        self.total_files, self.total_bytes = self._sender.total_files, self._sender.total_bytes

    @property
    def sent_bytes(self) -> int:
        """Content handed to the link, in every try."""
        return self._sender.sent_bytes

    @property
    def received_bytes(self) -> int:
        """Content that came over the link. It falls back when a partial file is dropped."""
        return self._receiver.received_bytes

    @property
    def skipped_bytes(self) -> int:
        """Content that did not have to cross, either way, as its receiver had it."""
        return self._sender.skipped_bytes + self._receiver.skipped_bytes

    @property
    def sending(self) -> bool:
        """Whether any file to send still lacks its receipt."""
        return self._sender.busy

    @property
    def busy(self) -> bool:
        return self._sender.busy or self._receiver.busy

    def pull(self, limit: int) -> bytes | None:
        return self._receiver.pull(limit) or self._sender.pull(limit)

    def offer(self, record: bytes) -> bool:
        kind, body = int.from_bytes(record[:1]), record[1:]
        if kind == RecordKind.STORED:
            self._sender.take_receipt(None)
        elif kind == RecordKind.FAILED:
            self._sender.take_receipt(printable(body))
        elif kind == RecordKind.HAVE:
            self._sender.take_claim(body)
        elif kind == RecordKind.WINDOW:
            self._sender.take_window(body)
        else:
            return self._receiver.take(kind, body)
        return True

    def peer_restarted(self) -> None:
        self._sender.close()
        self._receiver.interrupt("the sender restarted")

    def close(self) -> None:
        self._sender.close()
        self._receiver.interrupt("the receiver stopped before it was whole")

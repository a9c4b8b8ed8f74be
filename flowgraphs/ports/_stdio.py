"""The port that carries one stream of bytes each way."""

import os
import sys
from collections.abc import Callable

from dstc.blocks.base import InputError
from dstc.flowgraphs.ports._channels import STDIO
from dstc.flowgraphs.ports._file_records import RecordKind, cause, encode_reason, printable
from dstc.flowgraphs.ports._pumps import ReadPump, WritePump


class StdioPort:
    """Sends the descriptor `source` to the peer's `sink`, and closes each where its stream ends.

    Each way has any DATA, then END, which is answered with STORED once all is written and
    `may_finish` allows. After a failure it sends ABORT, and nothing more passes.
    """

    channel = STDIO

    def __init__(
        self, source: int, sink: int, may_finish: Callable[[], bool] = lambda: True
    ) -> None:
        self.begun = False  # once it has met the peer's port
        self.failure: str | None = None
        self.sent_bytes = 0
        self._reader, self._writer = ReadPump(source), WritePump(sink)
        self._may_finish = may_finish
        self._abort: bytes | None = None
        self._end_sent = self._receipt_sent = self._receipt_heard = False

    @property
    def received_bytes(self) -> int:
        return self._writer.written_bytes

    @property
    def complete(self) -> bool:
        """Whether both streams are written out whole."""
        return self._receipt_sent and self._receipt_heard

    @property
    def busy(self) -> bool:
        return self._abort is not None or not (self.complete or self.failure)

    def check(self) -> None:
        """Notice a failed read or write. Call it in every cycle."""
        if error := self._writer.error:
            self.fail(f"standard output cannot be written: {cause(error)}")
        elif error := self._reader.error:
            self.fail(f"standard input cannot be read: {cause(error)}")

    def fail(self, reason: str, *, tell_peer: bool = True) -> None:
        """Give up both streams, unless they are already over."""
        if self.failure is None and not self.complete:
            self.failure = reason
            self._abort = RecordKind.ABORT.record(encode_reason(reason)) if tell_peer else None
            self._writer.end()

    def pull(self, limit: int) -> bytes | None:
        self.begun = True
        if self.failure is not None:
            return self._pull_abort(limit)
        if self._writer.ended and not self._receipt_sent and self._may_finish():
            self._receipt_sent = True
            return RecordKind.STORED.record()
        if data := self._reader.take(limit - 1):
            self.sent_bytes += len(data)
            return RecordKind.DATA.record(data)
        if self._reader.ended and not self._end_sent:
            self._end_sent = True
            return RecordKind.END.record()
        return None

    def offer(self, record: bytes) -> bool:
        self.begun = True
        kind, body = record[0], record[1:]
        if kind == RecordKind.ABORT:
            self.fail(f"the other node gave up, saying: {printable(body)}", tell_peer=False)
        elif self.failure is not None:
            pass
        elif kind == RecordKind.DATA:
            return self._writer.put(body)
        elif kind == RecordKind.END:
            self._writer.end()
        elif kind == RecordKind.STORED:
            self._receipt_heard = self._end_sent
        return True

    def peer_restarted(self) -> None:
        if self.begun:
            self.fail("a node restarted in mid-stream")

    def close(self) -> None:
        self._writer.end()

    def _pull_abort(self, limit: int) -> bytes | None:
        if self._abort is None or len(self._abort) > limit:
            return None
        record, self._abort = self._abort, None
        return record


def claim_standard_streams() -> tuple[int, int]:
    """Descriptors of standard input and output. Later prints go to standard error instead."""
    for name, stream in (("input", sys.__stdin__), ("output", sys.__stdout__)):
        if stream is None:
            raise InputError(f"--stdio needs standard {name}, which is closed; use /dev/null")
    source, sink = os.dup(0), os.dup(1)
    # Radio drivers print, and the reader sees the end only when every copy has been closed.
    os.dup2(2 if sys.__stderr__ else os.open(os.devnull, os.O_WRONLY), 1)
    return source, sink

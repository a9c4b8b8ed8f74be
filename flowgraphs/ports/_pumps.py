"""Threads that do blocking reads and writes, so that no shared descriptor changes its mode.

They are daemons, as a blocked call cannot be cancelled. Each closes its descriptor when it ends.
"""

import os
import select
import threading
from queue import Queue

_READ_BYTES = 16384
_QUEUED_READS = 4
_QUEUED_WRITES = 128


class ReadPump:
    """Reads `descriptor` a little ahead, from the first call of `take`."""

    def __init__(self, descriptor: int) -> None:
        self.ended = False  # once all of the input has been taken
        self.error: OSError | None = None
        self._descriptor = descriptor
        self._chunks: Queue[bytes] = Queue(_QUEUED_READS)
        self._chunk = b""
        self._thread = threading.Thread(target=self._run, daemon=True)

    def take(self, limit: int) -> bytes:
        """Up to `limit` bytes; none if none have come."""
        if self._thread.ident is None:
            self._thread.start()
        while len(self._chunk) < limit and not self._chunks.empty():
            self._chunk += self._chunks.get()
        data, self._chunk = self._chunk[:limit], self._chunk[limit:]
        finished = not self._thread.is_alive() and self._chunks.empty()
        self.ended = finished and not self._chunk and self.error is None
        return data

    def _run(self) -> None:
        try:
            while chunk := self._read():
                self._chunks.put(chunk)
        except OSError as error:
            self.error = error
        os.close(self._descriptor)

    def _read(self) -> bytes:
        while True:
            try:
                return os.read(self._descriptor, _READ_BYTES)
            except BlockingIOError:  # another program has made it non-blocking
                select.select([self._descriptor], [], [])


class WritePump:
    """Writes to `descriptor` from a bounded queue."""

    def __init__(self, descriptor: int) -> None:
        self.ended = False  # once all is written, and the descriptor is closed
        self.error: OSError | None = None
        self.written_bytes = 0
        self._descriptor = descriptor
        self._chunks: Queue[bytes | None] = Queue()
        threading.Thread(target=self._run, daemon=True).start()

    def put(self, data: bytes) -> bool:
        """Queue `data`; False if there is no room."""
        if room := self._chunks.qsize() < _QUEUED_WRITES:
            self._chunks.put(data)
        return room

    def end(self) -> None:
        """Close the descriptor after what is queued."""
        self._chunks.put(None)

    def _run(self) -> None:
        try:
            try:
                while (chunk := self._chunks.get()) is not None:
                    self._write(chunk)
            finally:
                os.close(self._descriptor)
            self.ended = True
        except OSError as error:
            self.error = error

    def _write(self, chunk: bytes) -> None:
        while chunk:
            try:
                written = os.write(self._descriptor, chunk)
            except BlockingIOError:
                select.select([], [self._descriptor], [])
            else:
                self.written_bytes += written
                chunk = chunk[written:]

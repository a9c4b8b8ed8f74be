"""Messages between processes that one parent has joined, which need no address and no keys.

ZeroMQ passes every message through a thread at each end, and so wakes three where this wakes one.
"""

import socket
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice
from select import select

import numpy as np

_LENGTH_BYTES = 8
_BUFFER_BYTES = 4 << 20  # or as much of it as the system allows
_PARTS_PER_CALL = 64
_LINGER_S = 1.0


class Pipe:
    """One end of a `socket.socketpair`, by its descriptor. Only `close` blocks."""

    def __init__(self, descriptor: int) -> None:
        self._socket = socket.socket(fileno=descriptor)
        self._socket.setblocking(False)
        with suppress(OSError):
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _BUFFER_BYTES)
        self.fileno = self._socket.fileno
        self.unsent: deque[bytes | memoryview] = deque()
        self._length = memoryview(bytearray(_LENGTH_BYTES))
        self._part = self._unfilled = self._length  # what is arriving: a length, or its message

    def send(self, message: bytes) -> None:
        """Queue it until the next `flush`, so that several can share a wake-up."""
        self.unsent += len(message).to_bytes(_LENGTH_BYTES), message

    def flush(self) -> bool:
        """Send as much as there is room for, and say whether that was all."""
        try:
            while self.unsent:
                sent = self._socket.sendmsg(islice(self.unsent, _PARTS_PER_CALL))
                while self.unsent and sent >= len(self.unsent[0]):
                    sent -= len(self.unsent.popleft())
                if sent:
                    self.unsent[0] = memoryview(self.unsent[0])[sent:]
        except BlockingIOError:
            pass
        except OSError:  # the other end has gone, which is for the parent to report
            self.unsent.clear()
        return not self.unsent

    def receive(self) -> memoryview | None:
        """The next message, if all of it has come."""
        while True:
            try:
                self._unfilled = self._unfilled[self._socket.recv_into(self._unfilled) :]
            except (BlockingIOError, ConnectionError):
                return None
            if self._unfilled:
                return None
            if (part := self._part) is not self._length:
                self._part = self._unfilled = self._length
                return part
            self._part = self._unfilled = np.empty(int.from_bytes(part), np.uint8).data

    def close(self) -> None:
        """Send what is queued. Safe to repeat."""
        with suppress(OSError), self._socket:
            self._socket.settimeout(_LINGER_S)
            self.flush()


def wait_for_pipes(pipes: Sequence[Pipe], timeout: float) -> list[Pipe]:
    """Flush, and wait for something to read or for more room. Returns those with something."""
    full = [pipe for pipe in pipes if pipe.unsent and not pipe.flush()]
    return select(pipes, full, (), timeout)[0]


class PipeRouter:
    """The pipes of a server, each known by a route as the peers of a ZeroMQ ROUTER are."""

    def __init__(self, descriptors: Sequence[int]) -> None:
        self._pipes = [Pipe(descriptor) for descriptor in descriptors]
        self._ready: list[Pipe] = []

    def wait(self, timeout: float) -> bool:
        self._ready = wait_for_pipes(self._pipes, timeout)
        return bool(self._ready)

    def messages(self) -> Iterator[tuple[bytes, memoryview]]:
        ready, self._ready = self._ready or wait_for_pipes(self._pipes, 0), []
        for pipe in ready:
            while (message := pipe.receive()) is not None:
                yield bytes([self._pipes.index(pipe)]), message

    def send(self, route: bytes, message: bytes) -> None:
        self._pipes[route[0]].send(message)
        self._pipes[route[0]].flush()

    def close(self) -> None:
        for pipe in self._pipes:
            pipe.close()

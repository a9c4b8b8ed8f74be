"""What becomes of a socket's connections, which ZeroMQ itself keeps quiet about."""

import contextlib
import logging
import os
import socket as unix
import threading
from dataclasses import dataclass

import zmq
from zmq.utils.monitor import parse_monitor_message

from dstc.blocks.transport._gate import RareWarning

_log = logging.getLogger(__name__)


@dataclass
class Connections:
    """How many of a socket's connections ended in each way."""

    refused: int = 0  # the client's key is not listed
    mismatched: int = 0  # keys at one end only; a server also sees a wrong server key so
    cut_short: int = 0  # closed during the handshake; a client sees a wrong server key so
    closed: int = 0  # for any reason, the above and a frame over the limit included


_COUNTER_OF = {
    zmq.Event.HANDSHAKE_FAILED_AUTH: "refused",
    zmq.Event.HANDSHAKE_FAILED_PROTOCOL: "mismatched",
    zmq.Event.HANDSHAKE_FAILED_NO_DETAIL: "cut_short",
    zmq.Event.DISCONNECTED: "closed",
}
_PARTNERS: dict[object, str] = {
    zmq.PULL: "PUSH",
    zmq.PUSH: "PULL",
    zmq.ROUTER: "DEALER",
    zmq.XPUB: "SUB",
}


class Peers:
    """Follows the connections of `socket` until its context ends, and keeps `counts` up to date.

    It takes a thread, because ZeroMQ stalls the socket if its events are left unread.
    """

    def __init__(self, socket: zmq.Socket[bytes], address: str, counts: Connections) -> None:
        self.wrong = 0  # connections to a listener from other kinds of socket or program
        self.left = 0  # those of proper peers that have ended
        self._address, self._counts = address, counts
        self._partner = _PARTNERS.get(socket.type, "PUB")
        self._greeting: list[int] = []  # the descriptors of accepted connections
        self._last_event = zmq.Event.ACCEPTED
        self._warn = RareWarning(_log)
        events = sum(_COUNTER_OF) | zmq.Event.ACCEPTED | zmq.Event.HANDSHAKE_SUCCEEDED
        monitor = socket.get_monitor_socket(events)
        threading.Thread(target=self._run, args=(monitor,), daemon=True).start()

    def _run(self, monitor: zmq.Socket[bytes]) -> None:
        with monitor, contextlib.suppress(zmq.ContextTerminated):
            while True:
                report = parse_monitor_message(monitor.recv_multipart())
                self._note(event := zmq.Event(report["event"]), int(report["value"]))
                self._last_event = event

    def _note(self, event: zmq.Event, descriptor: int) -> None:
        """A peer of the wrong kind has no event of its own: it leaves without a handshake."""
        if name := _COUNTER_OF.get(event):
            setattr(self._counts, name, getattr(self._counts, name) + 1)
        if event == zmq.Event.ACCEPTED:
            self._greeting.append(descriptor)
        elif event == zmq.Event.HANDSHAKE_SUCCEEDED:
            del self._greeting[-1:]  # it does not say whose, but one that works is quick
        elif event == zmq.Event.DISCONNECTED and descriptor not in self._greeting:
            self.left += 1
        elif event == zmq.Event.DISCONNECTED:
            self._greeting.remove(descriptor)
            if self._last_event != zmq.Event.HANDSHAKE_FAILED_AUTH:  # the gate has said why
                self.wrong += 1
                self._warn(
                    "turned away a peer of the wrong kind at %s (%d so far): "
                    "connect a ZeroMQ %s socket, with keys only if this one has them",
                    *(self._address, self.wrong, self._partner),
                )


_CHUNK_BYTES = 1 << 16


class PatientListener:
    """Takes over the ipc `path` at which ZeroMQ listens, and passes every connection on to it.

    When an ipc peer hangs up while ZeroMQ's queue is full, ZeroMQ discards what it has not read.
    This reads on, and then only shuts its own direction, as a TCP peer appears to.
    """

    def __init__(self, path: str) -> None:
        self._inner = f"{path}~"
        os.replace(path, self._inner)
        self._listener = unix.socket(unix.AF_UNIX)
        self._listener.bind(path)
        self._listener.listen()
        threading.Thread(target=self._accept, daemon=True).start()

    def close(self) -> None:
        with contextlib.suppress(OSError), self._listener:
            self._listener.shutdown(unix.SHUT_RDWR)  # which ends `accept`
            os.unlink(self._inner)

    def _accept(self) -> None:
        with contextlib.suppress(OSError):
            while True:
                outer, _ = self._listener.accept()
                threading.Thread(target=self._join, args=(outer,), daemon=True).start()

    def _join(self, outer: unix.socket) -> None:
        with contextlib.suppress(OSError), outer, unix.socket(unix.AF_UNIX) as inner:
            inner.connect(self._inner)
            answers = threading.Thread(target=_copy, args=(inner, outer), daemon=True)
            answers.start()
            _copy(outer, inner)
            answers.join()


def _copy(source: unix.socket, sink: unix.socket) -> None:
    with contextlib.suppress(OSError):
        while data := source.recv(_CHUNK_BYTES):
            sink.sendall(data)
    with contextlib.suppress(OSError):
        sink.shutdown(unix.SHUT_WR)

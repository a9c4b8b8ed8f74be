"""What becomes of a socket's connections, which ZeroMQ tells only a monitor."""

import contextlib
import threading
from dataclasses import dataclass

import zmq
from zmq.utils.monitor import parse_monitor_message

_COUNTER_OF = {
    zmq.Event.HANDSHAKE_FAILED_AUTH: "refused",
    zmq.Event.HANDSHAKE_FAILED_PROTOCOL: "mismatched",
    zmq.Event.HANDSHAKE_FAILED_NO_DETAIL: "cut_short",
    zmq.Event.DISCONNECTED: "closed",
}


@dataclass
class Connections:
    """How many of a socket's connections ended in each way."""

    refused: int = 0  # the client's key is not listed
    mismatched: int = 0  # keys at one end only; a server also sees a wrong server key so
    cut_short: int = 0  # closed during the handshake; a client sees a wrong server key so
    closed: int = 0  # for any reason, the above and a frame over the limit included


def count_connections(socket: zmq.Socket[bytes], counts: Connections) -> None:
    """Keep `counts` up to date until the context of `socket` ends.

    It takes a thread, because ZeroMQ stalls the socket if its events are left unread.
    """
    monitor = socket.get_monitor_socket(sum(_COUNTER_OF))
    threading.Thread(target=_count, args=(monitor, counts), daemon=True).start()


def _count(monitor: zmq.Socket[bytes], counts: Connections) -> None:
    with monitor, contextlib.suppress(zmq.ContextTerminated):
        while True:
            name = _COUNTER_OF[zmq.Event(parse_monitor_message(monitor.recv_multipart())["event"])]
            setattr(counts, name, getattr(counts, name) + 1)

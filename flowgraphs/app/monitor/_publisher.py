"""A station's socket to its monitor."""

import json
import logging
from collections.abc import Callable

import zmq

from dstc.blocks.base import InputError, RunError
from dstc.blocks.transport import Socket, SocketLimits, close_socket, connect_socket
from dstc.flowgraphs.app.monitor._compose import Document
from dstc.flowgraphs.app.monitor._messages import MAX_MESSAGE_BYTES
from dstc.flowgraphs.settings import Settings

_log = logging.getLogger(__name__)

_LIMITS = SocketLimits(MAX_MESSAGE_BYTES, queued_messages=4, linger_ms=100)
_RETRY_MS = 500
_NOTICES_PER_CALL = 16  # so that a peer that keeps subscribing cannot hold the station up
_WATCHED_AFTER = {b"\x01": True, b"\x00": False}  # the first subscriber came; the last one left


class Publisher:
    """It never waits, and an address that cannot be used costs only a warning."""

    def __init__(self, settings: Settings) -> None:
        self._socket: Socket | None = None
        self._watched = False
        if (address := settings.monitor.address) is not None:
            try:
                self._socket = _connect(address, settings)
            except (InputError, RunError) as error:
                _log.warning("running without a monitor (monitor.address): %s", error)

    def publish(self, compose: Callable[[], Document]) -> None:
        """Send what `compose` returns. It is called only while a monitor listens."""
        if (socket := self._socket) is None:
            return
        for _ in range(_NOTICES_PER_CALL):
            if not socket.poll(0):
                break
            self._watched = _WATCHED_AFTER.get(socket.recv(), self._watched)
        if self._watched:  # an XPUB drops what a full queue has no room for
            socket.send(json.dumps(compose(), separators=(",", ":")).encode(), zmq.DONTWAIT)

    def close(self) -> None:
        if self._socket is not None:
            close_socket(self._socket)


def _connect(address: str, settings: Settings) -> Socket:
    socket = connect_socket(zmq.SocketType.XPUB, address, _LIMITS, security=settings.security())
    # Without `immediate`, a subscription outlives its monitor. Options apply to later connections.
    endpoint = socket.getsockopt_string(zmq.LAST_ENDPOINT)
    socket.disconnect(endpoint)
    socket.immediate, socket.reconnect_ivl = True, _RETRY_MS
    socket.connect(endpoint)
    return socket

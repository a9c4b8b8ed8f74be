"""The monitor's socket, at which the stations' messages arrive."""

import zmq

from dstc.blocks.base import InputError
from dstc.blocks.transport import SocketLimits, bind_socket, bound_address, close_socket
from dstc.flowgraphs.app.monitor._board import Board
from dstc.flowgraphs.app.monitor._messages import MAX_MESSAGE_BYTES
from dstc.flowgraphs.settings import Settings

# Frames up to here arrive, to be dropped and counted. A longer one closes its connection.
_LIMITS = SocketLimits(2 * MAX_MESSAGE_BYTES, queued_messages=16)
_WAIT_MS = 100


class Listener:
    def __init__(self, settings: Settings, board: Board) -> None:
        if (address := settings.monitor.address) is None:
            raise InputError(
                "monitor.address is off, so no station would be heard; "
                "set it to the address that the stations have"
            )
        self._board = board
        self._socket = bind_socket(
            zmq.SocketType.SUB, address, _LIMITS, security=settings.security()
        )
        self._socket.subscribe(b"")
        self.address = bound_address(self._socket)

    def step(self) -> None:
        """Post the next message, if one comes soon."""
        if not self._socket.poll(_WAIT_MS):
            return
        frame, *others = self._socket.recv_multipart()
        if others:
            self._board.drop()
        else:
            self._board.post(frame)

    def close(self) -> None:
        close_socket(self._socket)

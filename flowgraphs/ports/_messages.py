"""The ports that carry ZeroMQ messages: a PULL socket at one node, a PUSH socket at the other."""

import logging
from collections import deque

import zmq

from dstc.blocks.base import NodeName
from dstc.blocks.transport import Socket, SocketLimits, close_socket
from dstc.flowgraphs.ports._channels import MESSAGES_FROM
from dstc.flowgraphs.ports._frames import FramePacker, FrameUnpacker

_log = logging.getLogger(__name__)

MAX_MESSAGE_BYTES = 1 << 20
# ZeroMQ cuts off the sender of a longer frame unseen, so let some through to be counted.
SOURCE_LIMITS = SocketLimits(message_bytes=4 * MAX_MESSAGE_BYTES, queued_messages=32)
SINK_LIMITS = SocketLimits(message_bytes=4096, linger_ms=1000)  # it reads only handshakes
_FRAMES_PER_FETCH = 64  # so that a flood of bad input cannot hold up a cycle


class MessageSource:
    """Sends what arrives on a PULL socket of node `sender`, and closes the socket at the end."""

    busy = True  # its polls find a restarted peer before a message is lost to it

    def __init__(self, sender: NodeName, socket: Socket) -> None:
        self.channel = MESSAGES_FROM[sender]
        self._socket = socket
        self._packer = FramePacker(self._fetch)
        self.counters = self._packer.counters
        self._within_multipart = False

    def pull(self, limit: int) -> bytes | None:
        return self._packer.pull(limit)

    def offer(self, record: bytes) -> bool:
        return True  # nothing comes this way

    def peer_restarted(self) -> None:
        self._packer.rewind()

    def close(self) -> None:
        close_socket(self._socket)

    def _fetch(self) -> bytes | None:
        for _ in range(_FRAMES_PER_FETCH):
            try:
                frame = self._socket.recv(zmq.NOBLOCK)
            except zmq.Again:
                break
            later_part, self._within_multipart = self._within_multipart, bool(self._socket.rcvmore)
            if later_part:
                continue
            if self._within_multipart:
                self._drop("it has several parts; send one part to a message")
            elif len(frame) > MAX_MESSAGE_BYTES:
                self._drop(f"it has {len(frame)} bytes, and the limit is {MAX_MESSAGE_BYTES}")
            else:
                return frame
        return None

    def _drop(self, reason: str) -> None:
        self.counters.dropped += 1
        if self.counters.dropped.bit_count() == 1:  # ever more rarely, to spare the log
            _log.warning("dropped a message (%d so far): %s", self.counters.dropped, reason)


class MessageSink:
    """Puts the messages of node `sender` on a PUSH socket, and closes the socket at the end."""

    def __init__(self, sender: NodeName, socket: Socket) -> None:
        self.channel = MESSAGES_FROM[sender]
        self._socket = socket
        self._unpacker = FrameUnpacker(MAX_MESSAGE_BYTES)
        self.counters = self._unpacker.counters
        self._waiting: deque[bytes] = deque()  # completed by one record
        self._unpacked = False  # whether the record on offer is already in `_waiting`

    @property
    def busy(self) -> bool:
        return bool(self._waiting)

    def pull(self, limit: int) -> bytes | None:
        return None

    def offer(self, record: bytes) -> bool:
        """Refuses a record until the socket has taken every message that it completes."""
        if not self._unpacked:
            self._waiting += self._unpacker.feed(record)
        while self._waiting:
            try:
                self._socket.send(self._waiting[0], zmq.NOBLOCK)
            except zmq.Again:
                break
            self.counters.add(len(self._waiting.popleft()))
        self._unpacked = bool(self._waiting)
        return not self._waiting

    def peer_restarted(self) -> None:
        self._unpacker.discard()
        self.counters.dropped += len(self._waiting)
        self._waiting.clear()
        self._unpacked = False

    def close(self) -> None:
        close_socket(self._socket)

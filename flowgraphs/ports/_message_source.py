"""The port that takes messages from producers."""

import time

import zmq

from dstc.blocks.base import NodeName
from dstc.blocks.transport import Socket, SocketLimits, close_socket
from dstc.flowgraphs.ports._frames import FramePacker
from dstc.flowgraphs.ports._messages import (
    MAX_MESSAGE_BYTES,
    RECEIPT,
    UNCONFIRMED_BYTES,
    WAIT_MS,
    MessagePort,
    MessageQueue,
)

# ZeroMQ cuts off the sender of a longer frame unseen, so let far longer ones through to be counted.
SOURCE_LIMITS = SocketLimits(message_bytes=256 << 20, queued_messages=2, block_ms=WAIT_MS)
_QUEUED_BYTES = 1 << 16  # at the source, before the link
_COUNTING_S = 0.5  # for what is left at the end, as a producer may never pause


class MessageSource(MessagePort):
    """Sends what arrives on a PULL socket of node `sender`, and closes the socket at the end."""

    busy = True  # its polls find a restarted peer before a message is lost to it

    def __init__(self, sender: NodeName, socket: Socket) -> None:
        super().__init__(sender, socket)
        self._packer = FramePacker(self._fetch, self._counters)
        self._sent = MessageQueue()  # with no receipt yet; the last may be half sent
        self._confirmed: int | None = None  # None until a receipt; an older peer gives none
        self._forgotten = 0  # sent to such a peer, and no longer kept
        self._token: bytes | None = None  # of a sink that has stopped; empty once it is echoed
        self._quiet = False  # whether the socket's last wait brought nothing
        self._deadline: float | None = None  # once it is closing
        self._thread.start()

    @property
    def settled(self) -> bool:
        """Whether the link has been given all that it can take."""
        empty = self._quiet and not self._queue.messages and not self._packer.busy
        return empty or not self.met or self._token == b""

    def acknowledged(self) -> None:
        """The peer answers for those messages from here on."""
        self._take_back_half()
        self._forgotten = 0
        self._sent.clear()

    def pull(self, limit: int) -> bytes | None:
        self.met = True
        if self._token is None:
            return self._packer.pull(limit)
        if 0 < len(self._token) <= limit:
            token, self._token = self._token, b""
            return token
        return None

    def offer(self, record: bytes) -> bool:
        confirmed = int.from_bytes(record[: RECEIPT.size], "little")
        for _ in range(min(confirmed - (self._confirmed or 0), len(self._sent.messages))):
            self._sent.take()
        self._confirmed = confirmed
        if token := record[RECEIPT.size :]:
            self._token = token
            self._take_back_half()
            while self._sent.messages:
                self._queue.put(message := self._sent.take(last=True), first=True)
                self._counters.count -= 1
                self._counters.bytes -= len(message)
        return True

    def peer_restarted(self) -> None:
        self._end_run("the other node restarted with no receipt for them")
        self.met, self._confirmed, self._token = False, None, None

    def close(self) -> None:
        if self._deadline is None:
            self.stop()
            self._end_run("this node stopped before they were acknowledged")
            with self._queue.changed:
                self._deadline = time.monotonic() + _COUNTING_S
                self._queue.changed.notify()
            self._thread.join()
            close_socket(self._socket)
            more = "" if self._quiet else ", as are any more that its producers had on the way"
            self._drop(self._queue.clear(), f"they were unsent when this node stopped{more}")

    def _end_run(self, reason: str) -> None:
        self._take_back_half()
        self._doubt(self._sent.clear() + self._forgotten, reason)
        self._forgotten = 0

    def _take_back_half(self) -> None:
        if self._packer.abandon() and self._sent.messages:
            self._queue.put(self._sent.take(last=True), first=True)

    def _fetch(self) -> bytes | None:
        while self._confirmed is None and self._sent.bytes >= UNCONFIRMED_BYTES:
            self._sent.take()
            self._forgotten += 1
        if not self._queue.messages or self._sent.bytes >= UNCONFIRMED_BYTES:
            return None
        self._sent.put(message := self._queue.take())
        return message

    def _serve(self) -> None:
        queue = self._queue
        while self._deadline is None or time.monotonic() < self._deadline:
            with queue.changed:
                queue.changed.wait_for(lambda: queue.bytes < _QUEUED_BYTES or self._deadline)
            closing = self._deadline is not None
            try:
                frame = self._socket.recv(copy=False)
            except zmq.Again:
                self._quiet = True
                if closing:
                    return
                continue
            self._quiet = False
            if frame.more:
                while self._socket.recv(copy=False).more:
                    pass
                self._drop(1, "it has several parts; send one part to a message")
            elif len(frame) > MAX_MESSAGE_BYTES:
                self._drop(1, f"it has {len(frame)} bytes, and the limit is {MAX_MESSAGE_BYTES}")
            else:
                queue.put(b"" if closing else frame.bytes)
            del frame  # it may be huge

"""The port that gives messages to consumers."""

import secrets

import zmq

from dstc.blocks.base import NodeName
from dstc.blocks.transport import Socket, SocketLimits, close_socket
from dstc.flowgraphs.ports._frames import FrameUnpacker
from dstc.flowgraphs.ports._messages import (
    MAX_MESSAGE_BYTES,
    RECEIPT,
    UNCONFIRMED_BYTES,
    WAIT_MS,
    MessagePort,
)

SINK_LIMITS = SocketLimits(4096, queued_messages=1, linger_ms=1000, block_ms=WAIT_MS)
_TOKEN_BYTES = 16


class MessageSink(MessagePort):
    """Puts the messages of node `sender` on a PUSH socket, and closes the socket at the end.

    On `stop` it gives consumers what they will take at once, and leaves the rest with the source.
    """

    def __init__(self, sender: NodeName, socket: Socket) -> None:
        super().__init__(sender, socket)
        self._unpacker = FrameUnpacker(MAX_MESSAGE_BYTES, self._counters)
        self._arrived = self._earlier = 0  # messages in all, and from the peer's earlier runs
        self._receipt = b""  # the last one sent
        self._token = secrets.token_bytes(_TOKEN_BYTES)
        self._handed_back = self._refusing = False
        self._thread.start()

    @property
    def busy(self) -> bool:
        return bool(self._queue.messages) or (self.met and self._receipt != self._next_receipt())

    @property
    def settled(self) -> bool:
        """Whether it has stopped, and has told the source where."""
        told = self._receipt.endswith(self._token)
        return not self._thread.is_alive() and (told or not self.met)

    @property
    def awaits_answer(self) -> bool:
        return self.met and not self._handed_back

    def pull(self, limit: int) -> bytes | None:
        self.met = True
        receipt = self._next_receipt()
        if receipt == self._receipt or len(receipt) > limit:
            return None
        self._receipt = receipt
        return receipt

    def offer(self, record: bytes) -> bool:
        # One run of a source that waits for receipts never fills the queue so far.
        self._refusing = self._queue.bytes > 2 * UNCONFIRMED_BYTES and not self._stopping
        if record == self._token:
            self._handed_back = True
        elif self._refusing:
            return False
        else:
            for message in self._unpacker.feed(record):
                self._arrived += 1
                self._queue.put(message)
        return True

    def peer_restarted(self) -> None:
        reason = "the other node restarted in the middle of it"
        if self._refusing:
            reason = "the other node restarted while the queue was full; more may be lost"
        self._drop(self._unpacker.discard() or self._refusing, reason)
        self.met = self._handed_back = self._refusing = False
        self._earlier, self._receipt = self._arrived, b""

    def close(self) -> None:
        self.stop()
        self._thread.join()
        close_socket(self._socket)
        left = self._queue.clear() + self._unpacker.discard()
        if self._handed_back:
            left = min(left, max(self._earlier - self._counters.count, 0))
        self._drop(left, "no consumer had taken them when this node stopped")

    def _next_receipt(self) -> bytes:
        token = b"" if self._thread.is_alive() else self._token  # first: the count is then final
        return RECEIPT.pack(max(self._counters.count - self._earlier, 0)) + token

    def _serve(self) -> None:
        queue, counters, peers = self._queue, self._counters, self._socket.peers
        departures = 0
        while True:
            with queue.changed:
                queue.changed.wait_for(lambda: queue.messages or self._stopping, WAIT_MS / 1000)
            if departures != peers.left:  # ZeroMQ does not say how many it had read
                departures = peers.left
                self._doubt(
                    counters.count - counters.unconfirmed,
                    "a consumer disconnected, and took with it any that it had not read",
                )
            try:
                if queue.messages:
                    self._socket.send(queue.messages[0])
                    counters.add(len(queue.take()))
                    continue
            except zmq.Again:
                pass
            if self._stopping:
                return

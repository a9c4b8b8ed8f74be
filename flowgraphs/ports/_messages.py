"""The ports that carry ZeroMQ messages: a PULL socket at one node, a PUSH socket at the other.

The source keeps each message until the sink's receipt says that a consumer was given it. So a
sink that stops can hand the rest back, and what a killed one may have taken with it is counted.
A thread serves each socket, so that messages wait here, where they can be counted, not in ZeroMQ.
"""

import logging
import struct
import threading
from abc import ABC, abstractmethod
from collections import deque
from dataclasses import dataclass

from dstc.blocks.base import NodeName
from dstc.blocks.transport import Socket
from dstc.flowgraphs.ports._channels import MESSAGES_FROM
from dstc.flowgraphs.ports._frames import FrameCounters

_log = logging.getLogger(__name__)

MAX_MESSAGE_BYTES = 1 << 20
WAIT_MS = 100  # a socket that is silent or full for this long has nobody at work behind it
UNCONFIRMED_BYTES = 2 << 20  # more than the link's window holds
_OVERHEAD_BYTES = 64  # what an empty message costs to keep
RECEIPT = struct.Struct("<Q")  # the messages given to consumers; the last one adds a token


@dataclass(slots=True)
class MessageCounters(FrameCounters):
    unconfirmed: int = 0  # given to a node or consumer that went away, perhaps without them
    wrong_peers: int = 0


class MessageQueue:
    """Messages in order, for two threads."""

    def __init__(self) -> None:
        self.messages: deque[bytes] = deque()
        self.bytes = 0
        self.changed = threading.Condition()

    def put(self, message: bytes, *, first: bool = False) -> None:
        with self.changed:
            (self.messages.appendleft if first else self.messages.append)(message)
            self.bytes += len(message) + _OVERHEAD_BYTES
            self.changed.notify()

    def take(self, *, last: bool = False) -> bytes:
        with self.changed:
            message = self.messages.pop() if last else self.messages.popleft()
            self.bytes -= len(message) + _OVERHEAD_BYTES
            self.changed.notify()
            return message

    def clear(self) -> int:
        """How many there were."""
        with self.changed:
            count, self.bytes = len(self.messages), 0
            self.messages.clear()
            return count


class MessagePort(ABC):
    """After `stop`, keep the link running until it is `settled`, and only then close it."""

    def __init__(self, sender: NodeName, socket: Socket) -> None:
        self.channel = MESSAGES_FROM[sender]
        self.met = False  # whether this run of the peer has the other port
        self._stopping = False
        self._counters = MessageCounters()
        self._counting = threading.Lock()
        self._socket, self._queue = socket, MessageQueue()
        self._thread = threading.Thread(target=self._serve, daemon=True)

    @property
    def counters(self) -> MessageCounters:
        self._counters.wrong_peers = self._socket.peers.wrong
        return self._counters

    @property
    @abstractmethod
    def settled(self) -> bool: ...

    @property
    def awaits_answer(self) -> bool:
        """Whether the peer has yet to say that it keeps what this port could not deliver."""
        return False

    def acknowledged(self) -> None:  # noqa: B027
        """The link has delivered all that was pulled, and will pull no more."""

    def stop(self) -> None:
        """The node is about to end."""
        with self._queue.changed:
            self._stopping = True
            self._queue.changed.notify()

    @abstractmethod
    def _serve(self) -> None: ...

    def _drop(self, count: int, reason: str) -> None:
        with self._counting:
            before = self._counters.dropped
            total = self._counters.dropped = before + count
        if total.bit_length() > before.bit_length() or (count and self._stopping):  # ever rarer
            _log.warning("dropped %d message(s), %d so far: %s", count, total, reason)

    def _doubt(self, count: int, reason: str) -> None:
        if count:
            self._counters.unconfirmed += count
            _log.warning("up to %d message(s) may be lost: %s", count, reason)

"""The two halves of selective-repeat ARQ, for a path that loses packets but keeps their order.

A segment is the records of one packet. Sequence numbers and stamps count without limit here,
and wrap only on the wire.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

from dstc.blocks.link._wire import SEQUENCE_MODULUS, STAMP_MODULUS, WINDOW, Ack, Record

# When the window is full, each copy in flight moves a segment this many places back in the queue.
_PLACES_PER_COPY = 32


@dataclass(slots=True)
class Segment:
    """Records that wait for their acknowledgement."""

    sequence: int
    records: tuple[Record, ...]
    stamp: int = 0  # of the packet that last carried it
    cycle: int = 0  # when that packet left
    copies: int = 0  # sent since it was last known to be lost


class SendWindow:
    """Keeps up to WINDOW segments until they are acknowledged, and picks which to send again."""

    def __init__(self) -> None:
        self.stamp = 0  # of the newest packet sent
        self._base = 0  # the oldest segment that the peer has not handed to its ports
        self._next = 0
        self._unacked: dict[int, Segment] = {}  # in order of sequence

    @property
    def empty(self) -> bool:
        """Whether the peer's ports have taken everything."""
        return self._next == self._base

    @property
    def full(self) -> bool:
        """Whether the peer has no room for a new segment."""
        return self._next - self._base == WINDOW

    def add(self, records: tuple[Record, ...]) -> Segment:
        """Number a new segment. The window must not be full."""
        segment = self._unacked[self._next] = Segment(self._next, records)
        self._next += 1
        return segment

    def note_sent(self, segment: Segment | None, cycle: int) -> None:
        """Advance the stamp for a packet that carries `segment`, or only an ack."""
        self.stamp += 1
        if segment is not None:
            segment.stamp, segment.cycle = self.stamp, cycle
            segment.copies += 1

    def acknowledge(self, ack: Ack) -> None:
        """Free what arrived. Whatever else left before the newest packet heard is lost."""
        base = self._base + (ack.base - self._base) % SEQUENCE_MODULUS
        if base > self._next:
            return
        self._base = base
        heard = self.stamp - (self.stamp - ack.stamp) % STAMP_MODULUS
        for sequence, segment in list(self._unacked.items()):
            if sequence < base or ack.held >> (sequence - base) & 1:
                del self._unacked[sequence]
            elif segment.stamp <= heard:
                segment.copies = 0

    def lost(self) -> Segment | None:
        """The oldest segment with no copy in flight."""
        return next((segment for segment in self._unacked.values() if not segment.copies), None)

    def overdue(self, cycle: int) -> Segment | None:
        """The oldest segment that was last sent in or before `cycle`."""
        return next((segment for segment in self._unacked.values() if segment.cycle <= cycle), None)

    def blocking(self) -> Segment | None:
        """The segment most likely to hold a full window shut: an old one with few copies."""
        return min(
            self._unacked.values(),
            key=lambda segment: segment.sequence + _PLACES_PER_COPY * segment.copies,
            default=None,
        )


class ReceiveWindow:
    """Holds up to WINDOW segments, and hands their records on once each and in order."""

    def __init__(self) -> None:
        self.stamp = 0  # of the newest packet heard
        self._base = 0
        self._held = 0  # bit i: segment base + i is in _segments
        self._segments: dict[int, deque[Record]] = {}

    @property
    def empty(self) -> bool:
        """Whether no record waits for a port or for an earlier segment."""
        return not self._segments

    @property
    def ack(self) -> Ack:
        """The state to report to the sender."""
        return Ack(self._base, self._held, self.stamp)

    def add(self, sequence: int, records: tuple[Record, ...]) -> bool:
        """Keep a segment; False if it has come before."""
        offset = (sequence - self._base) % SEQUENCE_MODULUS
        if offset >= WINDOW or self._held >> offset & 1:
            return False
        self._held |= 1 << offset
        self._segments[self._base + offset] = deque(records)
        return True

    def deliver(self, offer: Callable[[Record], bool]) -> bool:
        """Offer records in order up to a gap or a refusal; True if the window moved."""
        start = self._base
        while records := self._segments.get(self._base):
            if not offer(records[0]):
                break
            records.popleft()
            if not records:
                del self._segments[self._base]
                self._base += 1
                self._held >>= 1
        return self._base != start

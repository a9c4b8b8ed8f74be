"""The two halves of selective-repeat ARQ, for a path that loses packets but keeps their order.

A segment is a run of records, and travels in as many pieces as the packets of the moment need.
Sequence numbers and stamps count without limit here, and wrap only on the wire.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

from dstc.blocks.link._wire import (
    SEQUENCE_MODULUS,
    STAMP_MODULUS,
    WINDOW,
    Ack,
    Piece,
    Record,
    join_records,
    split_records,
)

# When the window is full, each copy in flight moves a segment this many places back in the queue.
_PLACES_PER_COPY = 32
_EARLY_COPIES = 2  # of a segment that is not known to be lost, where there is room to spare


@dataclass(slots=True)
class Segment:
    """Records that wait for their acknowledgement."""

    sequence: int
    data: bytes
    stamp: int = 0  # of the packet that last carried it
    cycle: int = 0  # when that packet left
    copies: int = 0  # sent since it was last known to be lost
    offset: int = 0  # how many bytes of the next copy have left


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
        segment = self._unacked[self._next] = Segment(self._next, join_records(records))
        self._next += 1
        return segment

    def cut(self, segment: Segment, room: int, cycle: int) -> Piece:
        """The next piece of `segment`, of up to `room` bytes, for the packet after `stamp`."""
        data = segment.data[segment.offset : segment.offset + room]
        piece = Piece(segment.sequence, segment.offset, len(segment.data), data)
        segment.offset = (segment.offset + len(data)) % len(segment.data)
        segment.stamp, segment.cycle = self.stamp + 1, cycle
        segment.copies += not segment.offset
        return piece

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
        """The oldest segment with no whole copy in flight, or with one that is half sent."""
        return next(
            (each for each in self._unacked.values() if each.offset or not each.copies), None
        )

    def overdue(self, cycle: int) -> Segment | None:
        """The oldest segment that was last sent in or before `cycle`."""
        return next((segment for segment in self._unacked.values() if segment.cycle <= cycle), None)

    def unsure(self, cycle: int, recent_cycles: int) -> list[Segment]:
        """The recent segments that are due an early copy in `cycle`, those with the fewest first.

        Each copy waits longer than the last, since a fade outlasts a packet.
        """
        due = (
            segment
            for segment in self._unacked.values()
            if 0 < segment.copies <= min(_EARLY_COPIES, cycle - segment.cycle)
            and cycle - segment.cycle <= recent_cycles
        )
        return sorted(due, key=lambda segment: segment.copies)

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
        self._partial: dict[int, tuple[bytearray, int]] = {}  # bit i: byte i has arrived

    @property
    def empty(self) -> bool:
        """Whether no record waits for a port or for an earlier segment."""
        return not self._segments

    @property
    def ack(self) -> Ack:
        """The state to report to the sender."""
        return Ack(self._base, self._held, self.stamp)

    def add(self, piece: Piece, take_early: Callable[[Record], bool]) -> bool:
        """Keep a piece; False if its whole segment has come before.

        Once the segment is whole, the records that `take_early` declines wait for their turn.
        """
        place = (piece.sequence - self._base) % SEQUENCE_MODULUS
        if place >= WINDOW or self._held >> place & 1:
            return False
        if (data := self._assemble(self._base + place, piece)) is not None:
            self._held |= 1 << place
            waiting = (record for record in split_records(data) or () if not take_early(record))
            self._segments[self._base + place] = deque(waiting)
        return True

    def deliver(self, offer: Callable[[Record], bool]) -> bool:
        """Offer records in order up to a gap or a refusal; True if the window moved."""
        start = self._base
        while (records := self._segments.get(self._base)) is not None:
            while records and offer(records[0]):
                records.popleft()
            if records:
                break
            del self._segments[self._base]
            self._base += 1
            self._held >>= 1
        return self._base != start

    def _assemble(self, sequence: int, piece: Piece) -> bytes | None:
        """The segment's bytes, once all are there. Pieces of different copies may overlap."""
        partial = self._partial.pop(sequence, None)
        if piece.whole:
            return piece.data
        data, arrived = partial or (bytearray(piece.size), 0)
        data[piece.offset : piece.offset + len(piece.data)] = piece.data
        arrived |= ((1 << len(piece.data)) - 1) << piece.offset
        if arrived.bit_count() >= piece.size:
            return bytes(data)
        self._partial[sequence] = data, arrived
        return None

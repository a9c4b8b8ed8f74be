"""Flow control for each channel, so that a stalled or missing port holds up no other."""

from collections import deque
from collections.abc import Mapping

from dstc.blocks.link._port import Port
from dstc.blocks.link._wire import RECORD_OVERHEAD, Record

CONTROL_CHANNEL = 0
MAX_CHANNEL = 127
_PAUSED = 0x80  # added to a channel's number in a control record


class _Inbox:
    """The records that one port has refused so far."""

    def __init__(self, port: Port) -> None:
        self.size = 0  # bytes, as on the wire
        self._port = port
        self._records: deque[bytes] = deque()

    def add(self, record: bytes) -> None:
        self._records.append(record)
        self.size += RECORD_OVERHEAD + len(record)

    def flush(self) -> None:
        while self._records and self._port.offer(self._records[0]):
            self.size -= RECORD_OVERHEAD + len(self._records.popleft())


class FlowControl:
    """Hands one run of the peer's records to the ports, and trades lists of ports with it.

    A port that refuses a record is listed as paused. Up to `inbox_bytes` that are already on
    their way wait here for it.
    """

    def __init__(self, ports: Mapping[int, Port], inbox_bytes: int) -> None:
        self.peer_channels: frozenset[int] | None = None  # None until the peer has listed them
        self.open_channels: frozenset[int] = frozenset()  # those that the peer has not paused
        self._inboxes = {channel: _Inbox(port) for channel, port in ports.items()}
        self.inbox_bytes = inbox_bytes
        self._announced: Record | None = None

    @property
    def empty(self) -> bool:
        """Whether no record waits for its port."""
        return not any(inbox.size for inbox in self._inboxes.values())

    def listing(self) -> Record:
        """The list of this node's channels."""
        listed = (channel | _PAUSED * bool(inbox.size) for channel, inbox in self._inboxes.items())
        return Record(CONTROL_CHANNEL, bytes((CONTROL_CHANNEL, *listed)))

    def announcement(self) -> Record | None:
        """The listing, if it is not the one announced last time."""
        if (listing := self.listing()) == self._announced:
            return None
        self._announced = listing
        return listing

    def take(self, record: Record) -> bool:
        """Pass a record on or keep it; False if its inbox is full."""
        if record.channel == CONTROL_CHANNEL:
            self.peer_channels = frozenset(entry & MAX_CHANNEL for entry in record.data)
            self.open_channels = self.peer_channels.intersection(record.data)
        elif inbox := self._inboxes.get(record.channel):
            if inbox.size >= self.inbox_bytes:
                return False
            inbox.add(record.data)
            inbox.flush()
        return True

    def flush(self) -> None:
        """Offer the waiting records again."""
        for inbox in self._inboxes.values():
            inbox.flush()

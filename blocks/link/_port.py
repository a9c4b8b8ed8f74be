"""The sources and sinks of data, and how they share one stream of records."""

from collections.abc import Container, Sequence
from typing import Protocol, runtime_checkable

from dstc.blocks.link._wire import RECORD_OVERHEAD, Record


class Port(Protocol):
    """Exchanges records with the port on the same channel of the peer. No method may block.

    Records hold at least one byte, and arrive once, whole and in order until the peer restarts.
    A port splits longer messages itself.
    """

    @property
    def channel(self) -> int:
        """The channel number, 1 to 127."""

    @property
    def busy(self) -> bool:
        """Whether it has a record to send, or waits for one from the peer."""

    def pull(self, limit: int) -> bytes | None:
        """The next record, or None if there is none of at most `limit` bytes.

        Ports take turns at an empty segment, where `limit` is at least 444. A port is asked only
        while the peer has a port on its channel, and has not paused it.
        """

    def offer(self, record: bytes) -> bool:
        """Take a record. False pauses this channel, and it is offered again each cycle."""

    def peer_restarted(self) -> None:
        """The peer is a new process, and records in flight either way are gone."""

    def close(self) -> None:
        """Release whatever the port holds."""


@runtime_checkable
class DatagramPort(Port, Protocol):
    """A port whose records lose their worth with time, and which orders them itself.

    Each record is offered once, as soon as it arrives, so a lost segment holds up no other. While
    the peer does not answer, the port is asked for nothing, and can drop what grows stale.
    """

    @property
    def fallback(self) -> Port:
        """Carries the same data in order, on another channel, if the peer lacks this one."""


class Multiplexer:
    """Fills packets from the ports. Those with data take turns at first pick of a packet."""

    def __init__(self, ports: Sequence[Port]) -> None:
        self._queue = list(ports)

    def pull(self, channels: Container[int], first: Record | None, room: int) -> tuple[Record, ...]:
        """Up to `room` bytes of records: `first`, if any, then those of the ports on `channels`."""
        records: list[Record] = []
        used = RECORD_OVERHEAD + len(first.data) if first else 0
        limit = room - used - RECORD_OVERHEAD
        for port in [port for port in self._queue if port.channel in channels]:
            while limit > 0 and (data := port.pull(limit)):
                if not records:
                    self._queue.remove(port)
                    self._queue.append(port)
                records.append(Record(port.channel, data))
                limit -= RECORD_OVERHEAD + len(data)
        return (first, *records) if first else tuple(records)

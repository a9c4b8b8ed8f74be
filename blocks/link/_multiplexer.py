"""Shares one stream of records between several ports."""

from collections.abc import Container, Sequence

from dstc.blocks.link._port import Port
from dstc.blocks.link._wire import RECORD_OVERHEAD, Record


class Multiplexer:
    """Fills packets from the ports. Those with data take turns at first pick of a packet."""

    def __init__(self, ports: Sequence[Port], payload_bytes: int) -> None:
        self._queue = list(ports)
        self._payload_bytes = payload_bytes

    def pull(self, channels: Container[int], first: Record | None) -> tuple[Record, ...]:
        """The records of one packet: `first`, if any, then those of the ports on `channels`."""
        records: list[Record] = []
        used = RECORD_OVERHEAD + len(first.data) if first else 0
        limit = self._payload_bytes - used - RECORD_OVERHEAD
        for port in [port for port in self._queue if port.channel in channels]:
            while limit > 0 and (data := port.pull(limit)):
                if not records:
                    self._queue.remove(port)
                    self._queue.append(port)
                records.append(Record(port.channel, data))
                limit -= RECORD_OVERHEAD + len(data)
        return (first, *records) if first else tuple(records)

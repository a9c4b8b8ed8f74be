"""Shares one stream of records between several ports."""

from collections.abc import Sequence

from dstc.blocks.link._port import Port
from dstc.blocks.link._wire import RECORD_OVERHEAD, Record


class Multiplexer:
    """Fills packets from the ports. Those with data take turns at first pick of a packet."""

    def __init__(self, ports: Sequence[Port], payload_bytes: int) -> None:
        self._queue = list(ports)
        self._payload_bytes = payload_bytes

    def pull(self) -> tuple[Record, ...]:
        """The records of one packet; none if no port has any."""
        records: list[Record] = []
        limit = self._payload_bytes - RECORD_OVERHEAD
        for port in tuple(self._queue):
            while limit > 0 and (data := port.pull(limit)):
                if not records:
                    self._queue.remove(port)
                    self._queue.append(port)
                records.append(Record(port.channel, data))
                limit -= RECORD_OVERHEAD + len(data)
        return tuple(records)

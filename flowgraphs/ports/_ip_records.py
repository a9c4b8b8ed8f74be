"""IP packets as records that may arrive in any order, and are put in order within each flow."""

import struct
from collections import Counter, defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field

from dstc.flowgraphs.ports._frames import FrameCounters
from dstc.flowgraphs.ports._ip_flows import FLOWS

MAX_IP_BYTES = 65535

_LABEL = struct.Struct("<I")  # from the lowest bit: the flow, _ENDS_PACKET, the record's number
_ENDS_PACKET = FLOWS
_NUMBER_UNIT = 2 * FLOWS
_NUMBERS = (1 << 32) // _NUMBER_UNIT  # more than the records that the ARQ's window can hold


class FlowPacker:
    """Makes records of what `fetch` gives: a flow and a packet, or None. It holds one at most."""

    def __init__(
        self, fetch: Callable[[], tuple[int, bytes] | None], counters: FrameCounters
    ) -> None:
        self._fetch, self._counters = fetch, counters
        self._numbers: Counter[int] = Counter()  # of each flow's next record
        self._flow, self._packet, self._offset = 0, b"", 0

    def pull(self, limit: int) -> bytes | None:
        """A packet, or as much of one as fits in `limit` bytes."""
        if limit <= _LABEL.size:
            return None
        if not self._packet:
            if (fetched := self._fetch()) is None:
                return None
            (self._flow, self._packet), self._offset = fetched, 0
        data = self._packet[self._offset : self._offset + limit - _LABEL.size]
        self._offset += len(data)
        label = self._flow + self._numbers[self._flow] % _NUMBERS * _NUMBER_UNIT
        self._numbers[self._flow] += 1
        if self._offset == len(self._packet):
            self._counters.add(len(self._packet))
            label, self._packet = label + _ENDS_PACKET, b""
        return _LABEL.pack(label) + data

    def restart(self) -> None:
        """Number from 0 again, and drop a half-sent packet."""
        self._counters.dropped += bool(self._packet)
        self._packet = b""
        self._numbers.clear()


@dataclass(slots=True)
class _Arrivals:
    number: int = 0  # of the record that is awaited
    begun: bytes = b""  # of a packet
    early: dict[int, tuple[bytes, bool]] = field(default_factory=dict)  # data, and if it ends one


class FlowUnpacker:
    """Finds the packets in records. A missing record holds up only those of its own flow."""

    def __init__(self, counters: FrameCounters) -> None:
        self._counters = counters
        self._flows: defaultdict[int, _Arrivals] = defaultdict(_Arrivals)

    def feed(self, record: bytes) -> list[bytes]:
        """The packets that `record` completes or frees. The caller counts them."""
        if len(record) <= _LABEL.size:
            self._counters.dropped += 1
            return []
        (label,) = _LABEL.unpack_from(record)
        flow, packets = self._flows[label % FLOWS], []
        flow.early[label // _NUMBER_UNIT] = record[_LABEL.size :], bool(label & _ENDS_PACKET)
        while flow.number in flow.early:
            data, ends_packet = flow.early.pop(flow.number)
            flow.number = (flow.number + 1) % _NUMBERS
            flow.begun = (flow.begun + data)[: MAX_IP_BYTES + 1]
            if ends_packet:
                if len(flow.begun) <= MAX_IP_BYTES:
                    packets.append(flow.begun)
                else:
                    self._counters.dropped += 1
                flow.begun = b""
        return packets

    def restart(self) -> None:
        """Drop what is half received, or waits for a record that will now never come."""
        for flow in self._flows.values():
            waiting = sum(ends_packet for _, ends_packet in flow.early.values())
            self._counters.dropped += max(waiting, bool(flow.begun))
        self._flows.clear()

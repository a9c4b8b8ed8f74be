"""The queue in which IP packets wait for the link: FQ-CoDel (RFC 8290), with a limit on age.

It departs from the RFC in that a datagram's fragments stay or go together, that a burst which is
only draining is left alone, and that it marks nothing for ECN.
"""

import math
from collections import deque
from dataclasses import dataclass, field

from dstc.flowgraphs.ports._frames import FrameCounters
from dstc.flowgraphs.ports._ip_flows import Classifier

MAX_BYTES = 1 << 20
_MAX_AGE_S, _MAX_AGE_ROUND_TRIPS = 2.0, 8  # whichever is longer
_QUANTUM_BYTES = 1500
# In round trips of the link. A resent segment stalls its flow for one, after which TCP sends a
# round trip's worth at once. The RFC's 5% and 100% would take each such burst for congestion.
# Chosen with one CUBIC connection at 7% loss; `benchmarks/tunnel.py` shows their effect.
_TARGET, _INTERVAL = 1.5, 4.0


@dataclass(slots=True)
class QueueCounters(FrameCounters):
    """`dropped` is the sum of the causes below, and of what a stop or a restart cut off."""

    dropped_stale: int = 0
    dropped_full: int = 0
    dropped_to_slow_sender: int = 0
    dropped_by_kernel: int = 0
    queued_bytes: int = 0


@dataclass(slots=True)
class _Datagram:
    name: bytes | None  # if it is in fragments
    since: float  # when it came, or when a fragment last left
    packets: list[bytes]
    begun: bool = False


@dataclass(slots=True)
class _Flow:
    number: int
    datagrams: deque[_Datagram] = field(default_factory=deque)
    size: int = 0  # bytes
    listed: bool = False  # as new or as old
    credit: int = 0  # bytes
    late_since: float | None = None  # from when every datagram has waited over the target
    dropping: bool = False
    drops: int = 0  # which sets their pace
    first_drops: int = 0  # with which the last spell of dropping began
    next_drop: float = -math.inf


class IpQueue:
    """Serves the flows in turn, and first those that have just begun. Times are in seconds."""

    def __init__(self, round_trip_s: float) -> None:
        self.counters = QueueCounters()
        self._target, self._interval = _TARGET * round_trip_s, _INTERVAL * round_trip_s
        self._max_age = max(_MAX_AGE_S, _MAX_AGE_ROUND_TRIPS * round_trip_s)
        self._classifier = Classifier()
        self._flows: dict[int, _Flow] = {}
        self._new: deque[_Flow] = deque()
        self._old: deque[_Flow] = deque()

    def push(self, packet: bytes, now: float) -> None:
        """Add a packet. If there is no room, the largest flow loses its oldest."""
        number, name = self._classifier.classify(packet)
        flow = self._flows.get(number) or self._flows.setdefault(number, _Flow(number))
        if name is not None and flow.datagrams and flow.datagrams[-1].name == name:
            flow.datagrams[-1].packets.append(packet)
        else:
            flow.datagrams.append(_Datagram(name, now, [packet]))
        self._resize(flow, len(packet))
        if not flow.listed:
            flow.listed, flow.credit = True, _QUANTUM_BYTES
            self._new.append(flow)
        while self.counters.queued_bytes > MAX_BYTES:
            largest = max((*self._new, *self._old), key=lambda each: each.size)
            self.counters.dropped_full += self._drop(largest)

    def pop(self, now: float) -> tuple[int, bytes] | None:
        """The next packet to send, after the number of its flow."""
        while turns := self._new or self._old:
            flow = turns[0]
            if flow.credit <= 0:
                flow.credit += _QUANTUM_BYTES
                self._old.append(turns.popleft())
            elif (packet := self._take(flow, now)) is not None:
                flow.credit -= len(packet)
                return flow.number, packet
            elif turns is self._new:  # or a flow could stay new for ever, and starve the old
                self._old.append(turns.popleft())
            else:
                turns.popleft().listed = False
        return None

    def expire(self, now: float) -> None:
        """Drop whatever is too old."""
        for flow in (*self._new, *self._old):
            self._expire(flow, now)

    def clear(self) -> None:
        for flow in self._flows.values():
            while flow.datagrams:
                self._drop(flow)

    def _expire(self, flow: _Flow, now: float) -> None:
        while flow.datagrams and now - flow.datagrams[0].since > self._max_age:
            self.counters.dropped_stale += self._drop(flow)

    def _take(self, flow: _Flow, now: float) -> bytes | None:
        self._expire(flow, now)
        if not flow.datagrams:
            flow.late_since, flow.dropping = None, False
            return None
        while not flow.datagrams[0].begun and self._drop_is_due(flow, now):
            self.counters.dropped_to_slow_sender += self._drop(flow)
        datagram = flow.datagrams[0]
        packet, datagram.begun, datagram.since = datagram.packets.pop(0), True, now
        if not datagram.packets:
            flow.datagrams.popleft()
        self._resize(flow, -len(packet))
        return packet

    def _drop_is_due(self, flow: _Flow, now: float) -> bool:
        """CoDel: once a queue has stood for an interval, drop ever more often until it goes."""
        if now - flow.datagrams[0].since < self._target or len(flow.datagrams) == 1:
            flow.late_since, flow.dropping = None, False
            return False
        if flow.late_since is None:
            flow.late_since = now
        is_fed = flow.datagrams[-1].since > flow.late_since
        if not is_fed or now < (
            flow.next_drop if flow.dropping else flow.late_since + self._interval
        ):
            return False
        if flow.dropping:
            flow.drops += 1
        else:  # it resumes the pace that was last needed, unless that was long ago
            recent = now - flow.next_drop < 16 * self._interval
            flow.drops = flow.first_drops = max(1, (flow.drops - flow.first_drops) * recent)
            flow.dropping, flow.next_drop = True, now
        flow.next_drop += self._interval / math.sqrt(flow.drops)
        return True

    def _drop(self, flow: _Flow) -> int:
        """Drop the flow's oldest datagram, and say how many packets that was."""
        packets = flow.datagrams.popleft().packets
        self._resize(flow, -sum(map(len, packets)))
        self.counters.dropped += len(packets)
        return len(packets)

    def _resize(self, flow: _Flow, change: int) -> None:
        flow.size += change
        self.counters.queued_bytes += change

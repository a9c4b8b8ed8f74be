"""Packet loss and goodput while the link runs.

Stations report at different moments, and packets are always in flight, so their totals cannot be
compared. Each counts its packets by the block of cycles in which they were sent instead.
"""

from collections import Counter, deque
from collections.abc import Sequence

from dstc.flowgraphs.app.monitor._compose import Document
from dstc.flowgraphs.app.monitor._messages import MOST_BLOCKS, PacketCounts

_BLOCK_CYCLES = 32


class Ledger:
    """A station's count of packets, each of which it learns of within `delay_cycles`."""

    def __init__(self, delay_cycles: int) -> None:
        self._delay = delay_cycles
        self._counts: Counter[int] = Counter()
        self._first: int | None = None  # the oldest block that is kept
        self._cycle = 0

    def add(self, cycle: int, packets: int = 1) -> None:
        self._counts[cycle // _BLOCK_CYCLES] += packets

    def reached(self, cycle: int) -> None:
        if self._first is None or cycle < self._cycle:  # the relay has restarted
            self._first = cycle // _BLOCK_CYCLES
            self._counts.clear()
        self._cycle = cycle
        if (first := self._open_block - MOST_BLOCKS) > self._first:
            self._first = first
            self._counts = Counter({key: n for key, n in self._counts.items() if key >= first})

    def closed_blocks(self) -> Document | None:
        if self._first is None:
            return None
        counts = [self._counts[block] for block in range(self._first, self._open_block)]
        return {"first_block": self._first, "counts": counts}

    @property
    def _open_block(self) -> int:
        return (self._cycle - self._delay) // _BLOCK_CYCLES


class LossMeter:
    """Adds up the blocks that a receiver and all its senders have reported."""

    def __init__(self) -> None:
        self._sent = self._arrived = 0
        self._compared = range(0)

    @property
    def loss(self) -> float | None:
        return packet_loss(self._arrived, self._sent) if self._sent else None

    def compare(self, arrived: PacketCounts | None, sent: Sequence[PacketCounts | None]) -> None:
        ledgers = [ledger for ledger in (arrived, *sent) if ledger is not None]
        if len(ledgers) <= len(sent):
            return
        common = range(
            max(ledger.first_block for ledger in ledgers),
            min(ledger.first_block + len(ledger.counts) for ledger in ledgers),
        )
        for block in common:
            if block not in self._compared:
                here, *senders = (ledger.counts[block - ledger.first_block] for ledger in ledgers)
                self._arrived += here
                self._sent += sum(senders)
        self._compared = common


def packet_loss(arrived: int, sent: int) -> float:
    return max(0.0, 1 - arrived / sent) if sent else 0.0


_READINGS = 11  # about two seconds of statuses


class GoodputMeter:
    """Time is counted in cycles, so a link that is slower than real time shows its true rate."""

    def __init__(self) -> None:
        self._readings: deque[tuple[int, int]] = deque(maxlen=_READINGS)

    def note(self, cycle: int, received_bytes: int, *, locked: bool) -> None:
        last_cycle, last_bytes = self._readings[-1] if self._readings else (0, 0)
        if not locked or cycle < last_cycle or received_bytes < last_bytes:  # or after a restart
            self._readings.clear()
        if locked:
            self._readings.append((cycle, received_bytes))

    def bits_per_second(self, cycle_seconds: float) -> float | None:
        if not self._readings:
            return None
        (first, before), (last, now) = self._readings[0], self._readings[-1]
        return 8 * (now - before) / ((last - first) * cycle_seconds) if last > first else None

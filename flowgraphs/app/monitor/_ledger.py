"""Packet loss, goodput and bit errors while the link runs.

Stations report at different moments, and packets are always in flight, so their totals cannot be
compared. Each counts its packets by the block of cycles in which they were sent instead.
"""

from collections import deque
from collections.abc import Sequence

from dstc.blocks.base import StationName
from dstc.flowgraphs.app.monitor._compose import Document
from dstc.flowgraphs.app.monitor._messages import MOST_BLOCKS, PacketCounts
from dstc.flowgraphs.scoring import Score, Scoreboard, goodput_bps, total

_BLOCK_CYCLES = 32
_RECENT_BLOCKS = 6  # about a second at 5 MS/s
_READINGS = 11  # about two seconds of statuses


class Ledger:
    """One `field` of a station's `scores`, which it learns of within `delay_cycles`."""

    def __init__(
        self, scores: Scoreboard, station: StationName, field: str, delay_cycles: int = 0
    ) -> None:
        self._counts = scores.series(field, station, block_cycles=_BLOCK_CYCLES)
        self._delay, self._cycle = delay_cycles, 0
        self._first: int | None = None  # the oldest block that is kept

    def reached(self, cycle: int) -> None:
        if self._first is None or cycle < self._cycle:  # the relay has restarted
            self._first = cycle // _BLOCK_CYCLES
            self._counts.clear()
        self._cycle = cycle
        if (first := self._open_block - MOST_BLOCKS) > self._first:
            self._first = first
            for block in [block for block in self._counts if block < first]:
                del self._counts[block]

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
        self._score = Score()
        self._compared = range(0)
        self._recent: deque[Score] = deque(maxlen=_RECENT_BLOCKS)

    @property
    def loss(self) -> float | None:
        return self._score.packet_loss

    @property
    def recent_loss(self) -> float | None:
        return total(self._recent).packet_loss

    def restart(self) -> None:
        """Count from zero. The blocks of the last run that are still reported stay left out."""
        self._score = Score()
        self._recent.clear()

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
                self._recent.append(Score(due=sum(senders), decoded=here))
                self._score = total([self._score, self._recent[-1]])
        self._compared = common


class Slope:
    """How fast one running total has lately grown with another."""

    def __init__(self) -> None:
        self._readings: deque[tuple[int, int]] = deque(maxlen=_READINGS)

    def add(self, x: int, y: int) -> None:
        last_x, last_y = self._readings[-1] if self._readings else (0, 0)
        if x < last_x or y < last_y:  # a restart
            self._readings.clear()
        self._readings.append((x, y))

    @property
    def value(self) -> float | None:
        if not self._readings:
            return None
        (first, before), (last, now) = self._readings[0], self._readings[-1]
        return (now - before) / (last - first) if last > first else None


class GoodputMeter:
    """Time is counted in cycles, so a link that is slower than real time shows its true rate."""

    def __init__(self) -> None:
        self._bytes = Slope()

    def note(self, cycle: int, received_bytes: int, *, locked: bool) -> None:
        if locked:
            self._bytes.add(cycle, received_bytes)
        else:
            self._bytes = Slope()

    def bits_per_second(self, cycle_seconds: float) -> float | None:
        per_cycle = self._bytes.value
        return None if per_cycle is None else goodput_bps(per_cycle, cycle_seconds)

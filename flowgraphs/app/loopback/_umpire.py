"""The parent's part in scoring: it alone sees the records of all three stations."""

import json
import sys
from binascii import a2b_base64, b2a_base64
from collections import defaultdict, deque
from collections.abc import Iterable, Mapping
from typing import Any

import orjson

from dstc.blocks.base import STATIONS, StationName
from dstc.flowgraphs.app.loopback._job import Job
from dstc.flowgraphs.app.shell import Status
from dstc.flowgraphs.scoring import Record, Score, Scoreboard
from dstc.flowgraphs.traces import Line, TraceWriter

# Far more than pass between two statuses, so a node that is this far behind has lost the relay.
_MOST_WAITING_CYCLES = 4096


def encode_records(records: Iterable[Record]) -> bytes:
    """JSON for `Umpire.add_records`."""
    rows = [(r.cycle, tuple(r.score), r.nodes, b2a_base64(r.coded).decode()) for r in records]
    return orjson.dumps(rows)


class Umpire:
    """Scores the cycles that all stations have seen through, so that none has packets in flight.

    With test traffic it writes the relay's trace, to which it adds the bit errors.
    """

    def __init__(self, job: Job) -> None:
        self.scores = Scoreboard()
        folder = None if job.send else job.trace
        self.writer = TraceWriter(folder, "relay", job.provenance) if folder else None
        self._flight_cycles = job.settings.link.lead_cycles + 1  # from the relay to a node
        self._reached = dict.fromkeys(STATIONS, 0)
        self._waiting: dict[int, list[Record]] = defaultdict(list)  # by cycle
        self._lines: deque[Line] = deque()
        self._bits: dict[int, Score] = {}  # of the cycles whose lines are yet to be written

    def add_records(self, station: StationName, rows: Iterable[Any]) -> None:
        for cycle, counts, nodes, coded in rows:
            record = Record(station, cycle, Score(*counts), tuple(nodes), a2b_base64(coded))
            self._waiting[cycle].append(record)

    def add_line(self, line: Line) -> None:
        self._lines.append(line)

    def reached(self, station: StationName, cycle: int) -> None:
        self._reached[station] = cycle
        cycles = self._reached.values()
        self._score(max(min(cycles), max(cycles) - _MOST_WAITING_CYCLES) - self._flight_cycles)

    def finish(self, statuses: Mapping[str, Status], *, cut_short: bool) -> int:
        """Score the rest. Returns the first cycle that does not count."""
        end = sys.maxsize
        if cut_short:
            following = (statuses[name] for name in STATIONS if statuses[name].get("locked", True))
            end = min(status["cycle"] for status in following) - self._flight_cycles
        self._score(end)
        return end

    def with_bits(self, message: str) -> str:
        """The relay's message to the monitor, with its bit errors."""
        document, score = json.loads(message), self.scores["relay"]
        document["status"] |= {"bits": score.bits, "bit_errors": score.errors}
        return json.dumps(document)

    def close(self) -> None:
        if self.writer:
            self._write_lines(self.writer, sys.maxsize)
            self.writer.close()

    def _score(self, end: int) -> None:
        for cycle in [cycle for cycle in self._waiting if cycle < end]:
            for record in self._waiting.pop(cycle):
                self.scores.add(record)
        bits = self.scores.score_bits(end)
        if self.writer:
            self._bits |= bits
            self._write_lines(self.writer, end)

    def _write_lines(self, writer: TraceWriter, end: int) -> None:
        while self._lines and self._lines[0]["cycle"] < end:
            line = self._lines.popleft()
            if (score := self._bits.pop(line["cycle"], Score())).bits:
                line["bits"], line["bit_errors"] = score.bits, score.errors
            writer.write(line)

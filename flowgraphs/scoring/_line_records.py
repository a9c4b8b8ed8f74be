"""Records from the lines of a trace, as they are made or as they are read back."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import TypeAlias

from dstc.blocks.base import NodeName, StationName
from dstc.flowgraphs.scoring._score import SENDERS, Score, total
from dstc.flowgraphs.scoring._scoreboard import Record
from dstc.flowgraphs.traces import Line

_Sink: TypeAlias = Callable[[Record], None]


class LineRecords:
    """Each direction's time runs from the first packet that was sent to the last."""

    def __init__(self) -> None:
        # For each receiver and sender, the nanoseconds that each sink is owed if a packet follows.
        self._pauses: dict[tuple[StationName, NodeName], Counter[_Sink]] = {}

    def add(
        self, lines: Mapping[StationName, Line], sinks: Sequence[_Sink], *, timed: bool = True
    ) -> None:
        """Give `sinks` each station's record of the one cycle that `lines` describe.

        The first line gives the packets' size. Unless `timed`, the cycle counts in no goodput.
        """
        measured = {station: line for station, line in lines.items() if line["measured"]}
        for station, line in measured.items():
            first = next(iter(measured.values()))
            nanoseconds = timed * round(1e9 * line["cycle_seconds"])
            scores = [Score(bits=line["bits"] or 0, errors=line["bit_errors"] or 0)]
            for sender in SENDERS[station]:
                size = timed * (first.get(f"{sender}_payload_bytes") or first["payload_bytes"])
                heard, decoded = (line["packets"][sender][key] for key in ("heard", "decoded"))
                if decoded or _was_sent(sender, line, lines):
                    self._end_pause(station, sender, line["cycle"])
                    packet = Score(due=1, heard=heard, due_bytes=size, nanoseconds=nanoseconds)
                    scores.append(packet._replace(decoded=decoded, decoded_bytes=decoded * size))
                elif (pause := self._pauses.get((station, sender))) is not None:
                    pause.update(dict.fromkeys(sinks, nanoseconds))
            for sink in sinks:
                sink(Record(station, line["cycle"], total(scores)))

    def _end_pause(self, station: StationName, sender: NodeName, cycle: int) -> None:
        pause = self._pauses.setdefault((station, sender), Counter())
        for sink, nanoseconds in pause.items():
            sink(Record(station, cycle, Score(nanoseconds=nanoseconds)))
        pause.clear()


def _was_sent(sender: NodeName, line: Line, lines: Mapping[StationName, Line]) -> bool:
    """The sender's own word, which a replay lacks, or else the receiver's guess in `line`."""
    own = lines.get(sender, line)["packets"][sender]["sent"]
    return bool(line["packets"][sender]["sent"] if own is None else own)

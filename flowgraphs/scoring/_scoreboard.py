"""Counting a link: records of what each station did, and their sums."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from functools import lru_cache
from typing import NamedTuple

from dstc.blocks.base import NODES, STATIONS, NodeName, StationName, other_node
from dstc.blocks.framing import FrameFormat, Mode
from dstc.blocks.link import payload_bytes
from dstc.flowgraphs.node import NodeStep
from dstc.flowgraphs.relay import RelayStep
from dstc.flowgraphs.scoring._score import (
    SENDERS,
    Score,
    compared_bits,
    guessed_bits,
    packed,
    total,
)

_MOST_UNSUMMED = 256  # scores are summed in batches, which costs far less than one by one


class Record(NamedTuple):
    """What `station` did with the packets that the nodes sent in `cycle`."""

    station: StationName
    cycle: int
    score: Score
    nodes: tuple[NodeName, ...] = ()  # whose coded bits `coded` is the XOR of
    coded: bytes = b""  # packed: the relay's hard decisions, or what a node sent


class Scoreboard:
    """Takes records in any order. Packets count at once, and the relay's bits when told to."""

    def __init__(self) -> None:
        self._scores = {station: [Score()] for station in STATIONS}
        self._series: dict[StationName, list[tuple[str, int, Counter[int]]]] = defaultdict(list)
        self._coded: dict[int, dict[StationName, Record]] = defaultdict(dict)  # by cycle

    def __getitem__(self, station: StationName) -> Score:
        """It was due what its senders' records say that they sent, or else what its own infer."""
        sent = sum(self._sum(sender).sent for sender in SENDERS[station])
        return total([self._sum(station), Score(due=sent)])

    def series(self, field: str, *stations: StationName, block_cycles: int = 1) -> Counter[int]:
        """One `field` of the scores of `stations`, by block of cycles, kept up from now on."""
        counts: Counter[int] = Counter()
        for station in stations:
            self._series[station].append((field, block_cycles, counts))
        return counts

    def add(self, record: Record) -> None:
        station, cycle, score, _, coded = record
        self._scores[station].append(score)
        if len(self._scores[station]) > _MOST_UNSUMMED:
            self._sum(station)
        for field, block_cycles, counts in self._series[station]:
            if (count := getattr(score, field)) or station == "relay":  # which sees every cycle
                counts[cycle // block_cycles] += count
        if coded:
            self._coded[cycle][station] = record

    def score_bits(self, end: int) -> dict[int, Score]:
        """Count the relay's bits of the cycles before `end`, and return those of each."""
        ended = [cycle for cycle in self._coded if cycle < end]
        scores = {cycle: _relay_bits(self._coded.pop(cycle)) for cycle in ended}
        self._scores["relay"] += scores.values()
        return scores

    def _sum(self, station: StationName) -> Score:
        self._scores[station] = [score := total(self._scores[station])]
        return score


def records_of(
    station: StationName,
    step: RelayStep | NodeStep,
    measured: range,
    frame: FrameFormat | None = None,
) -> Iterator[Record]:
    """In one step a node sends for a later cycle, and receives for an earlier one.

    Only with a `frame` do the records hold the coded bits, which the relay's BER needs.
    """
    if isinstance(step, RelayStep):
        if step.cycle in measured:
            decision = step.uplink.decision
            heard = tuple(arrival.node for arrival in step.uplink.arrivals)
            decoded = len(decision.nodes) * decision.intact
            score = Score(heard=len(heard), decoded=decoded, duty=step.duty)
            coded = packed(decision.llrs < 0) if frame and decision.llrs is not None else b""
            yield Record(station, step.cycle, score, heard, coded)
    elif station != "relay":
        if (burst := step.radiated) and burst.cycle in measured:
            score, coded = Score(sent=int(step.sent is not None), duty=burst.duty), b""
            if frame and step.sent and not (burst.mode.uplink_b or burst.mode.forwards):  # no XOR
                coded = packed(frame.in_mode(burst.mode).packet_code.encode(step.sent.packet))
            yield Record(station, burst.cycle, score, (station,), coded)
        if step.received and step.downlink and step.received.cycle in measured:
            score = _received(step.downlink.mode, other_node(station))
            if step.delivered_bytes is not None:
                score = score._replace(decoded_bytes=step.delivered_bytes)
            yield Record(station, step.received.cycle, score)


@lru_cache(maxsize=4096)  # every cycle asks again
def _received(mode: Mode, sender: NodeName) -> Score:
    return Score(decoded=1, decoded_bytes=payload_bytes(mode, sender))


def _relay_bits(records: Mapping[StationName, Record]) -> Score:
    senders = tuple(node for node in NODES if node in records)
    if not (sent := [records[node].coded for node in senders]):
        return Score()
    if "relay" not in records or records["relay"].nodes != senders:
        return guessed_bits(8 * len(sent[0]))
    return compared_bits(records["relay"].coded, *sent)

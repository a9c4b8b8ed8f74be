"""The relay's bit error rate, scored outside the relay against what the nodes really sent."""

from collections import defaultdict
from collections.abc import Sequence

from dstc.blocks.base import NODES, STATIONS


class BitScorer:
    """Matches, cycle by cycle, the nodes' coded bits with the relay's hard XOR of them.

    If the relay missed a node's burst, it could only have guessed: half the bits count as wrong.
    """

    def __init__(self) -> None:
        self.bits = self.errors = 0
        self._pending: dict[int, dict[str, tuple[Sequence[str], bytes]]] = defaultdict(dict)
        self._reached = dict.fromkeys(STATIONS, 0)

    def add(self, station: str, cycle: int, nodes: Sequence[str], packed_bits: bytes) -> None:
        """`station` sent, or decided on, these bits: the XOR of those of `nodes`."""
        self._pending[cycle][station] = nodes, packed_bits

    def passed(self, station: str, cycle: int) -> None:
        """`station` has no more to say about the cycles before `cycle`."""
        self._reached[STATIONS[STATIONS.index(station)]] = cycle
        complete = min(self._reached.values())
        for done in [pending for pending in self._pending if pending < complete]:
            self._score(self._pending.pop(done))

    def _score(self, reports: dict[str, tuple[Sequence[str], bytes]]) -> None:
        senders = [node for node in NODES if node in reports]
        if not senders:
            return
        count = 8 * len(reports[senders[0]][1])
        self.bits += count
        if "relay" not in reports or list(reports["relay"][0]) != senders:
            self.errors += count // 2
            return
        difference = 0
        for _, packed_bits in reports.values():
            difference ^= int.from_bytes(packed_bits)
        self.errors += difference.bit_count()

"""The relay's bit error rate, scored outside the relay against what the nodes really sent."""

from collections import defaultdict
from collections.abc import Sequence

from dstc.blocks.base import NODES, STATIONS


class BitScorer:
    """Matches, cycle by cycle, the nodes' coded bits with the relay's hard XOR of them.

    If the relay missed a node's burst, it could only have guessed: half the bits count as wrong.
    Each cycle's bits and errors are also put in `by_cycle`, if that is given.
    """

    def __init__(self, by_cycle: dict[int, tuple[int, int]] | None = None) -> None:
        self.bits = self.errors = 0
        self.complete = 0  # the cycles before this one are scored
        self._by_cycle = by_cycle
        self._pending: dict[int, dict[str, tuple[Sequence[str], bytes]]] = defaultdict(dict)
        self._reached = dict.fromkeys(STATIONS, 0)

    def add(self, station: str, cycle: int, nodes: Sequence[str], packed_bits: bytes) -> None:
        """`station` sent, or decided on, these bits: the XOR of those of `nodes`."""
        self._pending[cycle][station] = nodes, packed_bits

    def passed(self, station: str, cycle: int) -> None:
        """`station` has no more to say about the cycles before `cycle`."""
        self._reached[STATIONS[STATIONS.index(station)]] = cycle
        self.complete = min(self._reached.values())
        for done in [pending for pending in self._pending if pending < self.complete]:
            bits, errors = _score(self._pending.pop(done))
            self.bits, self.errors = self.bits + bits, self.errors + errors
            if bits and self._by_cycle is not None:
                self._by_cycle[done] = bits, errors


def _score(reports: dict[str, tuple[Sequence[str], bytes]]) -> tuple[int, int]:
    senders = [node for node in NODES if node in reports]
    if not senders:
        return 0, 0
    count = 8 * len(reports[senders[0]][1])
    if "relay" not in reports or list(reports["relay"][0]) != senders:
        return count, count // 2
    difference = 0
    for _, packed_bits in reports.values():
        difference ^= int.from_bytes(packed_bits)
    return count, difference.bit_count()

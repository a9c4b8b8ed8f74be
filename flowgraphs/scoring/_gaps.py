"""Telling a lost packet from one that was never sent, with only what a receiver hears."""

import sys
from collections import deque
from collections.abc import Iterator

from dstc.blocks.base import NODES, NodeName
from dstc.blocks.ofdm import LONGEST_PIPELINE
from dstc.flowgraphs.traces import Line

_MOST_HELD_CYCLES = 512  # a sender that is missing for longer has left
_PATIENCE_CYCLES = 32  # beyond a round trip; then the relay drops a silent node, which stops


class Gaps:
    """Holds a station's lines until it can tell whether a missing sender had faded or stopped.

    A packet that was due counts as sent once its sender is known to have run on after it.
    """

    def __init__(self, pipeline_cycles: int, *, full_load: bool) -> None:
        self._pipeline, self._full_load = pipeline_cycles, full_load
        self._patience = _PATIENCE_CYCLES + 2 * pipeline_cycles
        self._held: deque[Line] = deque()
        self._due: dict[NodeName, deque[Line]] = {node: deque() for node in NODES}
        self._expected = dict.fromkeys(NODES, range(0))  # the cycles in which each should send
        self._joined: dict[NodeName, int] = {}  # the cycle in which it did, until its first packet

    def add(self, line: Line) -> None:
        self._held.append(line)

    def missing(self, node: NodeName, line: Line) -> None:
        """Nothing came from `node` in the cycle of `line`."""
        if line["cycle"] in self._expected[node] and node in line["senders"]:
            self._due[node].append(line)

    def uplink(self, node: NodeName, line: Line) -> None:
        """The relay heard a burst of `node`, with or without a packet."""
        self._ran_until(node, cycle := line["cycle"])
        if node in line["senders"]:
            sending = self._full_load or line["packets"][node]["heard"]
            self._expected[node] = range(cycle, cycle + 1 + sending * self._patience)

    def downlink(self, peer: NodeName, line: Line, *, joined: bool) -> None:
        """A node heard the relay, which says whether its `peer` has `joined`.

        Short of full load, it takes the downlinks that it misses to be like the last one heard.
        """
        cycle, heard = line["cycle"], line["packets"][peer]["heard"]
        if heard and peer in self._joined:  # it had not started
            self._due[peer].clear()
        if heard or (joined and not self._full_load):
            self._ran_until(peer, cycle)
        elif self._full_load:
            self.missing(peer, line)
        if not joined or (peer in line["senders"] and not self._full_load):
            self._expected[peer] = range(0)
            self._joined.pop(peer, None)
        elif self._full_load:
            self._await(peer, cycle, heard=heard)
        if heard and joined:
            self._expected[peer] = range(cycle, sys.maxsize)

    def expect(self, node: NodeName, cycles: range) -> None:
        self._expected[node] = cycles

    def covered(self, cycles: range) -> None:
        """Another signal hid these `cycles`, so their silence does not mean that a node stopped."""
        for node, due in self._due.items():
            for line in due:
                if line["cycle"] in cycles:
                    line["packets"][node]["sent"] = True

    def end(self, cycle: int) -> None:
        """The run ended with `cycle`."""
        for peer in self._joined:  # nothing ever came from it
            self._ran_until(peer, cycle - self._patience)
        self._expected, self._joined = dict.fromkeys(NODES, range(0)), {}

    def settled(self, *, at_end: bool = False) -> Iterator[Line]:
        """The lines that can wait no longer, or need not."""
        while self._held:
            waiting = [due for due in self._due.values() if due and due[0] is self._held[0]]
            if waiting and not at_end and len(self._held) <= _MOST_HELD_CYCLES:
                return
            for due in waiting:
                due.popleft()
            yield self._held.popleft()

    def _await(self, peer: NodeName, cycle: int, *, heard: bool) -> None:
        """The peer's lead is unknown, so its first packet shows how long the pipeline is."""
        if not self._expected[peer]:  # it has yet to hear that it has joined
            self._expected[peer] = range(cycle + self._pipeline + 1, sys.maxsize)
            self._joined[peer] = cycle
        if heard and peer in self._joined:
            pipeline = max(self._pipeline, min(cycle - self._joined.pop(peer), LONGEST_PIPELINE))
            self._patience = _PATIENCE_CYCLES + 2 * pipeline
        starting = peer in self._joined
        # Had it stopped for so long, the relay would have dropped it.
        self._ran_until(peer, cycle - max(self._patience, starting * LONGEST_PIPELINE))

    def _ran_until(self, node: NodeName, cycle: int) -> None:
        due = self._due[node]
        while due and due[0]["cycle"] <= cycle:
            due.popleft()["packets"][node]["sent"] = True

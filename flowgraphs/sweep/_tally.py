"""Scoring a stepped link from outside its stations."""

from collections import Counter

import numpy as np

from dstc.blocks._types import NODES, STATIONS, NodeName
from dstc.flowgraphs.loopback._scorer import BitScorer
from dstc.flowgraphs.stations._node import NodeStep
from dstc.flowgraphs.stations._relay import RelayStep


class Tally:
    """What became of the packets that both nodes sent in the `measured` cycles."""

    def __init__(self, measured: range) -> None:
        self.measured = measured
        self.sent = 0
        self.received = dict.fromkeys(NODES, 0)  # by the node that received them
        self.decoded_by_cycle: Counter[int] = Counter()  # packets, by the relay
        self.received_by_cycle: Counter[int] = Counter()
        self.relay_bits = BitScorer()

    def add_node(self, node: NodeName, step: NodeStep) -> None:
        if step.sent and step.sent.cycle in self.measured:
            self.sent += 1
            packed = np.packbits(step.sent.coded).tobytes()
            self.relay_bits.add(node, step.sent.cycle, (node,), packed)
        if step.received and step.received.cycle in self.measured:
            self.received[node] += 1
            self.received_by_cycle[step.received.cycle] += 1

    def add_relay(self, step: RelayStep) -> None:
        if step.cycle not in self.measured:
            return
        denoised = step.uplink.denoised
        self.decoded_by_cycle[step.cycle] = len(denoised.nodes) * denoised.intact
        if denoised.llrs is not None:
            heard = [arrival.node for arrival in step.uplink.arrivals]
            packed = np.packbits(denoised.llrs < 0).tobytes()
            self.relay_bits.add("relay", step.cycle, heard, packed)
        for station in STATIONS:  # the nodes sent before the relay heard
            self.relay_bits.passed(station, step.cycle + 1)

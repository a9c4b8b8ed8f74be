"""The three stations on the emulated air, stepped in one process."""

import numpy as np

from dstc.blocks._types import NODES, other_node
from dstc.blocks.channel._medium import Medium
from dstc.blocks.link._packet import seal
from dstc.flowgraphs.config._load import load_settings
from dstc.flowgraphs.stations._format import LinkFormat
from dstc.flowgraphs.stations._node import Node
from dstc.flowgraphs.stations._relay import Relay
from support.local_air import LocalAir


def link_format(*overrides):
    return LinkFormat(load_settings("ideal", overrides).link)


def random_packet(rng, link, node):
    return seal(rng.bytes(link.packet_code.packet_bytes - 4), node)


class RandomTraffic:
    """A fresh packet each cycle, with no ARQ. A packet is intact only if the peer sent it."""

    def __init__(self, link, node, sent_by, seed):
        self.enabled = True
        self._link, self._node, self._sent_by = link, node, sent_by
        self._rng = np.random.default_rng([seed, NODES.index(node)])

    def next_packet(self):
        if not self.enabled:
            return None
        packet = random_packet(self._rng, self._link, self._node)
        self._sent_by[self._node].add(packet)
        return packet

    def receive(self, packet):
        return packet in self._sent_by[other_node(self._node)]


class Tally:
    """What became of the packets that both nodes sent in the `measured` cycles."""

    def __init__(self, measured):
        self.measured = measured
        self.sent = {node: {} for node in NODES}
        self.received = dict.fromkeys(NODES, 0)
        self.decoded = self.bits = self.errors = 0

    @property
    def relay_ber(self):
        return self.errors / self.bits

    @property
    def relay_loss(self):
        return 1 - self.decoded / (2 * len(self.measured))

    def loss(self, node):
        return 1 - self.received[node] / len(self.measured)

    def add_node(self, node, step):
        if step.sent and step.sent.cycle in self.measured:
            self.sent[node][step.sent.cycle] = step.sent.coded
        self.received[node] += bool(step.received and step.received.cycle in self.measured)

    def add_relay(self, step):
        if step.cycle not in self.measured:
            return
        denoised = step.uplink.denoised
        self.decoded += len(denoised.nodes) * denoised.intact
        coded = [sent.pop(step.cycle) for sent in self.sent.values() if step.cycle in sent]
        if coded:
            truth = np.bitwise_xor.reduce(coded)
            guess = np.zeros_like(truth) if denoised.llrs is None else denoised.llrs < 0
            self.bits += len(truth)
            self.errors += np.count_nonzero(guess != truth)


class Link:
    def __init__(self, *overrides, profile="ideal", seed=1):
        settings = load_settings(profile, overrides)
        self.format = LinkFormat(settings.link)
        self.air = LocalAir(Medium(settings.air_model(), seed))
        sent_by = {node: set() for node in NODES}
        self.traffic = {node: RandomTraffic(self.format, node, sent_by, seed) for node in NODES}
        self.stations = {}
        for name in ("relay", *NODES):
            self.start(name)

    def start(self, name, link=None):
        """Start the station, or start it anew."""
        radio, link = self.air.radio(name), link or self.format
        self.stations[name] = (
            Relay(link, radio) if name == "relay" else Node(name, link, radio, self.traffic[name])
        )

    def stop(self, name):
        self.air.radios[name].close()
        del self.stations[name]

    def run(self, cycles, tally=None):
        end = self.air.now + cycles * self.format.cycle.length
        while self.air.now < end:
            name = min(self.stations, key=self._due)
            step = self.stations[name].step()
            if tally and name == "relay":
                tally.add_relay(step)
            elif tally:
                tally.add_node(name, step)

    def measure(self, cycles, settle=20):
        """Let the link settle, and then count."""
        self.run(settle)
        first = self.stations["relay"].cycle + self.format.pipeline_cycles
        tally = Tally(range(first, first + cycles))
        self.run(cycles + 3 * self.format.pipeline_cycles, tally)
        return tally

    def _due(self, name):
        """When the station's next read will end, near enough to order them."""
        searching = name != "relay" and self.stations[name].follower.clock is None
        return self.air.radios[name].global_time() + self.format.cycle.length * (1 + searching / 2)

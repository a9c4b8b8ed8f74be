"""Synthetic bursts with no radio: to compile the kernels, and to time the chains."""

import numpy as np

from dstc.blocks.base import NODES, NodeName, Samples
from dstc.blocks.fec import CRC_BYTES, seal
from dstc.blocks.framing._downlink import DownlinkReceiver, DownlinkTransmitter
from dstc.blocks.framing._format import FrameFormat
from dstc.blocks.framing._uplink import UplinkReceiver, UplinkTransmitter
from dstc.blocks.mapping import MODULATIONS, Constellation, Demapper
from dstc.blocks.ofdm import ALIGNED, CARRIER_AMPLITUDE, PAD, Offsets, find_downlink, find_probe


class Bench:
    """Every chain of `frame`, and between them unit gains of random phase and noise."""

    def __init__(self, frame: FrameFormat, snr_db: float, seed: int = 0) -> None:
        self.frame = frame
        self.node_transmitters = {node: UplinkTransmitter(frame, node) for node in NODES}
        self.relay_receiver = UplinkReceiver(frame)
        self.relay_transmitter = DownlinkTransmitter(frame)
        self.node_receiver = DownlinkReceiver(frame)
        self._random = np.random.default_rng(seed)
        self._deviation = CARRIER_AMPLITUDE * 10 ** (-snr_db / 20) / 2**0.5

    def packet(self, node: NodeName) -> bytes:
        return seal(self._random.bytes(self.frame.packet_bytes - CRC_BYTES), node)

    def uplink(self, packets: dict[NodeName, bytes], cycle: int = 0, spread: float = 0) -> Samples:
        """What the relay hears, with the nodes `spread` cycles per sample either side of it."""
        timing = self.frame.cycle
        heard = self._noise(timing.length)
        for node, packet in packets.items():
            offsets = Offsets(spread if node == "a" else -spread)
            burst = self.node_transmitters[node].burst(packet, cycle, offsets)
            heard[timing.uplink_start(node) - PAD :][: len(burst)] += self._turned(burst, 0)
        return heard[timing.uplink_start("a") :]

    def heard(self, burst: Samples, frequency: float = 0) -> Samples:
        """`burst` at a receiver that is off by `frequency` cycles per sample."""
        return self._turned(burst, frequency) + self._noise(len(burst))

    def _noise(self, count: int) -> Samples:
        parts = self._random.normal(0, self._deviation, 2 * count)
        return parts.astype(np.float32).view(np.complex64)

    def _turned(self, burst: Samples, frequency: float) -> Samples:
        phase = self._random.random() + (frequency * np.arange(len(burst)) if frequency else 0)
        return (burst * np.exp(2j * np.pi * phase)).astype(np.complex64)


def rehearse_node(frame: FrameFormat) -> Bench:
    """Run every path of a node, so that nothing compiles while streaming."""
    bench = Bench(frame, snr_db=30)
    bench.node_transmitters["a"].burst(bench.packet("a"))
    burst = bench.relay_transmitter.burst(bench.packet("a"))
    find_downlink(burst, 2 * PAD)
    downlink = bench.node_receiver.receive(burst[PAD:], ALIGNED)
    assert downlink is not None
    bench.node_receiver.packet(downlink)
    for modulation in MODULATIONS:  # the relay may choose any
        Demapper(Constellation.named(modulation)).llrs(downlink.y[:1])
    return bench


def rehearse_relay(frame: FrameFormat) -> None:
    """The same for the relay, whose kernels include nearly all of a node's."""
    bench, damaged = rehearse_node(frame), bytes(frame.packet_bytes)
    for count in (1, 2):  # the CRCs fail, which runs the cancelling too
        samples = bench.uplink(dict.fromkeys(NODES[:count], damaged))
        bench.relay_receiver.receive(samples)
    find_probe(samples, "a")

"""Synthetic bursts with no radio: to compile the kernels, and to time the chains."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from dstc.blocks.base import NODES, NodeName, Samples, in_any_order
from dstc.blocks.fec import random_packet
from dstc.blocks.framing._downlink import DownlinkReceiver, DownlinkTransmitter
from dstc.blocks.framing._downlink_fields import Grant
from dstc.blocks.framing._format import FrameFormat
from dstc.blocks.framing._mode import Mode
from dstc.blocks.framing._packet_decoder import NOTHING, Arrival, Decision, PacketDecoder
from dstc.blocks.framing._uplink import UplinkReceiver, UplinkTransmitter
from dstc.blocks.mapping import MODULATIONS, Constellation, Demapper
from dstc.blocks.ofdm import (
    ALIGNED,
    CARRIER_AMPLITUDE,
    PAD,
    Offsets,
    duty,
    find_downlink,
    find_probe,
)


class Bench:
    """Every chain of `frame`, and between them unit gains of random phase and noise."""

    def __init__(
        self,
        frame: FrameFormat,
        snr_db: float,
        seed: int = 0,
        *,
        mode: Mode | None = None,
        antennas: int = 1,
        threads: int = 1,
    ) -> None:
        self.frame, self.mode, self._antennas = frame, mode or frame.mode, antennas
        self.node_transmitters = {node: UplinkTransmitter(frame, node) for node in NODES}
        self.relay_receiver = UplinkReceiver(frame, threads=threads)
        self.relay_transmitter = DownlinkTransmitter(frame)
        self.node_receiver = DownlinkReceiver(frame)
        self._random = np.random.default_rng(seed)
        self._deviation = CARRIER_AMPLITUDE * 10 ** (-snr_db / 20) / 2**0.5

    def packet(self, node: NodeName) -> bytes:
        return random_packet(self._random, self.mode.bytes_of(node), node)

    def uplink(self, packets: dict[NodeName, bytes], cycle: int = 0, spread: float = 0) -> Samples:
        """What the relay hears, with the nodes `spread` cycles per sample either side of it."""
        timing = self.frame.in_mode(self.mode).cycle
        heard = self._noise(self._antennas * timing.length).reshape(self._antennas, -1)
        for node, packet in packets.items():
            offsets = Offsets(spread if node == "a" else -spread)
            burst = self.node_transmitters[node].burst(packet, cycle, offsets, mode=self.mode)
            for antenna in heard:
                antenna[timing.uplink_start(node) - PAD :][: len(burst)] += self._turned(burst, 0)
        return (heard if self._antennas > 1 else heard[0])[..., timing.uplink_start("a") :]

    def downlink(self, packet: bytes, cycle: int = 0, decision: Decision = NOTHING) -> Samples:
        """What the relay sends: `packet`, unless its `decision` is to forward."""
        plan, send = (self.mode, 1, Grant(self.mode)), self.relay_transmitter.burst
        if decision.forwarded is None:
            return send(packet, cycle, plan=plan)
        return send(None, cycle, plan=plan, forwarded=decision.forwarded.grid)

    def heard(self, burst: Samples, frequency: float = 0) -> Samples:
        """`burst` at a receiver that is off by `frequency` cycles per sample."""
        return self._turned(burst, frequency) + self._noise(len(burst))

    def _noise(self, count: int) -> Samples:
        parts = self._random.normal(0, self._deviation, 2 * count)
        return parts.astype(np.float32).view(np.complex64)

    def _turned(self, burst: Samples, frequency: float) -> Samples:
        phase = self._random.random() + (frequency * np.arange(len(burst)) if frequency else 0)
        return (burst * np.exp(2j * np.pi * phase)).astype(np.complex64)


def rehearse_node(frame: FrameFormat) -> None:
    """Run every path of a node, so that nothing compiles while streaming."""
    in_any_order(*_node_parts(frame))


def rehearse_relay(frame: FrameFormat, modes: Sequence[Mode] = (), antennas: int = 1) -> None:
    """The same for a relay in each of `modes`. Its kernels include nearly all of a node's."""
    benches = [
        Bench(frame, snr_db=30, mode=mode, antennas=antennas)
        for each in modes or [frame.mode]
        for mode in [each._replace(pairs=each.fewest_pairs) if each.granted else each]
    ]

    def detect(bench: Bench) -> None:
        if bench.mode.forwards:
            return
        decoder = PacketDecoder(frame.in_mode(bench.mode))
        shape = (antennas, bench.mode.pairs * frame.numerology.data_carriers)[antennas == 1 :]
        for gain in (30, 3, 2, 1):  # weaker bursts are searched in other ways
            y, h = np.ones((*shape, 2), np.complex64), np.full(shape, gain, np.complex64)
            snr_db = 20 * np.log10(gain)
            decoder.decode([Arrival(node, y, h, snr_db, 0) for node in bench.mode.senders])

    def receive(bench: Bench) -> None:
        for count in range(1, len(bench.mode.senders) + 1):  # the CRCs fail, so it cancels
            samples = bench.uplink(dict.fromkeys(NODES[:count], bytes(bench.mode.packet_bytes)))
            bench.relay_receiver.receive(samples, bench.mode)
        find_probe(samples, "a")

    # First what the nodes' processes will not compile.
    receiving = (partial(receive, bench) for bench in benches)
    in_any_order(partial(detect, benches[0]), *_node_parts(frame), *receiving)


def _node_parts(frame: FrameFormat) -> list[Callable[[], object]]:
    """All but the last two share few kernels, so processes can compile them side by side."""
    forwarding = frame.idle._replace(scheme="amplify", senders=NODES)  # which any relay may grant
    bench = Bench(frame, snr_db=30, mode=frame.idle if frame.mode.forwards else None)
    noise = bench.heard(np.zeros(frame.mode.downlink_length, np.complex64))

    def demap() -> None:
        for modulation in MODULATIONS:  # the relay may choose any
            Demapper(Constellation.named(modulation)).llrs(noise[:2].reshape(1, 2))

    def receive() -> None:
        burst = bench.downlink(bench.packet("a"))
        duty(burst, frame.cycle.length)
        find_downlink(burst, 2 * PAD, frame.numerology)
        downlink = bench.node_receiver.receive(burst[PAD:], ALIGNED)
        assert downlink is not None
        bench.node_receiver.packet(downlink)

    def subtract() -> None:
        own = Bench(frame, snr_db=30, mode=forwarding)
        packet = own.packet("a")
        decision = own.relay_receiver.receive(own.uplink({"a": packet}), forwarding).decision
        downlink = own.node_receiver.receive(
            own.downlink(packet, 1, decision)[PAD:], ALIGNED, forwarding
        )
        assert downlink is not None
        own.node_receiver.without(downlink, "a", packet)

    return [
        lambda: bench.node_receiver.receive(noise),
        lambda: bench.node_transmitters["a"].burst(bench.packet("a"), mode=bench.mode),
        demap,
        receive,
        subtract,
    ]

"""The multiple-access phases: a node's transmitter and the relay's receiver."""

from typing import NamedTuple

from dstc.blocks.base import NODES, NodeName, Samples, checked_node
from dstc.blocks.framing._cancellation import NOTHING, Arrival, Decision, PacketDecoder
from dstc.blocks.framing._format import FrameFormat
from dstc.blocks.framing._uplink_header import UplinkHeaderCode
from dstc.blocks.ofdm import (
    ALIGNED,
    UPLINK,
    ChannelEstimate,
    Offsets,
    burst_window,
    demodulate,
    estimate,
    layout_of,
    modulate,
)
from dstc.blocks.spacetime import DecoderClass, RelayDecoder


class UplinkTransmitter:
    """The phases MA1 and MA2: packet > LDPC > whitening > mapper > space-time encoder > OFDM.

    Each carrier holds the codeword [x1 x2] @ generator in two successive symbols.

    >>> from dstc.blocks import Constellation, SpaceTimeCode
    >>> frame = FrameFormat(SpaceTimeCode.named("dstc2", Constellation.named("qpsk")))
    >>> UplinkTransmitter(frame, "a").burst(bytes(frame.packet_bytes)).shape
    (13536,)
    """

    def __init__(self, frame: FrameFormat, node: NodeName) -> None:
        self._frame, self._node = frame, checked_node(node)
        self._header_code = UplinkHeaderCode(node)

    def burst(self, packet: bytes | None, cycle: int = 0, offsets: Offsets = ALIGNED) -> Samples:
        """The complex64 samples of `packet`, or of none. The wrong size raises ValueError."""
        header = self._header_code.encode(cycle, has_packet=packet is not None)
        payload = None if packet is None else self._frame.codewords(self._node, packet, cycle)
        return modulate(layout_of(self._node).grid(header, payload), offsets)


class Uplink(NamedTuple):
    paths: dict[NodeName, ChannelEstimate]  # of the nodes that were heard
    arrivals: list[Arrival]  # of those that sent a packet
    decision: Decision


SILENCE = Uplink({}, [], NOTHING)


class UplinkReceiver:
    """OFDM > two-user channel estimate > headers > conditional ML > LDPC > XOR of the packets.

    It models y = h_a c_a + h_b c_b + noise for the codewords c on each carrier, and learns both
    gains and the noise from the burst alone. `decoder(code)` makes the joint detector. Noise and
    NaN give a decision with no packet; too few samples raise ValueError.

    >>> from dstc.blocks import Constellation, SpaceTimeCode, seal, xor_remap
    >>> frame = FrameFormat(SpaceTimeCode.named("dstc2", Constellation.named("qpsk")))
    >>> a, b = (seal(node.encode() * (frame.packet_bytes - 4), node) for node in "ab")
    >>> both = UplinkTransmitter(frame, "a").burst(a) + UplinkTransmitter(frame, "b").burst(b)
    >>> UplinkReceiver(frame).receive(both[frame.pad :]).decision.packet == xor_remap(a, b)
    True
    """

    def __init__(self, frame: FrameFormat, decoder: DecoderClass = RelayDecoder) -> None:
        self._header_codes = {node: UplinkHeaderCode(node) for node in NODES}
        self._packet_decoder = PacketDecoder(frame, decoder)
        second_start = frame.cycle.uplink_start("b") - frame.cycle.uplink_start("a")
        self._slots: dict[int, tuple[NodeName, ...]] = (
            {0: ("a",), second_start: ("b",)} if frame.cycle.tdma else {0: NODES}
        )

    def receive(self, samples: Samples) -> Uplink:
        """Decode the uplink, or with tdma both, whose first symbol starts at `samples[0]`."""
        paths: dict[NodeName, ChannelEstimate] = {}
        arrivals: list[Arrival] = []
        split = layout_of("a").header_codewords
        for start, nodes in self._slots.items():
            grid = demodulate(burst_window(samples, start, UPLINK))
            y, slot_paths = estimate(grid, nodes)
            for node, path in zip(nodes, slot_paths, strict=True):
                header = self._header_codes[node].decode(y[:split], path.h[:split])
                if header is None:
                    continue
                paths[node] = path
                if (phase := header.whitening_phase) is not None:
                    arrivals.append(Arrival(node, y[split:], path.h[split:], path.snr_db, phase))
        return Uplink(paths, arrivals, self._packet_decoder.decode(arrivals))

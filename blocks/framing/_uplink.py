"""The multiple-access phases: a node's transmitter and the relay's receiver."""

from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from dstc.blocks.base import NODES, NodeName, Samples, checked_node
from dstc.blocks.fec import WHITENING_PHASES
from dstc.blocks.framing._cancellation import NOTHING, Arrival, Decision, PacketDecoder
from dstc.blocks.framing._format import KEPT_MODES, FrameFormat
from dstc.blocks.framing._mode import IDLE, Mode
from dstc.blocks.framing._uplink_header import Report, UplinkHeader, UplinkHeaderCode
from dstc.blocks.ofdm import (
    ALIGNED,
    DATA_CARRIERS,
    PAD,
    ChannelEstimate,
    Offsets,
    ReceiverImage,
    burst_window,
    demodulate,
    estimate,
    layout_of,
    modulate,
)
from dstc.blocks.spacetime import DecoderClass, RelayDecoder

_header_code = cache(UplinkHeaderCode)
_SURELY_THERE_DB = 0.0  # pilots show an absent node at -15 dB or less
_HIT = 0.25  # a header with less than this share of its burst's SNR is under interference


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

    def burst(
        self,
        packet: bytes | None,
        cycle: int = 0,
        offsets: Offsets = ALIGNED,
        *,
        mode: Mode | None = None,
        report: Report | None = None,
    ) -> Samples:
        """The complex64 samples of `packet`, or of none. The wrong size raises ValueError."""
        frame, node = self._frame.in_mode(mode), self._node
        phase = None if packet is None else cycle % WHITENING_PHASES
        header = _header_code(node, frame.mode.version).encode(
            UplinkHeader(phase, frame.mode, report)
        )
        payload = None if packet is None else frame.codewords(node, packet, cycle)
        layout = layout_of(node, frame.mode.version + frame.mode.pairs)
        return modulate(layout.grid(header, payload), offsets)


class Uplink(NamedTuple):
    paths: dict[NodeName, ChannelEstimate]  # of the nodes that were heard
    arrivals: list[Arrival]  # of those that sent a packet
    decision: Decision
    reports: dict[NodeName, Report]  # of those whose header of version 2 was read


SILENCE = Uplink({}, [], NOTHING, {})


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
        self._frame = frame
        self._packet_decoder = lru_cache(KEPT_MODES)(
            lambda mode: PacketDecoder(frame.in_mode(mode), decoder)
        )
        self._packet_decoder(frame.mode)
        self._image = ReceiverImage()
        self._idle: dict[NodeName, bool] = {}  # whether the node's last burst held no packet

    def receive(self, samples: Samples, mode: Mode | None = None, cycle: int = 0) -> Uplink:
        """Decode the uplink, or with tdma both, whose first symbol starts at `samples[0]`.

        `mode` is by default the format's own. `cycle` stands in for a damaged header.
        """
        mode = mode or self._frame.mode
        paths, arrivals, reports = {}, [], {}
        slots = (
            {0: NODES[:1], mode.uplink_length + 2 * PAD: NODES[1:]} if mode.apart else {0: NODES}
        )
        split = mode.version * DATA_CARRIERS
        for start, nodes in slots.items():
            slot = burst_window(samples, start, mode.uplink_length)
            y, heard = self._listen(slot, nodes, mode, cycle)
            y = np.ascontiguousarray(y[..., split:, :])  # or each step would copy two antennas'
            for node, (path, header) in heard.items():
                paths[node], self._idle[node] = path, header.whitening_phase is None
                if header.report is not None:
                    reports[node] = header.report
                if (phase := header.whitening_phase) is not None and node in mode.senders:
                    h = np.ascontiguousarray(path.h[..., split:])
                    arrivals.append(Arrival(node, y, h, path.snr_db, phase))
        return Uplink(paths, arrivals, self._packet_decoder(mode).decode(arrivals), reports)

    def stated_mode(self, samples: Samples) -> Mode | None:
        """The mode in a header of version 2 of the burst at `samples[0]`, if one can be read."""
        _, heard = self._listen(burst_window(samples, 0, IDLE.uplink_length), NODES, IDLE, 0)
        return next((header.mode for _, header in heard.values() if header.mode), None)

    def _listen(
        self, samples: Samples, nodes: tuple[NodeName, ...], mode: Mode, cycle: int
    ) -> tuple[Samples, dict[NodeName, tuple[ChannelEstimate, UplinkHeader]]]:
        """The codewords of one slot, and the channel and header of each node heard in it."""
        y, paths = estimate(demodulate(samples, image=self._image), nodes)
        heard = {}
        for node, path in zip(nodes, paths, strict=True):
            code = _header_code(node, mode.version)
            h, likely = path.h[..., : code.codewords], None
            if path.snr_db > _SURELY_THERE_DB:
                likely = UplinkHeader(None if self._idle.get(node) else cycle % WHITENING_PHASES)
            hit_below = _HIT * 10 ** (path.snr_db / 10)
            header = code.decode(y[..., : code.codewords, :], h, cycle, likely, hit_below)
            if header is not None:
                heard[node] = path, header
        return y, heard

"""The multiple-access phases: a node's transmitter and the relay's receiver."""

from collections.abc import Callable
from functools import cache, lru_cache, partial
from typing import NamedTuple

import numpy as np

from dstc.blocks.base import (
    NODES,
    NodeName,
    Samples,
    as_bytes,
    as_instance,
    as_integer,
    checked_node,
)
from dstc.blocks.fec import WHITENING_PHASES
from dstc.blocks.framing._arrival import NOTHING, Arrival, Decision, OwnArrivals
from dstc.blocks.framing._format import KEPT_MODES, FrameFormat, ModeFormat, own_codewords
from dstc.blocks.framing._forwarding import forward
from dstc.blocks.framing._mode import Mode
from dstc.blocks.framing._packet_decoder import PacketDecoder, combine_slots
from dstc.blocks.framing._steps import ChannelEstimator, Demodulator
from dstc.blocks.framing._uplink_header import Report, UplinkHeader, UplinkHeaderCode
from dstc.blocks.framing._user_estimator import EstimatorClass, estimation_by
from dstc.blocks.ofdm import (
    ALIGNED,
    ChannelEstimate,
    Offsets,
    Reception,
    burst_window,
    layout_of,
    modulate,
)
from dstc.blocks.spacetime import DecoderClass, RelayDecoder

_header_code = cache(UplinkHeaderCode)
_SURELY_THERE_DB = 0.0  # pilots show an absent node at -15 dB or less
_HIT = 0.25  # a header with less than this share of its burst's SNR is under interference


@lru_cache(KEPT_MODES)
def _header_codes(mode: Mode) -> dict[NodeName, UplinkHeaderCode]:
    return {node: _header_code(node, mode.interface, mode.numerology) for node in NODES}


@lru_cache(4 * WHITENING_PHASES)  # a link with one mode has no more
def _header_points(node: NodeName, header: UplinkHeader) -> Samples:
    assert header.mode is not None
    return _header_codes(header.mode)[node].encode(header)


class UplinkTransmitter:
    """Makes a node's burst to the relay, which is the paper's phases MA1 and MA2.

    The packet is LDPC-encoded, whitened, mapped to points, space-time encoded and sent as OFDM
    symbols. Each carrier holds the codeword [x1 x2] @ generator in two successive symbols.

    >>> from dstc.blocks import Constellation, SpaceTimeCode
    >>> frame = FrameFormat(SpaceTimeCode.named("dstc2", Constellation.named("qpsk")))
    >>> UplinkTransmitter(frame, "a").burst(bytes(frame.packet_bytes)).shape
    (13536,)
    """

    def __init__(self, frame: FrameFormat, node: NodeName) -> None:
        self._frame, self._node = as_instance("frame", frame, FrameFormat), checked_node(node)

    def burst(
        self,
        packet: bytes | None,
        cycle: int = 0,
        offsets: Offsets = ALIGNED,
        *,
        mode: Mode | None = None,
        report: Report | None = None,
    ) -> Samples:
        """Return the complex64 samples that carry `packet` in `cycle`.

        If `packet` is None, the burst has only training and a header. A packet of the wrong size
        raises ValueError.
        """
        frame, node = self._frame.in_mode(mode), self._node
        cycle, mode = as_integer("cycle", cycle), frame.mode
        if report is not None:
            as_instance("report", report, Report)
        phase = None if packet is None else cycle % WHITENING_PHASES
        header = _header_points(node, UplinkHeader(phase, mode, report))
        encode = partial(own_codewords, frame) if mode.forwards else frame.codewords
        payload = None if packet is None else encode(node, as_bytes("packet", packet), cycle)
        layout = layout_of(node, mode.header_pairs + mode.pairs_of(node), mode.numerology)
        offsets = as_instance("offsets", offsets, Offsets)
        return modulate(layout.grid(header, payload), offsets, mode.numerology)


class Uplink(NamedTuple):
    """What the relay heard in one cycle, and what it decoded."""

    paths: dict[NodeName, ChannelEstimate]  # The channel of each node that was heard.
    arrivals: list[Arrival]  # The payload of each node that sent a packet.
    decision: Decision  # What the relay decoded.
    reports: dict[NodeName, Report]  # What each node's header said of the downlink, if anything.


SILENCE = Uplink({}, [], NOTHING, {})


class UplinkHeaderReader:
    """Reads the nodes' headers, which say who is there and who has sent a packet.

    It remembers who was idle, which helps with the next header if interference hits it. So one
    reader serves one stream of bursts, and one thread.

    >>> from dstc.blocks import SpaceTimeCode, UplinkTransmitter
    >>> frame = FrameFormat(SpaceTimeCode.named("dstc2", "qpsk"))
    >>> burst = UplinkTransmitter(frame, "a").burst(None)[frame.pad : -frame.pad]
    >>> reception = ChannelEstimator(frame).estimate(Demodulator(frame).demodulate(burst), ["a"])
    >>> uplink = UplinkHeaderReader(frame).read(reception)
    >>> list(uplink.paths), uplink.arrivals  # A is there, and has sent no packet
    (['a'], [])
    """

    def __init__(self, frame: FrameFormat) -> None:
        self._frame = as_instance("frame", frame, FrameFormat)
        self._idle: dict[NodeName, bool] = {}  # whether the node's last burst held no packet

    def read(self, reception: Reception, mode: Mode | None = None, cycle: int = 0) -> Uplink:
        """Read the headers of one slot, and return an `Uplink` with no decision yet.

        Its `arrivals` are the payloads, for a `PacketDecoder`. `mode` is by default the format's
        own. `cycle` stands in for a damaged header.
        """
        mode = self._frame.in_mode(mode).mode
        headers = self.headers(reception, mode, cycle)
        split = mode.header_pairs * mode.numerology.data_carriers
        y = np.ascontiguousarray(reception.y[..., split:, :])  # or each step copies two antennas'
        paths, arrivals, reports = {}, [], {}
        for node, (phase, _, report) in headers.items():
            path = paths[node] = reception.paths[node]
            self._idle[node] = phase is None
            if report is not None:
                reports[node] = report
            if phase is not None and node in mode.senders:
                h = np.ascontiguousarray(path.h[..., split:])
                arrivals.append(Arrival(node, y, h, path.snr_db, phase))
        return Uplink(paths, arrivals, NOTHING, reports)

    def headers(self, reception: Reception, mode: Mode, cycle: int) -> dict[NodeName, UplinkHeader]:
        """Return the header of each node that is heard."""
        y, paths = as_instance("reception", reception, Reception)
        cycle, heard = as_integer("cycle", cycle), {}
        for node, code in _header_codes(mode).items():
            if node not in paths:
                continue
            path, likely = paths[node], None
            if path.snr_db > _SURELY_THERE_DB:
                likely = UplinkHeader(None if self._idle.get(node) else cycle % WHITENING_PHASES)
            hit_below = _HIT * 10 ** (path.snr_db / 10)
            count = code.codewords
            if header := code.decode(
                y[..., :count, :], path.h[..., :count], cycle, likely, hit_below
            ):
                heard[node] = header
        return heard


class UplinkReceiver:
    """The relay's receiver, which turns the nodes' bursts into the XOR of their packets.

    It runs `Demodulator`, `ChannelEstimator`, `UplinkHeaderReader` and `PacketDecoder` in that
    order. With `amplify`, its decision holds the scaled grid instead of a packet.

    It models y = h_a c_a + h_b c_b + noise for the codewords c on each carrier, and learns both
    gains and the noise from the burst alone. `decoder` is as for `PacketDecoder`, and `estimator`
    is a class like `ChannelEstimator`. Noise and NaN give a decision with no packet; too few
    samples raise ValueError.

    >>> from dstc.blocks import Constellation, SpaceTimeCode, seal, xor_remap
    >>> frame = FrameFormat(SpaceTimeCode.named("dstc2", Constellation.named("qpsk")))
    >>> a, b = (seal(node.encode() * (frame.packet_bytes - 4), node) for node in "ab")
    >>> both = UplinkTransmitter(frame, "a").burst(a) + UplinkTransmitter(frame, "b").burst(b)
    >>> UplinkReceiver(frame).receive(both[frame.pad :]).decision.packet == xor_remap(a, b)
    True

    Each step is a public block, so one of your own can go between any two:

    >>> grid = Demodulator(frame).demodulate(both[frame.pad : -frame.pad])
    >>> reception = ChannelEstimator(frame).estimate(grid)
    >>> arrivals = UplinkHeaderReader(frame).read(reception).arrivals
    >>> PacketDecoder(frame).decode(arrivals).packet == xor_remap(a, b)
    True

    It learns from burst to burst, so one receiver serves one stream of bursts, and one caller.
    It decodes on up to `threads` cores, with the same result for any number.
    """

    def __init__(
        self,
        frame: FrameFormat,
        decoder: DecoderClass = RelayDecoder,
        threads: int = 1,
        *,
        estimator: EstimatorClass = ChannelEstimator,
    ) -> None:
        self._frame, self._decoder = as_instance("frame", frame, FrameFormat), decoder
        self._demodulator = Demodulator(frame)
        self._estimate = estimation_by(estimator, frame, "estimator")
        self._reader = UplinkHeaderReader(frame)
        self._threads = threads
        self._packet_decoders: dict[ModeFormat, PacketDecoder] = {
            frame: PacketDecoder(frame, decoder, threads)
        }

    def receive(
        self,
        samples: Samples,
        mode: Mode | None = None,
        cycle: int = 0,
        most_iterations: int | None = None,
    ) -> Uplink:
        """Decode the uplink, or with tdma both, whose first symbol starts at `samples[0]`.

        `mode` is by default the format's own. `cycle` stands in for a damaged header.
        `most_iterations` is as for `PacketDecoder.decode`.
        """
        uplink, decide = self.listen(samples, mode, cycle, most_iterations)
        return Uplink(uplink.paths, uplink.arrivals, decide(), uplink.reports)

    def listen(
        self,
        samples: Samples,
        mode: Mode | None = None,
        cycle: int = 0,
        most_iterations: int | None = None,
    ) -> tuple[Uplink, Callable[[], Decision]]:
        """Do the first half of `receive`, and leave the decoding for later.

        It returns an `Uplink` with no decision yet, and a function that returns the `Decision`. Any
        thread may call that function.
        """
        if most_iterations is not None:
            most_iterations = as_integer("most_iterations", most_iterations, least=1)
        frame = self._frame.in_mode(mode)
        mode = frame.mode
        if mode.apart:
            a, b = (self._read_slot(samples, frame, (node,), cycle)[0] for node in NODES)
            uplink = Uplink(
                a.paths | b.paths, a.arrivals + b.arrivals, NOTHING, a.reports | b.reports
            )
        else:
            uplink, grid = self._read_slot(samples, frame, NODES, cycle)
            if mode.forwards:
                return uplink, partial(forward, grid, uplink.arrivals, uplink.paths)
        if mode.uplink_b is not None:
            decoders = {node: self._packet_decoder(frame.slot(node)) for node in NODES}
            return uplink, partial(_decode_slots, decoders, uplink.arrivals)
        decode = self._packet_decoder(frame).decode
        return uplink, partial(decode, OwnArrivals(uplink.arrivals), most_iterations)

    def stated_mode(self, samples: Samples) -> Mode | None:
        """The mode that a header of the burst at `samples[0]` states, if one can be read."""
        idle = self._frame.idle
        grid = self._demodulator.demodulate(burst_window(samples, 0, idle.uplink_length))
        reception = ChannelEstimator(self._frame).estimate(grid)  # it may be no burst at all
        versions = {mode.interface: mode for mode in (idle, idle._replace(scheme="routing"))}
        headers = (self._reader.headers(reception, mode, 0).values() for mode in versions.values())
        return next((header.mode for each in headers for header in each if header.mode), None)

    def _read_slot(
        self, samples: Samples, frame: ModeFormat, nodes: tuple[NodeName, ...], cycle: int
    ) -> tuple[Uplink, Samples]:
        timing, mode = frame.cycle, frame.mode
        start = timing.uplink_start("b") - timing.uplink_start("a") if nodes == ("b",) else 0
        grid = self._demodulator.demodulate(burst_window(samples, start, mode.length_of(nodes[0])))
        return self._reader.read(self._estimate(grid, nodes), mode, cycle), grid

    def _packet_decoder(self, frame: ModeFormat) -> PacketDecoder:
        kept = self._packet_decoders
        if frame not in kept:
            if len(kept) == KEPT_MODES:
                del kept[next(iter(kept))]
            kept[frame] = PacketDecoder(frame, self._decoder, self._threads)
        return kept[frame]


def _decode_slots(decoders: dict[NodeName, PacketDecoder], arrivals: list[Arrival]) -> Decision:
    own = {node: [arrival for arrival in arrivals if arrival.node == node] for node in NODES}
    return combine_slots(*(decoders[node].decode(own[node])._replace(llrs=None) for node in NODES))

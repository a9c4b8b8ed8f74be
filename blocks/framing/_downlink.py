"""The broadcast phases: the relay's transmitter and a node's receiver."""

from collections.abc import Mapping
from functools import cache
from typing import NamedTuple

import numpy as np

from dstc.blocks.base import (
    NODES,
    InputError,
    Llrs,
    NodeName,
    Samples,
    StationName,
    as_array,
    as_bytes,
    as_instance,
    as_integer,
    checked_node,
    kernel,
    wrong_argument,
)
from dstc.blocks.fec import PacketCode
from dstc.blocks.framing._downlink_fields import DownlinkHeader, Grant, Plan
from dstc.blocks.framing._downlink_header import DownlinkHeaderCode
from dstc.blocks.framing._format import FrameFormat, downlink_code, own_codewords
from dstc.blocks.framing._mode import Mode
from dstc.blocks.framing._steps import ChannelEstimator, Demodulator
from dstc.blocks.framing._user_estimator import EstimatorClass, estimation_by
from dstc.blocks.mapping import Constellation, Demapper
from dstc.blocks.ofdm import (
    ALIGNED,
    DOWNLINK_TRAINING,
    ChannelEstimate,
    Offsets,
    burst_window,
    layout_of,
    modulate,
)

_RELAY: tuple[StationName] = ("relay",)


class DownlinkTransmitter:
    """Makes the relay's broadcast, which is the paper's phases BC1 and BC2.

    The packet is LDPC-encoded, whitened, mapped to points and sent as OFDM symbols.

    >>> from dstc.blocks import Constellation, SpaceTimeCode
    >>> frame = FrameFormat(SpaceTimeCode.named("dstc2", Constellation.named("qpsk")))
    >>> DownlinkTransmitter(frame).burst(bytes(frame.packet_bytes)).shape
    (14256,)
    """

    def __init__(self, frame: FrameFormat) -> None:
        self._frame = as_instance("frame", frame, FrameFormat)
        self._header_code = DownlinkHeaderCode(frame.numerology)

    def burst(
        self,
        packet: bytes | None,
        cycle: int = 0,
        *,
        combined: tuple[NodeName, ...] = NODES,
        age: int = 1,
        advances: dict[NodeName, int | None] | None = None,
        plan: tuple[Mode, int, Grant] | None = None,
        forwarded: Samples | None = None,
    ) -> Samples:
        """Return the complex64 samples of the downlink that carries `packet` in `cycle`.

        `packet` is the XOR of what the nodes in `combined` sent `age` cycles before. `advances`
        tells each node how many samples early to send. On a link whose relay announces the mode of
        each cycle, `plan` is a tuple: the packet's mode, how many cycles ahead the announcement
        looks, and what it grants. With `amplify`, the grid `forwarded` goes in place of a packet. A
        packet or a grid of the wrong size raises ValueError.
        """
        _check_header_fields(combined, advances, plan)
        frame, combined = self._frame, () if packet is None and forwarded is None else combined
        advances = advances or dict.fromkeys(NODES)
        mode, notice, grant = plan or (frame.mode, 1, Grant(frame.mode))
        cycle, age = as_integer("cycle", cycle), as_integer("age", age)
        packet = None if packet is None else as_bytes("packet", packet)
        header = frame.downlink_header(cycle, age, combined, advances, Plan(mode, notice, grant))
        sizes, points = frame.numerology, self._header_code.encode(header)
        if forwarded is not None or (mode.forwards and packet is not None):
            own = layout_of("relay", sizes.downlink_header_pairs, sizes).grid(points, None)
            return modulate(np.concatenate([own, _checked_grid(forwarded, mode)]), ALIGNED, sizes)
        payload = None if packet is None else frame.in_mode(mode).codewords("relay", packet, cycle)
        layout = layout_of("relay", sizes.downlink_header_pairs + mode.downlink_pairs, sizes)
        return modulate(layout.grid(points, payload), ALIGNED, sizes)


def _checked_grid(forwarded: object, mode: Mode) -> Samples:
    shape = 2 * mode.downlink_pairs, mode.numerology.used_carriers
    if not (mode.forwards and isinstance(forwarded, np.ndarray) and forwarded.shape == shape):
        wanted = f"a grid of shape {shape}" if mode.forwards else "it only with the scheme amplify"
        raise wrong_argument("forwarded", forwarded, wanted)
    return as_array("forwarded", forwarded, np.complex64)


def _check_header_fields(combined: object, advances: object, plan: object) -> None:
    if not isinstance(combined, (tuple, list, str, set)) or not all(it in NODES for it in combined):
        raise wrong_argument("combined", combined, "nodes, as in ('a', 'b')")
    if advances is not None and not (isinstance(advances, dict) and advances.keys() <= {*NODES}):
        raise wrong_argument("advances", advances, "a dict of samples by node")
    if plan is not None and not (isinstance(plan, tuple) and len(plan) == 3):
        raise wrong_argument("plan", plan, "a tuple (mode, notice, grant)")


class Downlink(NamedTuple):
    """One of the relay's bursts as a node heard it, before the payload is decoded."""

    header: DownlinkHeader  # It has the `cycle`, and the nodes `combined` in the payload.
    path: ChannelEstimate  # The channel from the relay.
    y: Samples  # The payload's (N, 2) points, in units of the noise's RMS.
    mode: Mode  # The mode in which the payload's packets were sent.
    # With `amplify`, the channel from each node in `combined`, through the relay.
    cascades: Mapping[NodeName, ChannelEstimate] = {}
    removed: bytes | None = None  # The packet that `DownlinkReceiver.without` has subtracted.

    @property
    def h(self) -> Samples:
        """The gains of `y`, which with `amplify` are those of the first node in `combined`."""
        path = next(iter(self.cascades.values()), self.path)
        return path.h[len(path.h) - len(self.y) :]

    @property
    def code(self) -> PacketCode:
        """The error correction of the payload, likewise."""
        return downlink_code(self.mode, next(iter(self.cascades), "a"))


class DownlinkReceiver:
    """A node's receiver for the relay's broadcast.

    `receive` demodulates a burst, estimates the channel and reads the header. `llrs` and `packet`
    then demap and decode the payload, if you want it. With `amplify`, the payload is the sum of
    both nodes' signals, and `without` first subtracts one.

    It models y = h x + noise on each carrier, and learns h and the noise from the burst alone.
    `estimator` is a class like `ChannelEstimator`. One receiver serves one radio, whose IQ image it
    learns, and one thread.

    >>> from dstc.blocks import Constellation, SpaceTimeCode
    >>> frame = FrameFormat(SpaceTimeCode.named("dstc2", Constellation.named("qpsk")))
    >>> packet, receiver = b"x" * frame.packet_bytes, DownlinkReceiver(frame)
    >>> downlink = receiver.receive(0.5j * DownlinkTransmitter(frame).burst(packet, 7)[frame.pad :])
    >>> downlink.header.cycle, receiver.packet(downlink) == packet
    (7, True)
    """

    def __init__(self, frame: FrameFormat, *, estimator: EstimatorClass = ChannelEstimator) -> None:
        self._frame = as_instance("frame", frame, FrameFormat)
        self._header_code = DownlinkHeaderCode(frame.numerology)
        self._split = self._header_code.codewords
        self._shortest, sizes = frame.idle._replace(pairs=0), frame.numerology
        self._header_symbols = DOWNLINK_TRAINING + 2 * sizes.downlink_header_pairs
        self._shortest_forwarding = self._shortest._replace(scheme="amplify")
        self._demodulator = Demodulator(frame)
        self._estimate = estimation_by(estimator, frame, "node_estimator")

    def receive(
        self,
        samples: Samples,
        offsets: Offsets = ALIGNED,
        expected: Mode | None = None,
        likely: DownlinkHeader | None = None,
    ) -> Downlink | None:
        """The downlink whose first symbol starts at `samples[0]`; None if no header is read.

        The header tells the length, but a right guess of the mode saves a second pass, and a
        `likely` header helps to read a damaged one. If the samples end before the payload does,
        the header names no packets. Noise and NaN give None. Too few samples for a header raise
        ValueError, and another format RuntimeError.
        """
        samples = burst_window(samples, 0, None)
        if likely is not None:
            as_instance("likely", likely, DownlinkHeader)
        mode = self._frame.mode if expected is None else as_instance("expected", expected, Mode)
        downlink = self._read(samples, mode, offsets, likely)
        for shortest in (self._shortest, self._shortest_forwarding):
            if downlink is None:
                downlink = self._read(samples, mode := shortest, offsets, likely)
        if downlink is None or _are_alike(downlink.mode, mode):
            return downlink
        again = self._read(samples, downlink.mode, offsets, likely)
        return again or downlink._replace(header=downlink.header._replace(combined=()))

    def without(self, downlink: Downlink, node: NodeName, packet: bytes | None) -> Downlink:
        """A forwarded `downlink`, less the `packet` that `node` sent. Any other stays as it is.

        If the packet is not known, nothing can be decoded, and the header then names no packets.
        """
        header, cascades = as_instance("downlink", downlink, Downlink).header, downlink.cascades
        node, packet = checked_node(node), None if packet is None else as_bytes("packet", packet)
        if node not in cascades:
            return downlink
        if packet is None:
            return downlink._replace(header=header._replace(combined=()), cascades={})
        y, others = downlink.y, {name: path for name, path in cascades.items() if name != node}
        frame = self._frame.in_mode(downlink.mode)
        own = own_codewords(frame, node, packet, header.cycle - header.age)
        y = _less(y, cascades[node].h[-len(y) :], own)
        header = header._replace(combined=tuple(others))
        return downlink._replace(header=header, y=y, cascades=others, removed=packet)

    def llrs(self, downlink: Downlink) -> Llrs:
        """The flat LLRs of the payload's coded bits."""
        header, mode = as_instance("downlink", downlink, Downlink).header, downlink.mode
        sender: StationName
        sender, rate, cycle = "relay", mode.downlink, header.cycle
        if mode.forwards:
            if len(downlink.cascades) != 1:
                raise InputError("downlink must hold one node's signal: subtract yours by without")
            (node,) = downlink.cascades
            sender, rate, cycle = node, mode.rate_of(node), cycle - header.age
        llrs = _demapper(rate.modulation).llrs(downlink.y, downlink.h)
        return self._frame.whiteners[sender].undo(llrs, cycle)

    def packet(self, downlink: Downlink, llrs: Llrs | None = None) -> bytes:
        """What the relay most likely sent: the XOR of the packets that the header names."""
        code = as_instance("downlink", downlink, Downlink).code
        return code.decode(self.llrs(downlink) if llrs is None else llrs)

    def _read(
        self, samples: Samples, mode: Mode, offsets: Offsets, likely: DownlinkHeader | None
    ) -> Downlink | None:
        """As a burst of the length and the kind of `mode`."""
        if mode.downlink_length > len(samples) and mode is not self._shortest:
            return None
        grid = self._demodulator.demodulate(samples, offsets, mode.downlink_length)
        y, paths = self._estimate(grid[: self._header_symbols] if mode.forwards else grid, _RELAY)
        path = paths["relay"]
        header = self._header_code.decode(y[: self._split], path.h[: self._split], likely)
        if header is None:
            return None
        self._frame.require_same(header)
        stated = self._frame.mode if header.plan is None else header.plan.mode
        if not (stated.forwards and header.combined and _are_alike(stated, mode)):
            return Downlink(header, path, y[self._split :], stated)
        y, paths = self._estimate(grid[self._header_symbols :], NODES)
        y = y[stated.header_pairs * stated.numerology.data_carriers :]
        return Downlink(header, path, y, stated, {node: paths[node] for node in header.combined})


@kernel
def _less(y: Samples, h: Samples, sent: Samples) -> Samples:
    rest = np.empty_like(y)
    for n in range(len(y)):
        rest[n, 0], rest[n, 1] = y[n, 0] - h[n] * sent[n, 0], y[n, 1] - h[n] * sent[n, 1]
    return rest


def _are_alike(one: Mode, other: Mode) -> bool:
    return one.downlink_length == other.downlink_length and one.forwards == other.forwards


@cache
def _demapper(modulation: str) -> Demapper:
    return Demapper(Constellation.named(modulation))

"""The broadcast phases: the relay's transmitter and a node's receiver."""

from functools import cache
from typing import NamedTuple

from dstc.blocks.base import (
    NODES,
    Llrs,
    NodeName,
    Samples,
    as_bytes,
    as_instance,
    as_integer,
    wrong_argument,
)
from dstc.blocks.framing._downlink_fields import DownlinkHeader, Grant, Plan
from dstc.blocks.framing._downlink_header import DownlinkHeaderCode
from dstc.blocks.framing._format import FrameFormat, downlink_code
from dstc.blocks.framing._mode import Mode
from dstc.blocks.framing._steps import ChannelEstimator, Demodulator
from dstc.blocks.framing._user_estimator import EstimatorClass, estimation_by
from dstc.blocks.mapping import Constellation, Demapper
from dstc.blocks.ofdm import ALIGNED, ChannelEstimate, Offsets, burst_window, layout_of, modulate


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
    ) -> Samples:
        """Return the complex64 samples of the downlink that carries `packet` in `cycle`.

        `packet` is the XOR of what the nodes in `combined` sent `age` cycles before. `advances`
        tells each node how many samples early to send. On a link whose relay announces the mode of
        each cycle, `plan` is a tuple: the packet's mode, how many cycles ahead the announcement
        looks, and what it grants. A packet of the wrong size raises ValueError.
        """
        _check_header_fields(combined, advances, plan)
        frame, combined = self._frame, () if packet is None else combined
        advances = advances or dict.fromkeys(NODES)
        mode, notice, grant = plan or (frame.mode, 1, Grant(frame.mode))
        cycle, age = as_integer("cycle", cycle), as_integer("age", age)
        packet = None if packet is None else as_bytes("packet", packet)
        header = frame.downlink_header(cycle, age, combined, advances, Plan(mode, notice, grant))
        payload = None if packet is None else frame.in_mode(mode).codewords("relay", packet, cycle)
        sizes = frame.numerology
        layout = layout_of("relay", sizes.downlink_header_pairs + mode.downlink_pairs, sizes)
        return modulate(layout.grid(self._header_code.encode(header), payload), ALIGNED, sizes)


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


class DownlinkReceiver:
    """A node's receiver for the relay's broadcast.

    `receive` demodulates a burst, estimates the channel and reads the header. `llrs` and `packet`
    then demap and decode the payload, if you want it.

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
        self._shortest = frame.idle._replace(pairs=0).downlink_length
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
        length = mode.downlink_length
        downlink = self._read(samples, length, offsets, likely) if length <= len(samples) else None
        if downlink is None:
            downlink = self._read(samples, length := self._shortest, offsets, likely)
        if downlink is None or downlink.mode.downlink_length == length:
            return downlink
        whole = downlink.mode.downlink_length
        again = self._read(samples, whole, offsets, likely) if whole <= len(samples) else None
        return again or downlink._replace(header=downlink.header._replace(combined=()))

    def llrs(self, downlink: Downlink) -> Llrs:
        """The flat LLRs of the payload's coded bits."""
        h = as_instance("downlink", downlink, Downlink).path.h[self._split :]
        llrs = _demapper(downlink.mode.downlink.modulation).llrs(downlink.y, h)
        return self._frame.whiteners["relay"].undo(llrs, downlink.header.cycle)

    def packet(self, downlink: Downlink, llrs: Llrs | None = None) -> bytes:
        """What the relay most likely sent: the XOR of the packets that the header names."""
        code = downlink_code(as_instance("downlink", downlink, Downlink).mode)
        return code.decode(self.llrs(downlink) if llrs is None else llrs)

    def _read(
        self, samples: Samples, length: int, offsets: Offsets, likely: DownlinkHeader | None
    ) -> Downlink | None:
        grid = self._demodulator.demodulate(samples, offsets, length)
        y, paths = self._estimate(grid, ("relay",))
        path = paths["relay"]
        header = self._header_code.decode(y[: self._split], path.h[: self._split], likely)
        if header is None:
            return None
        self._frame.require_same(header)
        mode = self._frame.mode if header.plan is None else header.plan.mode
        return Downlink(header, path, y[self._split :], mode)


@cache
def _demapper(modulation: str) -> Demapper:
    return Demapper(Constellation.named(modulation))

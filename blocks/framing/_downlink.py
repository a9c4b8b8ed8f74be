"""The broadcast phases: the relay's transmitter and a node's receiver."""

from typing import NamedTuple

from dstc.blocks.base import NODES, NodeName, Samples
from dstc.blocks.framing._downlink_header import DownlinkHeader, DownlinkHeaderCode
from dstc.blocks.framing._format import FrameFormat
from dstc.blocks.mapping import Demapper
from dstc.blocks.ofdm import (
    ALIGNED,
    DOWNLINK,
    ChannelEstimate,
    Offsets,
    burst_window,
    demodulate,
    estimate,
    layout_of,
    modulate,
)


class DownlinkTransmitter:
    """The phases BC1 and BC2: packet > LDPC > whitening > mapper > OFDM.

    >>> from dstc.blocks import Constellation, SpaceTimeCode
    >>> frame = FrameFormat(SpaceTimeCode.named("dstc2", Constellation.named("qpsk")))
    >>> DownlinkTransmitter(frame).burst(bytes(frame.packet_bytes)).shape
    (14256,)
    """

    def __init__(self, frame: FrameFormat) -> None:
        self._frame = frame
        self._header_code = DownlinkHeaderCode()

    def burst(
        self,
        packet: bytes | None,
        cycle: int = 0,
        *,
        combined: tuple[NodeName, ...] = NODES,
        age: int = 1,
        advances: dict[NodeName, int | None] | None = None,
    ) -> Samples:
        """The complex64 samples of `packet`, the XOR of what `combined` sent `age` cycles before.

        `advances` are the nodes' timing advances. A packet of the wrong size raises ValueError.
        """
        frame, combined = self._frame, () if packet is None else combined
        advances = advances or dict.fromkeys(NODES)
        header = DownlinkHeader(frame.signature, cycle, age, combined, advances)
        payload = None if packet is None else frame.codewords("relay", packet, cycle)
        return modulate(layout_of("relay").grid(self._header_code.encode(header), payload))


class Downlink(NamedTuple):
    header: DownlinkHeader
    path: ChannelEstimate
    y: Samples  # the payload's (N, 2) points, in units of the noise's RMS


class DownlinkReceiver:
    """OFDM > channel estimate > header, and then on request demapper > LDPC > packet.

    It models y = h x + noise on each carrier, and learns h and the noise from the burst alone.

    >>> from dstc.blocks import Constellation, SpaceTimeCode
    >>> frame = FrameFormat(SpaceTimeCode.named("dstc2", Constellation.named("qpsk")))
    >>> packet, receiver = b"x" * frame.packet_bytes, DownlinkReceiver(frame)
    >>> downlink = receiver.receive(0.5j * DownlinkTransmitter(frame).burst(packet, 7)[frame.pad :])
    >>> downlink.header.cycle, receiver.packet(downlink) == packet
    (7, True)
    """

    def __init__(self, frame: FrameFormat) -> None:
        self._frame = frame
        self._demapper = Demapper(frame.constellation)
        self._header_code = DownlinkHeaderCode()
        self._layout = layout_of("relay")

    def receive(self, samples: Samples, offsets: Offsets = ALIGNED) -> Downlink | None:
        """The downlink whose first symbol starts at `samples[0]`; None if no header is read.

        Noise and NaN give None. Too few samples raise ValueError, and another format RuntimeError.
        """
        y, (path,) = estimate(demodulate(burst_window(samples, 0, DOWNLINK), offsets), ("relay",))
        split = self._layout.header_codewords
        header = self._header_code.decode(y[:split], path.h[:split])
        if header is None:
            return None
        self._frame.require_same(header.signature)
        return Downlink(header, path, y[split:])

    def packet(self, downlink: Downlink) -> bytes:
        """What the relay most likely sent: the XOR of the packets that the header names."""
        frame = self._frame
        h = downlink.path.h[self._layout.header_codewords :]
        llrs = self._demapper.llrs(downlink.y, h)
        return frame.packet_code.decode(frame.whiteners["relay"].undo(llrs, downlink.header.cycle))

"""The broadcast phases: the relay's transmitter and a node's receiver."""

from typing import NamedTuple

from dstc.blocks._types import Samples
from dstc.blocks.coding._demapper import demap
from dstc.blocks.waveform._downlink_header import DownlinkHeader, DownlinkHeaderCode
from dstc.blocks.waveform._estimation import Path, estimate
from dstc.blocks.waveform._layout import layout_of
from dstc.blocks.waveform._ofdm import Offsets, demodulate, modulate
from dstc.flowgraphs.stations._format import LinkFormat


class DownlinkTransmitter:
    """packet > LDPC > whitening > mapper > OFDM framer."""

    def __init__(self, link: LinkFormat) -> None:
        self._link = link
        self._header_code = DownlinkHeaderCode()

    def burst(self, header: DownlinkHeader, packet: bytes | None) -> Samples:
        link, payload = self._link, None
        if packet is not None:
            payload = link.codewords("relay", link.packet_code.encode(packet), header.cycle)
        return modulate(layout_of("relay").grid(self._header_code.encode(header), payload))


class Downlink(NamedTuple):
    header: DownlinkHeader
    path: Path
    y: Samples  # the payload's (N, 2) points, in units of the noise's RMS


class DownlinkReceiver:
    """OFDM > channel estimate > header, and then on request demapper > LDPC > packet."""

    def __init__(self, link: LinkFormat) -> None:
        self._link = link
        self._header_code = DownlinkHeaderCode()
        self._layout = layout_of("relay")

    def receive(self, samples: Samples, offsets: Offsets) -> Downlink | None:
        """The downlink that fills `samples`, or None if its header cannot be read."""
        y, (path,) = estimate(demodulate(samples, offsets), ("relay",))
        split = self._layout.header_codewords
        header = self._header_code.decode(y[:split], path.h[:split])
        if header is None:
            return None
        self._link.require_same(header.signature)
        return Downlink(header, path, y[split:])

    def packet(self, downlink: Downlink) -> bytes:
        """What the relay most likely sent: the XOR of the packets that the header names."""
        link = self._link
        h = downlink.path.h[self._layout.header_codewords :]
        llrs = demap(link.constellation, downlink.y, h)
        return link.packet_code.decode(link.whiteners["relay"].undo(llrs, downlink.header.cycle))

"""The multiple-access phases: a node's transmitter and the relay's receiver."""

from typing import NamedTuple

from dstc.blocks._types import NODES, Bits, NodeName, Samples
from dstc.blocks.waveform._estimation import Path, estimate
from dstc.blocks.waveform._layout import layout_of
from dstc.blocks.waveform._numerology import UPLINK
from dstc.blocks.waveform._ofdm import Offsets, demodulate, modulate
from dstc.blocks.waveform._uplink_header import UplinkHeaderCode
from dstc.flowgraphs.stations._denoiser import NOTHING, Arrival, Denoised, Denoiser
from dstc.flowgraphs.stations._format import LinkFormat


class UplinkTransmitter:
    """coded bits > whitening > mapper > space-time encoder > OFDM framer."""

    def __init__(self, link: LinkFormat, node: NodeName) -> None:
        self._link, self._node = link, node
        self._header_code = UplinkHeaderCode(node)

    def burst(self, cycle: int, coded: Bits | None, offsets: Offsets) -> Samples:
        header = self._header_code.encode(cycle, has_packet=coded is not None)
        payload = None if coded is None else self._link.codewords(self._node, coded, cycle)
        return modulate(layout_of(self._node).grid(header, payload), offsets)


class Uplink(NamedTuple):
    paths: dict[NodeName, Path]  # of the nodes that were heard
    arrivals: list[Arrival]  # of those that sent a packet
    denoised: Denoised


SILENCE = Uplink({}, [], NOTHING)


class UplinkReceiver:
    """OFDM > two-user channel estimate > headers > conditional ML > LDPC > XOR of the packets."""

    def __init__(self, link: LinkFormat) -> None:
        self._header_codes = {node: UplinkHeaderCode(node) for node in NODES}
        self._denoiser = Denoiser(link)
        second_start = link.cycle.uplink_start("b") - link.cycle.uplink_start("a")
        self._slots: dict[int, tuple[NodeName, ...]] = (
            {0: ("a",), second_start: ("b",)} if link.cycle.tdma else {0: NODES}
        )

    def receive(self, samples: Samples) -> Uplink:
        """Decode the uplink, or with tdma both, whose first symbol starts at `samples[0]`."""
        paths: dict[NodeName, Path] = {}
        arrivals: list[Arrival] = []
        split = layout_of("a").header_codewords
        for start, nodes in self._slots.items():
            grid = demodulate(samples[start : start + UPLINK])
            y, slot_paths = estimate(grid, nodes)
            for node, path in zip(nodes, slot_paths, strict=True):
                header = self._header_codes[node].decode(y[:split], path.h[:split])
                if header is None:
                    continue
                paths[node] = path
                if (phase := header.whitening_phase) is not None:
                    arrivals.append(Arrival(node, y[split:], path.h[split:], path.snr_db, phase))
        return Uplink(paths, arrivals, self._denoiser.denoise(arrivals))

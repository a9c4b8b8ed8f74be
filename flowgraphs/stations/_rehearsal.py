"""A dry run through every path of the stations, so that nothing compiles while streaming."""

import numpy as np

from dstc.blocks._types import NODES
from dstc.blocks.waveform._downlink_header import DownlinkHeader
from dstc.blocks.waveform._matched import find_probe
from dstc.blocks.waveform._numerology import DOWNLINK, PAD
from dstc.blocks.waveform._ofdm import ALIGNED
from dstc.blocks.waveform._preamble import find_downlink
from dstc.flowgraphs.stations._downlink import DownlinkReceiver, DownlinkTransmitter
from dstc.flowgraphs.stations._format import LinkFormat
from dstc.flowgraphs.stations._uplink import UplinkReceiver, UplinkTransmitter


def rehearse_node(link: LinkFormat) -> None:
    packet = bytes(link.packet_code.packet_bytes)
    UplinkTransmitter(link, "a").burst(0, link.packet_code.encode(packet), ALIGNED)
    header = DownlinkHeader(link.signature, 0, 1, NODES, dict.fromkeys(NODES))
    burst = DownlinkTransmitter(link).burst(header, packet)
    find_downlink(burst, 2 * PAD)
    receiver = DownlinkReceiver(link)
    downlink = receiver.receive(burst[PAD:][:DOWNLINK], ALIGNED)
    assert downlink is not None
    receiver.packet(downlink)


def rehearse_relay(link: LinkFormat) -> None:
    rehearse_node(link)  # its kernels are nearly all the relay's too
    coded = link.packet_code.encode(bytes(link.packet_code.packet_bytes))
    samples = np.zeros(link.cycle.length, np.complex64)
    receiver = UplinkReceiver(link)
    for node in NODES:  # one alone, then both; the CRCs fail, which runs the fallback too
        burst = UplinkTransmitter(link, node).burst(0, coded, ALIGNED)
        samples[link.cycle.uplink_start(node) - PAD :][: len(burst)] += burst
        receiver.receive(samples[link.cycle.uplink_start("a") :])
        find_probe(burst, node)

"""Our receivers' rates, in burst samples per CPU-second, from samples to checked packets."""

import numpy as np
from _report import require
from _timing import cpu_rate

from dstc.blocks.base import NODES, Samples
from dstc.blocks.fec import crc_passes
from dstc.blocks.framing import (
    DownlinkHeader,
    DownlinkReceiver,
    DownlinkTransmitter,
    FrameFormat,
    UplinkReceiver,
    UplinkTransmitter,
)
from dstc.blocks.mapping import xor_remap
from dstc.blocks.ofdm import (
    CARRIER_AMPLITUDE,
    DOWNLINK,
    PAD,
    SYMBOL,
    UPLINK,
    Offsets,
    find_downlink,
)
from dstc.flowgraphs.settings import load_settings
from dstc.flowgraphs.simulation import random_packet

PAYLOAD_BYTES = 1944  # with the CRC
NODE_SNR_DB, RELAY_SNR_DB = 25, 20
FREQUENCY = 1e-3  # cycles per sample: 5 kHz at 5 MS/s
RESIDUAL_FREQUENCY = 1e-5  # what the nodes' own correction leaves at the relay: 50 Hz
BURSTS = 16


def node_rate(seconds: float, *, search: bool) -> float:
    """With `search`, each burst is first found within the gap before it, as the peers' are."""
    link, rng = _link("none"), np.random.default_rng(1)
    require(link.packet_code.packet_bytes == PAYLOAD_BYTES, "the peers' packets differ from ours")
    transmitter, receiver = DownlinkTransmitter(link), DownlinkReceiver(link)
    bursts = []
    for cycle in range(BURSTS):
        packet = random_packet(rng, link, "a")
        header = DownlinkHeader(link.signature, cycle, 1, ("a",), dict.fromkeys(NODES))
        burst = np.pad(transmitter.burst(header, packet), SYMBOL)
        burst = burst * np.exp(2j * np.pi * (FREQUENCY * np.arange(len(burst)) + rng.random()))
        bursts.append((_with_noise(burst, NODE_SNR_DB, rng), packet))

    def work() -> None:
        for samples, sent in bursts:
            start, offsets = _find(samples) if search else (SYMBOL + PAD, Offsets(FREQUENCY))
            downlink = receiver.receive(samples[start : start + DOWNLINK], offsets)
            packet = b"" if downlink is None else receiver.packet(downlink)
            require(crc_passes(packet, ("a",)) and packet == sent, "our node lost a packet")

    return cpu_rate(work, BURSTS * DOWNLINK, seconds)


def relay_rate(seconds: float) -> float:
    """Both nodes arrive at equal strength, with new phases in each burst."""
    link, rng = _link("1/2"), np.random.default_rng(2)
    receiver = UplinkReceiver(link)
    bursts = []
    for cycle in range(BURSTS):
        packets = [random_packet(rng, link, node) for node in NODES]
        both = np.zeros(UPLINK + 2 * PAD, complex)
        for node, packet, sign in zip(NODES, packets, (1, -1), strict=True):
            coded, offsets = link.packet_code.encode(packet), Offsets(sign * RESIDUAL_FREQUENCY)
            burst = UplinkTransmitter(link, node).burst(cycle, coded, offsets)
            both += burst * np.exp(2j * np.pi * rng.random())
        bursts.append((_with_noise(both, RELAY_SNR_DB, rng)[PAD:], xor_remap(*packets)))

    def work() -> None:
        for samples, sent in bursts:
            decision = receiver.receive(samples).decision
            require(decision.intact and decision.packet == sent, "our relay lost a packet")

    return cpu_rate(work, BURSTS * UPLINK, seconds)


def _link(fec: str) -> FrameFormat:
    return FrameFormat(load_settings("ideal", [f"link.fec={fec}"]).link)


def _find(samples: Samples) -> tuple[int, Offsets]:
    detection = find_downlink(samples, len(samples) - DOWNLINK)
    if detection is None:
        raise SystemExit("benchmark failed: our node did not find a burst")
    start = round(detection.start)
    return start, Offsets(detection.frequency, detection.start - start)


def _with_noise(burst: Samples, snr_db: float, rng: np.random.Generator) -> Samples:
    deviation = CARRIER_AMPLITUDE * 10 ** (-snr_db / 20) / np.sqrt(2)
    return (burst + rng.normal(0, deviation, 2 * len(burst)).view(complex)).astype(np.complex64)

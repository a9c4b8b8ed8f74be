"""Whether this host keeps up: the stations' own chains, timed on synthetic noisy bursts."""

import time
from typing import NamedTuple

import numpy as np

from dstc.blocks._types import NODES, Samples, StationName
from dstc.blocks.link._packet import CRC_BYTES, seal
from dstc.blocks.waveform._downlink_header import DownlinkHeader
from dstc.blocks.waveform._numerology import CARRIER_AMPLITUDE, DOWNLINK, PAD
from dstc.blocks.waveform._ofdm import ALIGNED
from dstc.flowgraphs.config._quantities import SAMPLES_PER_SECOND
from dstc.flowgraphs.config._settings import MIN_SAMPLE_RATE, LinkSettings
from dstc.flowgraphs.doctor._finding import Finding
from dstc.flowgraphs.programs._compile import load_kernels
from dstc.flowgraphs.stations._downlink import DownlinkReceiver, DownlinkTransmitter
from dstc.flowgraphs.stations._format import LinkFormat
from dstc.flowgraphs.stations._rehearsal import rehearse_relay
from dstc.flowgraphs.stations._uplink import UplinkReceiver, UplinkTransmitter

_CYCLES = 50
_MOST_LOAD = 0.7  # of a cycle; the rest is left for the driver and the link layer


class Work(NamedTuple):
    """Wall-clock seconds of signal processing in a cycle at full load."""

    node: float
    relay: float


def measure_work(settings: LinkSettings) -> Work:
    """The mean over some cycles. Wall-clock time counts, since other programs take it too."""
    link = LinkFormat(settings)
    load_kernels("station", lambda: rehearse_relay(link))
    bench = _Bench(link)
    bench.cycle(0)  # fills the caches
    node, relay = np.mean([bench.cycle(1 + cycle) for cycle in range(_CYCLES)], axis=0)
    return Work(float(node), float(relay))


def judge_speed(settings: LinkSettings, station: StationName, work: Work) -> Finding:
    seconds, cycle = work.relay if station == "relay" else work.node, settings.cycle.seconds
    load = seconds / cycle
    detail = f"{seconds * 1e3:.2f} ms of work in a cycle of {cycle * 1e3:.2f} ms ({load:.0%})"
    if load <= _MOST_LOAD:
        return Finding("speed", "ok", detail, station)
    remedy = "lower link.modulation, or stop other programs"
    rate = float(f"{settings.sample_rate * _MOST_LOAD / load:.2g}")
    if rate > MIN_SAMPLE_RATE:
        remedy = f"set link.sample_rate below {SAMPLES_PER_SECOND.show(rate)}, {remedy}"
    return Finding("speed", "fail", f"{detail}, over {_MOST_LOAD:.0%}; {remedy}", station)


class _Bench:
    """Both nodes and the relay, joined by channels of unit gain, random phase and noise."""

    def __init__(self, link: LinkFormat) -> None:
        self._link = link
        self._random = np.random.default_rng(0)
        self._uplinks = {node: UplinkTransmitter(link, node) for node in NODES}
        self._relay_receiver, self._node_receiver = UplinkReceiver(link), DownlinkReceiver(link)
        self._downlink = DownlinkTransmitter(link)
        snr_db = 10 + 4 * link.constellation.bits_per_symbol  # a working link, but not a clean one
        self._noise_rms = CARRIER_AMPLITUDE * 10 ** (-snr_db / 20)

    def cycle(self, cycle: int) -> Work:
        link, timing = self._link, self._link.cycle
        heard, sending = self._noise(timing.length), 0.0
        for node in NODES:
            body = self._random.bytes(link.packet_code.packet_bytes - CRC_BYTES)
            start = time.perf_counter()
            packet = seal(body, node)
            burst = self._uplinks[node].burst(cycle, link.packet_code.encode(packet), ALIGNED)
            sending += (time.perf_counter() - start) / len(NODES)
            heard[timing.uplink_start(node) - PAD :][: len(burst)] += self._turned(burst)

        start = time.perf_counter()
        denoised = self._relay_receiver.receive(heard[timing.uplink_start("a") :]).denoised
        header = DownlinkHeader(link.signature, cycle, 1, NODES, dict.fromkeys(NODES, 0))
        burst = self._downlink.burst(header, denoised.packet or packet)  # always a full downlink
        relaying = time.perf_counter() - start

        heard = self._turned(burst[PAD:][:DOWNLINK]) + self._noise(DOWNLINK)
        start = time.perf_counter()
        downlink = self._node_receiver.receive(heard, ALIGNED)
        assert downlink is not None  # its header is coded for far less than this SNR
        self._node_receiver.packet(downlink)
        return Work(sending + time.perf_counter() - start, relaying)

    def _noise(self, count: int) -> Samples:
        parts = self._random.normal(0, self._noise_rms / 2**0.5, 2 * count)
        return parts.astype(np.float32).view(np.complex64)

    def _turned(self, burst: Samples) -> Samples:
        return burst * np.complex64(np.exp(2j * np.pi * self._random.random()))

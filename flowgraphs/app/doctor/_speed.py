"""Whether this host keeps up: the stations' own chains, timed on synthetic noisy bursts."""

import time
from typing import NamedTuple

import numpy as np

from dstc.blocks.base import NODES, StationName, load_kernels, usable_cores
from dstc.blocks.framing import Bench, Rate, split_cycle
from dstc.blocks.ofdm import PAD
from dstc.flowgraphs.app.doctor._finding import Finding
from dstc.flowgraphs.settings import MIN_SAMPLE_RATE, SAMPLES_PER_SECOND, LinkSettings

_CYCLES = 50
_MOST_LOAD = 0.7  # of a cycle; the rest is left for the driver and the link layer


class Work(NamedTuple):
    """Wall-clock seconds of signal processing in a cycle at full load."""

    node: float
    relay: float
    threads: int = 1  # on which the relay decoded


def measure_work(settings: LinkSettings) -> Work:
    """The mean over some cycles. Wall-clock time counts, since other programs take it too.

    The relay has the threads that `dstc relay` would take here.
    """
    frame, threads = settings.frame_format(), usable_cores()
    load_kernels("station", lambda: settings.rehearse("relay"))
    mode = settings.relay_modes(frame)[-1]
    if settings.rate == "auto":  # it may choose the fastest code, which the detector works most for
        uplink = Rate(mode.uplink.modulation, "5/6")
        downlink = Rate(settings.max_modulation, "5/6")
        mode = split_cycle(frame.cycle, mode.scheme, uplink, downlink)
    bits = frame.code_of(mode).constellation.bits_per_symbol
    snr_db = 10 + 4 * bits  # a working link, but not a clean one
    bench = Bench(frame, snr_db, mode=mode, antennas=settings.relay_antennas, threads=threads)
    _time_cycle(bench, 0)  # fills the caches
    node, relay = np.mean([_time_cycle(bench, 1 + cycle) for cycle in range(_CYCLES)], axis=0)
    return Work(float(node), float(relay), threads)


def judge_speed(settings: LinkSettings, station: StationName, work: Work) -> Finding:
    seconds, cycle = work.relay if station == "relay" else work.node, settings.cycle.seconds
    load = seconds / cycle
    detail = f"{seconds * 1e3:.2f} ms of work in a cycle of {cycle * 1e3:.2f} ms ({load:.0%})"
    if station == "relay":
        detail += f" on {work.threads} thread{'s' * (work.threads > 1)}"
    # A cycle holds the same samples, and so about the same work, at any sample rate.
    rate = float(f"{settings.sample_rate * _MOST_LOAD / load:.2g}")
    if load <= _MOST_LOAD:
        detail += f"; this host will hold about {SAMPLES_PER_SECOND.show(rate)} on this profile"
        return Finding("speed", "ok", detail, station)
    key = "modulation" if settings.rate == "fixed" else "max_modulation"
    remedy = f"lower link.{key}, or stop other programs"
    if rate > MIN_SAMPLE_RATE:
        remedy = f"set link.sample_rate below {SAMPLES_PER_SECOND.show(rate)}, {remedy}"
    return Finding("speed", "fail", f"{detail}, over {_MOST_LOAD:.0%}; {remedy}", station)


def _time_cycle(bench: Bench, cycle: int) -> tuple[float, float]:
    """A node's seconds and the relay's."""
    packets = {node: bench.packet(node) for node in NODES}
    heard = bench.uplink(packets, cycle)
    start = time.perf_counter()
    decision = bench.relay_receiver.receive(heard, bench.mode).decision
    burst = bench.downlink(decision.packet or packets["a"], cycle + 1, decision)  # always full
    relaying = time.perf_counter() - start

    heard = bench.heard(burst[PAD:])
    start = time.perf_counter()
    downlink = bench.node_receiver.receive(heard, expected=bench.mode)
    assert downlink is not None  # its header is coded for far less than this SNR
    downlink = bench.node_receiver.without(downlink, "a", packets["a"])
    bench.node_receiver.packet(downlink)
    bench.node_transmitters["a"].burst(packets["a"], cycle, mode=bench.mode)
    return time.perf_counter() - start, relaying

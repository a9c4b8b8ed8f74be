"""How the four processes keep up with the air, and how soon they start."""

import statistics
import time
from argparse import Namespace
from collections.abc import Iterator
from itertools import product

from _command import ROLES, loopback, run, worst_loss
from _report import print_table

from dstc.flowgraphs.settings import load_settings

PROFILE = "loopback"
SPEED_CYCLES = 2000
STARTS = 5


def speed(options: Namespace) -> None:
    def row(rate: float) -> list[str]:
        report = loopback(PROFILE, _overrides(rate), 20 if options.quick else SPEED_CYCLES)
        seconds = [report["air_seconds"], *(report[role]["cpu_seconds"] for role in ROLES)]
        times = [f"{1e3 * total / report['cycles']:.2f}" for total in seconds]
        pace = report["wall_seconds"] / report["air_seconds"]
        return [f"{rate:g}", f"{pace:.2f}", *times, f"{report['stolen']:.0f}%"]

    cpu = [f"{role}, CPU ms" for role in ROLES]
    print_table(["MS/s", "Wall / air time", "Cycle, ms", *cpu, "Stolen"], map(row, options.rate))


def realtime(options: Namespace) -> None:
    def rows() -> Iterator[list[str]]:
        for rate, lead_ms in product(options.rate, options.lead_ms or [None]):
            overrides = _overrides(rate, lead_ms)
            link = load_settings(PROFILE, overrides).link
            cycles = link.cycle.cycles_in(1e3 * options.seconds)
            report = loopback(PROFILE, overrides, cycles, "--realtime")
            late, sent = report["late_bursts"], report["sent_bursts"]
            setting = [f"{rate:g}", f"{report['lead_ms']:g}", f"{report['air_seconds']:.1f}"]
            outcome = [f"{late / sent:.2%} ({late} of {sent})", f"{worst_loss(report):.2%}"]
            yield [*setting, *outcome, f"{report['stolen']:.0f}%"]

    outcomes = ["Late bursts", "Packet loss, worse way", "Stolen"]
    print_table(["MS/s", "Lead, ms", "Seconds", *outcomes], rows())


def start(options: Namespace) -> None:
    """A whole one-cycle loopback bounds the time to streaming: it also joins, sends and exits."""

    def row(command: str, target: float) -> list[str]:
        run(*command.split())  # fills the caches
        times = [_wall_seconds(command) for _ in range(1 if options.quick else STARTS)]
        figures = statistics.median(times), max(times), target
        return [f"`dstc {command}`", *(f"{seconds:.2f}" for seconds in figures)]

    rows = [row("loopback --cycles 1", 4), row("--help", 0.5)]
    print_table(["From command to exit", "Median, s", "Slowest, s", "Target, s"], rows)


def _wall_seconds(command: str) -> float:
    began = time.monotonic()
    run(*command.split())
    return time.monotonic() - began


def _overrides(rate: float, lead_ms: float | None = None) -> list[str]:
    lead = [] if lead_ms is None else [f"link.lead_ms={lead_ms:g}"]
    return [f"link.sample_rate={rate:g} MS/s", *lead]

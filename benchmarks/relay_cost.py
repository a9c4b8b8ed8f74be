"""What the relay costs where it is dearest, and what a second thread gains on two idle cores.

It records `fastest` with two antennas at 20 dB, and replays the relay's recording on one thread, on
two, and with the `dstc` given to --against, which then also makes the recording. Each figure is the
best of some interleaved rounds. All but the whole command's leave out start-up and the checksum.

The section `bytes` sets the CPU time for each delivered byte on `indoor` beside that on `fastest`.
Without --against, "theirs" is this install too. The section `amplify` compares two schemes.
"""

import argparse
import os
import statistics
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # idle threads would count as CPU time

from _command import DSTC, loopback, run
from _peers import liquid_rate
from _receivers import FREQUENCY, NODE_SNR_DB, PAYLOAD_BYTES, relay_rate
from _report import machine, print_table, require
from _worker import worker

from dstc.blocks.base import NODES, Task, reuse_large_buffers
from dstc.blocks.framing import Bench, Rate, UplinkReceiver, split_cycle
from dstc.flowgraphs import load_settings

LINK = "link.relay_antennas=2", "air.snr_db=20"
WEAK_SNR_DB = 8
RATE_SECONDS = 0.5
BURSTS, HAND_OVERS = 16, 200
BYTE_SNRS_DB = 15, 25

Row = list[str]


def row(what: str, one: float, other: float, unit: str, target: str = "") -> Row:
    return [what, f"{one:.4g} / {other:.4g} {unit}", f"{one / other:.2f}", target]


def replay_rows(recording: Path, against: str | None, rounds: int) -> Iterator[Row]:
    with ExitStack() as stack:
        ours = partial(stack.enter_context(worker("_replayer.py", DSTC)), str(recording))
        runs = {"one": partial(ours, 1), "two": partial(ours, 2)}
        if against:
            theirs = stack.enter_context(worker("_replayer.py", against))
            runs["theirs"] = partial(theirs, str(recording), 1)
        results = [{name: each() for name, each in runs.items()} for _ in range(rounds)]
    digests = {result[name]["digest"] for result in results for name in ("one", "two")}
    require(len(digests) == 1, "the replay's report depends on its threads")

    def best(name: str, key: str) -> float:
        return float(min(result[name][key] for result in results))

    if against:
        for what, key, unit, target in [
            ("Replay on one thread, ours over theirs", "cpu", "CPU s", "0.7 or less"),
            ("Its detection and decoding alone", "decoding", "CPU s", ""),
            ("Packets decoded", "packets", "packets", "1 or more"),
        ]:
            yield row(what, best("one", key), best("theirs", key), unit, target)
    walls = best("one", "wall"), best("two", "wall")
    yield row("Replay, one thread over two, with identical reports", *walls, "s", "1.5 or more")
    one, two = (_seconds(partial(run, "replay", recording, "--threads", n)) for n in (1, 2))
    yield row("The whole command `dstc replay`, once each", one, two, "s")


def burst_row(rounds: int) -> Row:
    """A live relay cannot read ahead, so its threads share each burst."""
    frame = load_settings("fastest", LINK).link.frame_format()
    mode = split_cycle(frame.cycle, "searched", Rate("16qam", "5/6"), Rate("64qam", "3/4"))
    bench = Bench(frame, 20, mode=mode, antennas=2)
    bursts = [bench.uplink({node: bench.packet(node) for node in NODES}) for _ in range(BURSTS)]
    receivers = [UplinkReceiver(frame, threads=threads) for threads in (1, 2)]

    def receive(receiver: UplinkReceiver) -> None:
        for burst in bursts:
            receiver.receive(burst, mode)

    times = [[_seconds(partial(receive, each)) for each in receivers] for _ in range(3 * rounds)]
    one, two = (1e3 * min(column) / BURSTS for column in zip(*times, strict=True))
    return row(
        "One burst of 16-QAM 5/6 as a live relay takes it, one thread over two", one, two, "ms"
    )


def hand_over_row() -> Row:
    """From offering a task until a sleeping thread has done it and woken the caller."""

    def hand_over() -> None:
        done = threading.Event()
        Task(done.set, threads=2)
        done.wait()

    median = statistics.median(_seconds(hand_over) for _ in range(HAND_OVERS))
    return ["Handing work to a thread and back, median", f"{1e6 * median:.0f} us", "", ""]


def liquid_row(rounds: int) -> Row:
    """On the terms of compare.py."""
    what = f"The relay's receiver at {WEAK_SNR_DB} dB, ours over liquid-dsp's"
    ours, theirs = [], []
    for _ in range(rounds):
        if (rate := liquid_rate(RATE_SECONDS, PAYLOAD_BYTES, NODE_SNR_DB, FREQUENCY)) is None:
            return [what, "liquid-dsp is missing", "", ""]
        theirs.append(rate / 1e6)
        ours.append(relay_rate(RATE_SECONDS, WEAK_SNR_DB) / 1e6)
    return row(what, max(ours), max(theirs), "MS per CPU s", "1 or more")


def _seconds(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def memory_rows(options: argparse.Namespace) -> Iterator[Row]:
    peaks = []
    for dstc in DSTC, options.against or DSTC:
        with worker("_allocation.py", dstc) as peak_bytes:
            peaks.append(peak_bytes("fastest", LINK, options.seed) / 1e6)
    yield row("Memory held for one uplink, ours over theirs", peaks[0], peaks[1], "MB")


def byte_rows(options: argparse.Namespace) -> Iterator[Row]:
    """Medians over pairs of runs. `indoor` has cycles twice as long, so it runs half as many."""

    def costs(profile: str, snr_db: float, cycles: int, dstc: str) -> tuple[float, float]:
        flags = "--seed", str(options.seed)
        report = loopback(profile, [f"air.snr_db={snr_db}"], cycles, *flags, dstc=dstc)
        delivered = sum(report[node]["received_bytes"] for node in NODES)
        relay, a, b = (1e9 * report[name]["cpu_seconds"] / delivered for name in ("relay", *NODES))
        return relay, relay + a + b

    for snr_db in BYTE_SNRS_DB:
        runs = [
            costs("indoor", snr_db, options.cycles // 2, DSTC)
            + costs("fastest", snr_db, options.cycles, options.against or DSTC)
            for _ in range(options.rounds)
        ]
        relay, stations, their_relay, their_stations = map(
            statistics.median, zip(*runs, strict=True)
        )
        what = f"Our `indoor` over their `fastest` at {snr_db} dB"
        yield row(f"{what}, all three stations", stations, their_stations, "ns a byte", "1 or less")
        yield row(f"{what}, the relay", relay, their_relay, "ns a byte")


def amplify_rows(options: argparse.Namespace) -> Iterator[Row]:
    """Medians over pairs of runs on `indoor` at 30 dB."""

    def costs(scheme: str) -> tuple[float, float]:
        link = "air.snr_db=30", "link.lead_ms=20", f"link.scheme={scheme}"
        report = loopback("indoor", link, options.cycles, "--seed", str(options.seed))
        delivered = sum(report[node]["received_bytes"] for node in NODES)
        relay, a, b = (report[name]["cpu_seconds"] for name in ("relay", *NODES))
        return 1e3 * relay / options.cycles, 1e9 * (relay + a + b) / delivered

    runs = [costs("amplify") + costs("searched") for _ in range(options.rounds)]
    relay, stations, their_relay, their_stations = map(statistics.median, zip(*runs, strict=True))
    what = "`amplify` over `searched`"
    yield row(f"{what}, the relay", relay, their_relay, "ms a cycle", "0.35 or less")
    yield row(f"{what}, all three stations", stations, their_stations, "ns a byte", "0.8 or less")


def receiver_rows(options: argparse.Namespace) -> Iterator[Row]:
    yield liquid_row(options.rounds)
    reuse_large_buffers()  # as a station does
    yield burst_row(options.rounds)
    yield hand_over_row()


def recording_rows(options: argparse.Namespace) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        flags = "--seed", str(options.seed), "--record", folder
        loopback("fastest", LINK, options.cycles, *flags, dstc=options.against or DSTC)
        yield from replay_rows(Path(folder, "relay.sigmf-meta"), options.against, options.rounds)


SECTIONS = {
    "receiver": receiver_rows,
    "replay": recording_rows,
    "memory": memory_rows,
    "bytes": byte_rows,
    "amplify": amplify_rows,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    names = ", ".join(SECTIONS)
    parser.add_argument("sections", nargs="*", metavar="section", help=f"{names}; all by default")
    parser.add_argument("--against", metavar="PATH_TO_DSTC", help="of a release, in its own venv")
    parser.add_argument("--cycles", type=int, default=400, help="each takes 2 MB of disk")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--seed", type=int, default=2)
    options = parser.parse_args()
    if unknown := [name for name in options.sections if name not in SECTIONS]:
        parser.error(f"unknown section {unknown[0]!r}: use {names}")
    print(machine())
    rows = (each for name in options.sections or SECTIONS for each in SECTIONS[name](options))
    print_table(("Comparison", "Figures", "Ratio", "Target"), rows)


if __name__ == "__main__":
    main()

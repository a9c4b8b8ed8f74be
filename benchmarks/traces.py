"""What tracing costs a station, how truly a trace plays, and the summary of a long one."""

import argparse
import json
import os
import statistics
import subprocess
import tempfile
from itertools import cycle, islice
from pathlib import Path

from _command import DSTC, loopback
from _report import machine, print_table, require

STATIONS = ("relay", "a", "b")
FADING = ["air.fading=rayleigh", "air.snr_db=15", "air.doppler_hz=5"]


def cost(folder: Path, cycles: int, pairs: int) -> None:
    runs = [
        [loopback("loopback", [], cycles, *flags) for flags in (["--trace", folder / str(n)], [])]
        for n in range(pairs)
    ]

    def row(name: str) -> list[str]:
        ratios = [
            traced[name]["cpu_seconds"] / plain[name]["cpu_seconds"] for traced, plain in runs
        ]
        return [name, *(f"{pick(ratios):.3f}" for pick in (statistics.median, min, max))]

    print_table(["CPU with / without --trace", "Median", "Least", "Most"], map(row, STATIONS))


def playback(trace: Path, cycles: int) -> None:
    live = loopback("loopback", FADING, cycles, "--trace", trace)
    played = loopback("loopback", [f"air.trace={trace}"], cycles)
    rows = (
        [key, *(f"{report['relay'][key]:.4f}" for report in (live, played))]
        for key in ("ber", "packet_loss")
    )
    print_table(["At the relay", "Live", "Played from its trace"], rows)


def long_summary(trace: Path, folder: Path, minutes: float) -> None:
    """Of `trace` repeated until it lasts that long."""
    folder.mkdir()
    for station in STATIONS:
        lines = [json.loads(text) for text in (trace / f"{station}.jsonl").read_text().splitlines()]
        rests = [
            json.dumps({key: line[key] for key in line if key != "cycle"}, separators=",:")[1:]
            for line in lines
            if line["measured"]
        ]
        count = round(60 * minutes / lines[0]["cycle_seconds"])
        with (folder / f"{station}.jsonl").open("w") as file:
            for number, rest in enumerate(islice(cycle(rests), count)):
                file.write(f'{{"cycle":{number},{rest}\n')
    size = sum(path.stat().st_size for path in folder.iterdir())
    with subprocess.Popen([DSTC, "summarize", folder, "--json"], stdout=subprocess.PIPE) as run:
        output = run.stdout.read()
        usage = os.wait4(run.pid, 0)[2]
    require(output and json.loads(output)[0]["cycles"] == count, "the summary lacks cycles")
    figures = size / 1e6, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1e3
    headings = ["Minutes traced", "Three traces, MB", "CPU s to summarize", "Peak memory, MB"]
    print_table(headings, [[f"{minutes:g}", *(f"{figure:.0f}" for figure in figures)]])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cycles", type=int, default=1500, help="of each run (1500)")
    parser.add_argument("--pairs", type=int, default=9, help="of runs, for the cost (9)")
    parser.add_argument("--minutes", type=float, default=60, help="to summarize; 50 MB each (60)")
    options = parser.parse_args()
    print(machine())
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        if options.pairs:
            cost(folder, options.cycles, options.pairs)
        playback(folder / "faded", options.cycles)
        long_summary(folder / "faded", folder / "long", options.minutes)


if __name__ == "__main__":
    main()

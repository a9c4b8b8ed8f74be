"""Does a long run hold lock in flat memory?  Usage: python benchmarks/soak.py [MINUTES]"""

import json
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import psutil

from dstc.flowgraphs.settings import load_settings

PROFILE = "harsh"


def main() -> None:
    minutes = float(sys.argv[1]) if sys.argv[1:] else 10
    cycles = load_settings(PROFILE).link.cycle.cycles_in(minutes * 60e3)
    dstc = Path(sys.executable).with_name("dstc")
    command = [str(dstc), "loopback", "--config", PROFILE, "--cycles", str(cycles), "--json"]
    run = psutil.Popen(command, stdout=subprocess.PIPE)
    megabytes: dict[str, list[float]] = {}
    while run.poll() is None:
        with suppress(psutil.Error):
            for child in run.children():
                role = child.name().removeprefix("dstc ")
                megabytes.setdefault(role, []).append(child.memory_info().rss / 1e6)
            run.wait(timeout=1)
    report = json.load(run.stdout)
    print(f"{PROFILE}: {report['air_seconds']:.0f} s of air time")
    for node in "ab":
        locks, loss = report[node]["acquisitions"], report[node]["packet_loss"]
        print(f"node {node}: locked {locks} time(s), lost {loss:.2%} of packets")
    for role in ("air", "relay", "a", "b"):
        samples = megabytes[role]
        early, late = samples[len(samples) // 10], samples[len(samples) * 9 // 10]
        print(f"{role}: {early:.0f} MB a tenth of the way in, x{late / early:.3f} at nine tenths")


if __name__ == "__main__":
    main()

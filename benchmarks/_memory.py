"""Peak memory and time for a file and for one ten times its size. Needs Linux."""

import filecmp
import json
import random
import re
import subprocess
import tempfile
import time
from argparse import Namespace
from contextlib import suppress
from pathlib import Path

import psutil
from _command import DSTC, ROLES, cpu_seconds, stolen_percent
from _report import print_table, require

SIZES, QUICK_SIZES = (10_000_000, 100_000_000), (20_000, 200_000)
POLL_S = 0.1


def memory(options: Namespace) -> None:
    sizes = QUICK_SIZES if options.quick else SIZES
    small, large = map(_transfer, sizes)

    def row(name: str) -> list[str]:
        ratio = f"{large[name] / small[name]:.2f}" if small[name] else ""
        return [name, f"{small[name]:.1f}", f"{large[name]:.1f}", ratio]

    rows = map(row, small)
    print_table(["File from A to B", *(f"{size / 1e6:g} MB" for size in sizes), "Ratio"], rows)


def _transfer(size: int) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as folder:
        sent = Path(folder, "file")
        sent.write_bytes(random.Random(size).randbytes(size))
        command = [DSTC, "loopback", "--json", "--send-a", str(sent), "--out", folder]
        stolen_percent()
        began = time.monotonic()
        with psutil.Popen(command, stdout=subprocess.PIPE) as run:
            peaks = _watch(run)
            seconds, output = time.monotonic() - began, run.stdout.read()
        arrived = Path(folder, "b", sent.name)
        exact = arrived.exists() and filecmp.cmp(sent, arrived, shallow=False)
        require(exact, f"the file of {size} bytes did not arrive intact")
    figures = {f"Peak RSS of {role}, MB": peaks[role] for role in ("parent", *ROLES)}
    report = json.loads(output)
    return figures | {
        "Cycles": report["cycles"],
        "CPU of all four, s": cpu_seconds(report),
        "Streaming, s": report["wall_seconds"],
        "Whole command, s": seconds,
        "Stolen, %": stolen_percent(),
    }


def _watch(run: psutil.Popen) -> dict[str, float]:
    """Each process's last high-water mark in MB, which the kernel keeps between polls."""
    peaks: dict[str, float] = {}
    while run.poll() is None:
        with suppress(psutil.Error, OSError):
            roles = {child.name().removeprefix("dstc "): child for child in run.children()}
            for role, process in (roles | {"parent": run}).items():
                status = Path(f"/proc/{process.pid}/status").read_text()
                if peak := re.search(r"VmHWM:\s*(\d+) kB", status):
                    peaks[role] = int(peak[1]) * 1024 / 1e6
        time.sleep(POLL_S)
    return peaks

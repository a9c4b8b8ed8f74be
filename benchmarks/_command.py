"""Running the installed `dstc` command."""

import json
import os
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeAlias

import psutil
from _report import require

Report: TypeAlias = dict[str, Any]

DSTC = str(Path(sys.executable).with_name("dstc"))
ROLES = ("air", "relay", "a", "b")


def run(*arguments: object, dstc: str = DSTC, cache: str | None = None) -> str:
    """`cache` is a folder for the compiled kernels, in place of the usual one."""
    command = [dstc, *map(str, arguments)]
    environment = os.environ | {"NUMBA_CACHE_DIR": cache} if cache else None
    result = subprocess.run(command, capture_output=True, text=True, env=environment)
    require(result.returncode == 0, f"{' '.join(command)}\n{result.stderr}")
    return result.stdout


def loopback(
    profile: str, overrides: Sequence[str], cycles: int, *flags: str, dstc: str = DSTC
) -> Report:
    """The report on `cycles` cycles at full load, with the per cent of CPU time `stolen`."""
    settings = [word for override in overrides for word in ("--set", override)]
    stolen_percent()
    options = "--json", "--config", profile, "--cycles", cycles, *settings, *flags
    output = run("loopback", *options, dstc=dstc)
    return dict(json.loads(output), stolen=stolen_percent())


def cpu_seconds(report: Report) -> float:
    """Of all four processes."""
    return float(sum(report[role]["cpu_seconds"] for role in ROLES))


def worst_loss(report: Report) -> float:
    return float(max(report[node]["packet_loss"] for node in "ab"))


def least_goodput(report: Report) -> float:
    """In Mb/s."""
    return float(min(report[node]["goodput_bps"] for node in "ab")) / 1e6


def stolen_percent() -> float:
    """The CPU time that a virtual machine's host has withheld since the last call."""
    return float(getattr(psutil.cpu_times_percent(), "steal", 0))

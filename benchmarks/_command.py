"""Running the installed `dstc` command."""

import json
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeAlias

from _report import require

Report: TypeAlias = dict[str, Any]

DSTC = str(Path(sys.executable).with_name("dstc"))
ROLES = ("air", "relay", "a", "b")


def run(*arguments: object) -> str:
    command = [DSTC, *map(str, arguments)]
    result = subprocess.run(command, capture_output=True, text=True)
    require(result.returncode == 0, f"{' '.join(command)}\n{result.stderr}")
    return result.stdout


def loopback(profile: str, overrides: Sequence[str], cycles: int, *flags: str) -> Report:
    """The report on `cycles` cycles at full load."""
    settings = [word for override in overrides for word in ("--set", override)]
    output = run("loopback", "--json", "--config", profile, "--cycles", cycles, *settings, *flags)
    return dict(json.loads(output))


def worst_loss(report: Report) -> float:
    return float(max(report[node]["packet_loss"] for node in "ab"))


def least_goodput(report: Report) -> float:
    """In Mb/s."""
    return float(min(report[node]["goodput_bps"] for node in "ab")) / 1e6

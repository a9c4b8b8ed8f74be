"""Building and running the harnesses in peers/. Each gives None if its library is missing."""

import json
import shutil
import subprocess
import sys
from functools import cache
from pathlib import Path
from typing import Any

from _report import require

SOURCES = Path(__file__).resolve().parent / "peers"
BUILD = SOURCES.parents[1] / "build" / "peers"
SYSTEM_PYTHON = "/usr/bin/python3"
GNURADIO_BUFFERS = "GR_CONF_DEFAULT_BUFFER_SIZE=524288"  # bytes, enough for a whole burst
LEAST_INTACT = 0.9  # of a peer's packets; it gets credit for the samples of those it drops too
TIMEOUT_S = 120


def liquid_rate(*arguments: float) -> float | None:
    program = _build("liquid_receiver.c", "cc", "liquid/liquid.h", "liquid")
    return _receiver_rate("liquid-dsp", [program, *arguments]) if program else None


def gnuradio_rate(*arguments: float) -> float | None:
    if not _succeeds([SYSTEM_PYTHON, "-c", "import gnuradio.digital"]):
        _report_missing("gnuradio")
        return None
    command = ["env", GNURADIO_BUFFERS, SYSTEM_PYTHON, SOURCES / "gnuradio_receiver.py", *arguments]
    return _receiver_rate("GNU Radio", command)


def itpp_detection(problem: bytes, *arguments: float) -> dict[str, Any] | None:
    program = _build("itpp_detector.cpp", "c++", "itpp/itexports.h", "itpp")
    return _run("IT++", [program, *arguments], problem) if program else None


def _receiver_rate(name: str, command: list[object]) -> float:
    result = _run(name, command)
    outcome = f"{name} decoded {result['intact']} of {result['sent']} packets"
    require(result["intact"] >= LEAST_INTACT * result["sent"], outcome)
    if result["intact"] < result["sent"]:
        print(outcome, file=sys.stderr)
    return float(result["rate"])


def _run(name: str, command: list[object], data: bytes = b"") -> dict[str, Any]:
    words = [str(word) for word in command]
    run = subprocess.run(words, input=data, capture_output=True, timeout=TIMEOUT_S)
    require(run.returncode == 0, f"{name} exited with {run.returncode}: {run.stderr.decode()}")
    return dict(json.loads(run.stdout.splitlines()[-1]))  # GNU Radio logs to standard output


@cache
def _build(file_name: str, compiler: str, header: str, library: str) -> Path | None:
    source = SOURCES / file_name
    program = BUILD / source.stem
    if program.exists() and program.stat().st_mtime > source.stat().st_mtime:
        return program
    if not _succeeds([compiler, "-E", "-include", header, "-x", "c", "/dev/null"]):
        _report_missing(f"build-essential lib{library}-dev")
        return None
    BUILD.mkdir(parents=True, exist_ok=True)
    command = [compiler, "-O2", str(source), "-o", str(program), f"-l{library}", "-lm"]
    require(subprocess.run(command).returncode == 0, f"{source} did not compile")
    return program


def _succeeds(command: list[str]) -> bool:
    found = shutil.which(command[0]) is not None
    return found and subprocess.run(command, capture_output=True).returncode == 0


def _report_missing(packages: str) -> None:
    print(f"A peer is missing. To add it: sudo apt-get install {packages}", file=sys.stderr)

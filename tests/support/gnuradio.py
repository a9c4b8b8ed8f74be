"""Running a script under the system's Python, where Debian installs GNU Radio."""

import subprocess
from functools import cache
from pathlib import Path

import pytest

SYSTEM_PYTHON = "/usr/bin/python3"


@cache
def _installed():
    probe = [SYSTEM_PYTHON, "-I", "-c", "import gnuradio.gr"]
    return (
        Path(SYSTEM_PYTHON).exists() and not subprocess.run(probe, capture_output=True).returncode
    )


def require_gnuradio():
    if not _installed():
        pytest.skip("needs the Debian package gnuradio")


def gnuradio_command(script, *arguments):
    """The command that runs `script`. Skips the test if GNU Radio is missing."""
    require_gnuradio()
    return [SYSTEM_PYTHON, "-I", str(script), *map(str, arguments)]

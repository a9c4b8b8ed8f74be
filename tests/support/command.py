"""Running the installed ``dstc`` command."""

import json
import subprocess
import sys
from pathlib import Path

import psutil

DSTC = str(Path(sys.executable).with_name("dstc"))


def settings(*overrides):
    return [part for override in overrides for part in ("--set", override)]


def dstc(*arguments, **options):
    return subprocess.run([DSTC, *map(str, arguments)], capture_output=True, text=True, **options)


def start(*arguments, **options):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | options
    return psutil.Popen([DSTC, *map(str, arguments)], **options)


def dstc_json(*arguments, **options):
    done = dstc(*arguments, "--json", **options)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def read_until(stream, text):
    """Read lines until one holds `text`, and return that one."""
    seen = []
    for line in stream:
        if text in line:
            return line
        seen.append(line)
    raise AssertionError(f"{text!r} never came; saw {''.join(seen)}")


def assert_clear_error(done, status, text):
    assert done.returncode == status, done.stderr
    assert text in done.stderr
    assert "Traceback" not in done.stderr

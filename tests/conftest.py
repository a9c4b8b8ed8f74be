"""Tests that need system packages or root skip without them, unless ``--no-skips`` is given."""

import os
import signal
from pathlib import Path

import pytest

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the dstc command does
# A shell starts background jobs with Ctrl-C ignored, and commands under test would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_addoption(parser):
    parser.addoption("--no-skips", action="store_true", help="fail tests that would be skipped")


def _forbid_skip(report, config):
    if report.skipped and config.getoption("--no-skips"):
        report.outcome = "failed"
        report.longrepr = f"this test may not skip: {report.longrepr}"
    return report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item):
    return _forbid_skip((yield), item.config)


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report(collector):
    return _forbid_skip((yield), collector.config)


def pytest_terminal_summary(terminalreporter):
    if terminalreporter.stats.get("skipped"):
        packages = Path(__file__).with_name("debian-packages.txt").read_text().split()
        terminalreporter.write_line("Some tests were skipped. On Debian, this adds what they need:")
        terminalreporter.write_line(f"  sudo apt-get install {' '.join(packages)}")

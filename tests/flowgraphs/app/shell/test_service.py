"""Logs, SIGTERM and the example units."""

import logging
import os
import re
import shutil
import subprocess
import threading
from pathlib import Path
from types import SimpleNamespace

import pytest

from dstc.flowgraphs.app.shell import _logging, _loop
from support.command import DSTC, read_until, settings, start
from support.deployment import Deployment

UNITS = Path(__file__).parents[4] / "examples/systemd"
STAMP = r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d[+-]\d{4}"


@pytest.mark.parametrize("moment", ["starting: ", "waiting for the air"])
def test_sigterm_before_the_link_is_up_is_a_clean_exit(tmp_path, moment):
    with Deployment(tmp_path) as deployment:
        roles = ["relay", "a", "air"] if moment == "starting: " else ["relay", "a"]
        for service in [deployment.start(role) for role in roles]:
            service.wait_for(moment)
            assert service.stop() == 0
            assert ": stopped: " in service.log[-1]


def test_a_log_runs_from_the_settings_through_each_change_to_a_summary(tmp_path):
    xor = settings("link.scheme=xor")
    with Deployment(tmp_path) as deployment:
        _, relay, node = (deployment.start(role, *xor) for role in ("air", "relay", "a"))
        node.wait_for("locked to the relay")
        relay.wait_for("node a joined")
        assert (node.stop(), relay.stop()) == (0, 0)
    assert all(re.match(f"{STAMP} (INFO|WARNING) node a: ", line) for line in node.log)
    assert "starting: xor, qpsk, FEC 1/2" in node.log[0]
    assert re.search("stopped: .* acquisitions=1", node.log[-1])
    assert sum("is singular" in line for line in node.log) == 1


def test_the_journal_gets_a_priority_and_no_time(tmp_path):
    reading, writing = os.pipe()
    stream = os.fstat(writing)
    environment = os.environ | {"JOURNAL_STREAM": f"{stream.st_dev}:{stream.st_ino}"}
    where = settings(f"air.address=ipc://{tmp_path}/air")
    taken, elsewhere = (
        start("relay", *where, stderr=stderr, env=environment)
        for stderr in (writing, subprocess.PIPE)
    )
    os.close(writing)
    try:
        with open(reading) as journal:
            assert read_until(journal, "starting").startswith("<6>INFO relay: starting")
        assert re.match(STAMP, read_until(elsewhere.stderr, "starting"))
    finally:
        for process in (taken, elsewhere):
            process.kill()
            process.communicate()


def test_repeats_are_limited_and_counted_but_other_subjects_pass(monkeypatch):
    clock = SimpleNamespace(now=0)
    monkeypatch.setattr(_logging, "monotonic", lambda: clock.now)
    limit = _logging._RepeatLimit()

    def record(name, number):
        return logging.makeLogRecord({"msg": "%s lost\n%d", "args": (name, number)})

    assert sum(limit.filter(record("x", number)) for number in range(100)) == 10
    assert all(limit.filter(record(f"file{number}", 0)) for number in range(100))
    clock.now = 60
    later = record("x", 7)
    assert limit.filter(later)
    line = _logging._OneLine("relay", journal=False).format(later)
    assert line.endswith("relay: x lost 7 (90 more like this were not logged)")


def test_a_summary_is_logged_once_a_minute(monkeypatch, caplog):
    stop, clock = threading.Event(), SimpleNamespace(now=0)
    monkeypatch.setattr(_loop, "time", SimpleNamespace(monotonic=lambda: clock.now))

    def step():
        clock.now += 1
        if clock.now == 150:
            stop.set()

    def status():
        return {"station": "a", "cycle": clock.now, "late": 0, "link": {"up": False, "snr": 1.26}}

    with caplog.at_level(logging.INFO, "dstc"):
        _loop.run(SimpleNamespace(step=step, status=status), stop, lambda _: None)
    assert caplog.messages == [
        f"{state}: cycle={cycle} link.up=False link.snr=1.3"
        for state, cycle in (("running", 60), ("running", 120), ("stopped", 150))
    ]


@pytest.mark.parametrize("unit", ["dstc-relay.service", "dstc-node@.service"])
def test_a_unit_that_opens_a_radio_has_a_home_that_it_may_enter(unit):
    lines = (UNITS / unit).read_text().splitlines()
    assert {"Environment=HOME=%C/dstc", "CacheDirectory=dstc"} <= set(lines)


def test_systemd_accepts_the_example_units(tmp_path):
    if shutil.which("systemd-analyze") is None:
        pytest.skip("needs the Debian package systemd")
    units = [tmp_path / unit.name for unit in UNITS.glob("*.service")]
    for unit in units:
        unit.write_text((UNITS / unit.name).read_text().replace("/opt/dstc/bin/dstc", DSTC))
    done = subprocess.run(["systemd-analyze", "verify", *units], capture_output=True, text=True)
    assert (len(units), done.returncode) == (3, 0), done.stderr
    assert "dstc" not in done.stderr  # an unknown key is only a warning

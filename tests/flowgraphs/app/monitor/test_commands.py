"""The monitor, report files and the status line, as a user meets them."""

import json
import os
import pty
import re
import time
from http.client import HTTPConnection
from urllib.parse import urlsplit

import numpy as np
import pytest

from support.command import assert_clear_error, dstc, dstc_json, settings, start
from support.deployment import Deployment


def state_in(path):
    return json.loads(re.search('id="data">(.*?)</script>', path.read_text())[1])["state"]


def state_when(url, condition):
    while True:
        connection = HTTPConnection(urlsplit(url).netloc)
        connection.request("GET", "/state.json")
        state = json.load(connection.getresponse())
        connection.close()
        if condition(state):
            return state
        time.sleep(0.1)  # the server has no way to call back


def assert_noisy_copies(view, sent, node):
    """The points lie no further from those `sent` than the SNR shown for `node` explains."""
    points = np.array(view["constellation"]) @ [1, 1j]
    noise_rms = 10 ** (-np.mean(view["response_db"][node]) / 20)
    assert len(points) >= 500
    assert 0.5 < np.median(abs(points[:, None] - sent).min(axis=1)) / noise_rms < 1.1


def test_the_reports_of_a_loopback_and_its_replay(tmp_path):
    page = tmp_path / "report.html"
    lossy = settings("link.scheme=xor", "link.fec=5/6", "air.snr_db=14")
    report = dstc_json("loopback", "--cycles", 40, *lossy, "--report", page, "--record", tmp_path)
    state = state_in(page)
    assert (state["finished"], state["dropped_messages"]) == (True, 0)
    assert 0 < report["a"]["packet_loss"] < 1
    for node in "ab":
        for key in ("packet_loss", "goodput_bps", "received_bytes"):
            assert state["stations"][node][key] == report[node][key]
    view, qpsk = state["view"], 1j ** np.arange(4)
    assert view["ratios"][-1] == view["ratio"]
    sums = (qpsk[:, None] + complex(*view["ratio"]) * qpsk).ravel()
    assert_noisy_copies(view, sums, "a")

    replayed = dstc_json("replay", tmp_path / "b.sigmf-meta", "--report", page)
    state = state_in(page)
    assert list(state["stations"]) == ["b"]
    assert state["condition"]["kind"] == "finished"
    assert state["stations"]["b"]["cycle"] == replayed["bursts"][-1]["cycle"]
    assert (state["view"]["ratio"], len(state["view"]["response_db"]["b"])) == (None, 52)
    assert_noisy_copies(state["view"], qpsk, "b")


@pytest.mark.timeout(200)
def test_four_processes_on_the_monitor_and_one_on_a_terminal(tmp_path):
    where = settings(f"monitor.address=ipc://{tmp_path}/monitor")
    (tmp_path / "file").write_bytes(bytes(100_000))
    screen, terminal = pty.openpty()
    with Deployment(tmp_path) as deployment:
        deployment.callback(os.close, screen)
        monitor = deployment.start("monitor", *where, "--port", 0)
        air = deployment.start("air", *where)
        deployment.start("relay", *where)
        deployment.start("a", *where, "--send", "file")
        arguments = *where, *settings(f"air.address=ipc://{tmp_path}/air"), "--out", tmp_path / "b"
        node = start("node", "b", *arguments, stderr=terminal, env=os.environ | {"TERM": "xterm"})
        deployment.callback(node.communicate)
        deployment.callback(node.terminate)
        os.close(terminal)
        shown = b""
        while not re.search(rb"received file.*node B joined \| \d+ dB", shown, re.S):
            shown += os.read(screen, 4096)
        assert not re.search(rb"cycle \d+\d{4}-", shown)  # no log line runs on from the status

        url = monitor.wait_for("http://").split()[-1]
        state = state_when(
            url,
            lambda state: (
                len(state["stations"]) == 4 and state["stations"]["b"]["received_bytes"] == 100_000
            ),
        )
        assert (state["link"]["scheme"], state["dropped_messages"]) == ("dstc2", 0)
        assert len(state["view"]["spectrum_db"]) == 128
        assert not any("\x1b" in line for line in air.log)
        assert monitor.stop() == 0


def test_the_report_of_a_link_that_never_came_up_says_so(tmp_path):
    page = tmp_path / "report.html"
    done = dstc("loopback", "--cycles", 5, *settings("air.snr_db=-15"), "--report", page)
    assert_clear_error(done, 1, "did not come up")
    state = state_in(page)
    assert state["condition"]["kind"] == "failed"
    assert state["condition"]["causes"][0][1:-1] in done.stderr
    assert {station["packet_loss"] for station in state["stations"].values()} == {None}


def test_a_port_needs_a_monitor():
    assert_clear_error(dstc("loopback", "--monitor-port", 0), 2, "add --monitor")

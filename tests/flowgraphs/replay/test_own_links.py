"""Recordings of links that change mode, lose packets, skip samples or have two antennas."""

import json

import numpy as np
import pytest
import sigmf

from dstc.blocks import RelayDecoder
from dstc.blocks.radio import Capture
from dstc.flowgraphs.traces import read_trace
from support.recordings import packets, record, run


@pytest.mark.parametrize(
    ("config", "alternate"), [("fastest", ()), ("loopback", ("dstc2", "tdma", "xor"))]
)
def test_modes_are_read_from_the_bursts(tmp_path, config, alternate):
    record(tmp_path, 45, "air.snr_db=14", config=config, alternate=alternate)
    for station in ("relay", "a"):
        report = run(tmp_path / station)
        notes = json.loads((tmp_path / f"{station}.sigmf-meta").read_text())["annotations"]
        assert report["matches_live_run"]
        assert len(report["modes"]) > 1
        assert [(b["cycle"], b["mode"]) for b in report["bursts"] if b["packet_sha256"]] == [
            (n["dstc:cycle"], n["dstc:mode"]) for n in notes if "dstc:packet_sha256" in n
        ]
        samples = np.fromfile(tmp_path / f"{station}.sigmf-data", np.complex64)[777:]
        np.save(tmp_path / "other.npy", samples * np.exp(0.05j * np.arange(len(samples))))
        found = packets(run(tmp_path / "other.npy", rate=5e6, config=config))
        assert len(set(found) & set(packets(report))) >= 0.9 * len(packets(report)) > 20


def test_another_decoder_sees_the_recorded_modes(tmp_path):
    record(tmp_path, 30, alternate=("dstc1", "dstc2"))
    made = set()

    class Noting(RelayDecoder):
        def __init__(self, code):
            super().__init__(code)
            made.add(code.name)

    assert run(tmp_path / "relay", parts={"detector": Noting})["matches_live_run"]
    assert made >= {"dstc1", "dstc2"}


def test_loss_is_the_live_loss_when_one_node_is_weak(tmp_path):
    tally = record(tmp_path, 110, "air.b.gain_db=-24")
    live = 1 - tally.decoded_by_cycle.total() / tally.sent
    relay = run(tmp_path / "relay", trace=tmp_path / "trace")
    assert live > 0.1
    assert relay["packet_loss"] == pytest.approx(live, abs=0.04)
    share = relay["lost_packets"] / (relay["packets"] + relay["lost_packets"])
    assert share == pytest.approx(relay["packet_loss"], abs=0.011)
    lines = list(read_trace(tmp_path / "trace" / "relay.jsonl"))
    outcomes = [p["decoded"] for line in lines for p in line["packets"].values() if p["sent"]]
    assert (len(outcomes), sum(outcomes)) == (relay["sent_packets"], relay["decoded_packets"])
    assert run(tmp_path / "a")["packet_loss"] == pytest.approx(2 * live, abs=0.1)


def test_two_antennas_are_two_channels(tmp_path):
    record(tmp_path, 20, "link.relay_antennas=2")
    written = sigmf.fromfile(tmp_path / "relay")
    written.validate()
    assert written.read_samples(0, 10).shape == (10, 2)
    both, one = run(tmp_path / "relay"), run(tmp_path / "relay", "link.relay_antennas=1")
    assert (both["matches_live_run"], both["corrections"]) == (True, [])
    assert one["corrections"] == ["used only the first of 2 channels"]
    samples = np.fromfile(tmp_path / "relay.sigmf-data", np.complex64).reshape(-1, 2).T
    np.save(tmp_path / "rows.npy", samples * [[0], [1]])  # the first is unplugged
    assert packets(run(tmp_path / "rows.npy", rate=5e6)) == packets(both) != []


class Stumbling:
    """Loses samples once, and later has its clock set back."""

    def __init__(self, radio):
        self.counters, self.close = radio.counters, radio.close
        self._radio, self._reads, self._back = radio, 0, 0

    def read(self, start, count):
        self._reads += 1
        if self._reads == 30:
            self._radio.read(None, 3000)
        self._back += 10**6 * (self._reads == 44)
        time, samples = self._radio.read(None, count)
        return Capture(time - self._back, samples)

    def send(self, time, burst):
        self._radio.send(time + self._back, burst)


def test_the_relays_own_time_is_kept_through_an_overflow_and_a_reset(tmp_path):
    record(tmp_path, 60, wrap=Stumbling)
    report = run(tmp_path / "relay")
    last = json.loads((tmp_path / "relay.sigmf-meta").read_text())["annotations"][-1]
    assert report["matches_live_run"]
    assert (report["bursts"][-1]["cycle"], report["bursts"][-1]["start"]) == (
        last["dstc:cycle"],
        last["core:sample_start"],
    )
    assert last["dstc:cycle"] > 45

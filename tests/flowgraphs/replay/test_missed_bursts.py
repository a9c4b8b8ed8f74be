"""Packets in bursts that a replay never found count as lost, wherever the gap lies."""

import json

import numpy as np
import pytest

from dstc.flowgraphs import load_settings
from dstc.flowgraphs.experiments import Summary
from support.recordings import record, run

LINKS = {
    "fixed": [],
    "granted": ["link.rate=auto", "link.max_modulation=qpsk"],
    "routing": ["link.scheme=routing"],
}
CYCLES = 48  # at full load, after the link has come up
GAPS = {"start": (0, 8), "after the first": (2, 10), "middle": (14, 34), "end": (40, CYCLES)}


@pytest.fixture(scope="module", params=LINKS)
def take(request, tmp_path_factory):
    """The link's settings, and each station's samples with a row for each cycle."""
    folder, overrides = tmp_path_factory.mktemp("take"), LINKS[request.param]
    record(folder, CYCLES + 36, *overrides, config="ideal")
    length = load_settings("ideal", overrides).link.cycle.length
    samples = {
        name: np.fromfile(folder / f"{name}.sigmf-data", np.complex64) for name in ("relay", "a")
    }
    return overrides, {
        name: each[-CYCLES * length :].reshape(CYCLES, length) for name, each in samples.items()
    }


def replayed(cycles, overrides, station, folder, **more):
    cycles.astype(np.complex64).tofile(folder / "take.bin")
    how = {"station": station, "datatype": "cf32", "rate": 5e6, "config": "ideal"}
    return run(folder / "take.bin", *overrides, **how, **more)


@pytest.mark.parametrize("station", ["a", "relay"])
def test_what_a_neighbour_covers_is_lost(take, station, tmp_path):
    overrides, cycles = take[0], take[1][station]
    clean = replayed(cycles, overrides, station, tmp_path)
    assert clean["packet_loss"] == 0
    noise = np.random.default_rng(1).normal(size=(*cycles.shape, 2)) @ [2, 2j]
    for name, (first, end) in GAPS.items():
        hit = cycles.copy()
        hit[first:end] += noise[first:end]
        report = replayed(hit, overrides, station, tmp_path, trace=tmp_path / name)
        assert report["decoded_packets"] < 0.9 * clean["decoded_packets"], name
        assert report["sent_packets"] == pytest.approx(clean["sent_packets"], abs=2), name
        summary = Summary()
        summary.read(tmp_path / name)
        assert sum(row["sent_packets"] for row in summary.rows()) == report["sent_packets"], name


@pytest.mark.parametrize("station", ["a", "relay"])
def test_silence_is_a_loss_only_between_bursts(take, station, tmp_path):
    overrides, cycles = take[0], take[1][station].copy()
    cycles[:6] = cycles[-6:] = 0
    shorter = replayed(cycles, overrides, station, tmp_path)
    assert shorter["packet_loss"] == 0
    cycles[14:34] = 0
    faded = replayed(cycles, overrides, station, tmp_path)
    assert faded["sent_packets"] == pytest.approx(shorter["sent_packets"], abs=1)
    assert faded["packet_loss"] > 0.5


def test_a_node_that_loses_its_lock_counts_what_passed_meanwhile(tmp_path):
    gains = {f"{node}_gains": np.ones((200, 1), complex) for node in "ab"}
    gains["a_gains"][30:60] = 0
    np.savez(tmp_path / "air.npz", **gains, a_delays=[0.0], b_delays=[0.0])
    truth = record(tmp_path, 90, f"air.trace={tmp_path / 'air.npz'}").scores["a"]
    meta = json.loads((path := tmp_path / "a.sigmf-meta").read_text())
    meta["global"]["dstc:full_load"] = False
    path.write_text(json.dumps(meta))
    report = run(path)
    assert report["matches_live_run"]
    assert report["sent_packets"] - report["decoded_packets"] == truth.lost >= 30

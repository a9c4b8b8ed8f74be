"""A poor link names its cause, with the setting that helps, wherever a user looks."""

import json

import numpy as np

from dstc.flowgraphs import load_settings
from dstc.flowgraphs.app.shell import why_nothing_arrives
from support.command import dstc, dstc_json, settings


def everywhere(fault):
    return [f"air.{station}.{fault}" for station in ("a", "b", "relay")]


def loopback(profile, *changes):
    return dstc("loopback", "--config", profile, "--cycles", 20, "--json", *settings(*changes))


def test_a_link_that_echoes_defeat_names_the_prefix_and_not_the_snr():
    air = "air.multipath=etu", "air.doppler_hz=30", "air.snr_db=40"
    dense = "link.modulation=16qam", "link.fec=5/6", "link.sample_rate=10e6"
    done = dstc("loopback", "--cycles", 20, "--threads", 2, *settings(*air, *dense))
    assert "outlast the prefix" in done.stdout
    assert "raise link.prefix_samples" in done.stdout
    assert "dstc relay: echoes" in done.stderr
    assert "snr_db" not in done.stdout + done.stderr


def test_clipping_is_not_blamed_on_noise():
    dense = "link.modulation=16qam", "link.fec=5/6"
    done = loopback("ideal", "air.snr_db=100", *dense, *everywhere("amplifier_clip_db=2"))
    assert json.loads(done.stdout)["misfit"]["cause"] == "distortion"
    assert "amplifier_clip_db" in done.stderr
    assert "air.snr_db" not in done.stderr


def test_a_replay_names_a_neighbour_that_drowns_some_bursts(tmp_path):
    dstc_json("loopback", "--cycles", 40, "--seed", 5, "--record", tmp_path)
    assert dstc_json("replay", tmp_path / "relay.sigmf-meta")["misfit"] is None
    samples = np.fromfile(tmp_path / "relay.sigmf-data", np.complex64)
    time = np.arange(len(samples))
    on = (time % 160_000 < 40_000) & (time > len(samples) // 3)
    neighbour = np.random.default_rng(1).normal(size=(len(samples), 2)) @ [1.6, 1.6j]
    (samples + on * neighbour).astype(np.complex64).tofile(take := tmp_path / "take.bin")
    done = dstc("replay", take, "--type", "cf32", "--rate", 5e6, "--station", "relay")
    assert "interference" in done.stdout
    assert "link.frequency" in done.stdout


def test_a_link_that_plain_noise_stops_says_what_it_measured():
    done = loopback("ideal", "air.snr_db=6", "link.modulation=16qam", "link.fec=5/6")
    report = json.loads(done.stdout)
    assert report["misfit"] is None
    assert report["diagnosis"]["relay"]["shares"]["noise"] > 0.8
    assert "plain noise" in done.stderr
    assert "raise air.snr_db" in done.stderr


def test_an_unknown_cause_is_not_blamed_on_noise():
    measured = {"snr_db": 9, "shares": {"unknown": 0.9}, "text": "what was measured"}
    said = why_nothing_arrives({"A": 9}, False, load_settings("ideal"), None, [None, measured])
    assert said.endswith("the cause is unknown: what was measured")


def test_a_sweep_row_has_the_misfit():
    fault = "--vary", "air.relay.adc_clip_db=15,0"
    rows = dstc_json("sweep", "--snr", 25, "--cycles", 20, "--workers", 1, *fault)
    assert [row["misfit"] and row["misfit"]["cause"] for row in rows] == [None, "overload"]

"""Amplify-and-forward, and the scheme that picks the best."""

import json
from collections import Counter

import numpy as np
import pytest

from dstc.blocks import DownlinkReceiver, DownlinkTransmitter, Rate, UplinkReceiver
from dstc.blocks.base import NODES, InputError
from dstc.blocks.framing import Bench, Grant, split_cycle
from dstc.blocks.framing._downlink_fields import pack_fields
from dstc.blocks.framing._mode import mode_from_number, mode_number
from dstc.blocks.link import CODED_RATES
from dstc.blocks.ofdm import PAD
from dstc.flowgraphs import Simulation, load_settings
from dstc.flowgraphs.experiments import Summary
from dstc.flowgraphs.node import NodeStep
from support.command import dstc_json
from support.link import Link, frame_format
from support.recordings import packets, record, run

AMPLIFY = "link.scheme=amplify"
STEADY = "air.fading=none"


def downlinks(link, cycles):
    return [step for name, step in link.steps(cycles) if name == "relay"]


@pytest.mark.parametrize("fft_size", [64, 128, 256, 512])
@pytest.mark.parametrize("antennas", [1, 2])
def test_256_qam_crosses_on_every_waveform_with_crystals_apart(fft_size, antennas):
    apart = "air.a.ppm=20", "air.b.ppm=-20", "air.b.delay_us=4", "air.snr_db=36"
    sizes = f"link.fft_size={fft_size}", f"link.relay_antennas={antennas}"
    tally = Link(AMPLIFY, "link.modulation=256qam", "link.fec=3/4", *sizes, *apart).measure(4)
    assert tally.received == {"a": 4, "b": 4}


@pytest.mark.parametrize(("gain_a_db", "gain_b_db"), [(0, 0), (0, -8)])
def test_a_node_has_the_snr_of_the_two_hops(gain_a_db, gain_b_db):
    link = Link(
        AMPLIFY, "air.snr_db=20", f"air.a.gain_db={gain_a_db}", f"air.b.gain_db={gain_b_db}"
    )
    link.run(20)
    snrs = {"a": 100 * 10 ** (gain_a_db / 10), "b": 100 * 10 ** (gain_b_db / 10)}
    steps = [(name, step) for name, step in link.steps(10) if isinstance(step, NodeStep)]
    for node, peer in ("ab", "ba"):
        heard = [step.downlink.cascades[peer].snr_db for name, step in steps if name == node]
        theory = snrs[peer] * snrs[node] / (sum(snrs.values()) + snrs[node] + 1)
        assert np.mean(heard) == pytest.approx(10 * np.log10(theory), abs=0.5)


def test_a_second_antenna_adds_to_the_uplinks_and_a_dead_one_takes_nothing():
    frame = frame_format(AMPLIFY)
    bench = Bench(frame, snr_db=10, antennas=2)
    heard = bench.uplink({node: bench.packet(node) for node in NODES})

    def forwarded_snr_db(samples):
        decision = UplinkReceiver(frame).receive(samples).decision
        downlink = DownlinkReceiver(frame).receive(bench.downlink(b"", 1, decision)[PAD:])
        return np.mean([path.snr_db for path in downlink.cascades.values()])

    one = forwarded_snr_db(heard[0])
    assert forwarded_snr_db(heard[[0, 0]] * [[1], [0]]) == pytest.approx(one, abs=0.1)
    noise = np.random.default_rng(0).normal(size=(heard.shape[1], 2)) @ [1, 1j]
    assert forwarded_snr_db(np.array([noise, heard[0]])) == pytest.approx(one, abs=0.3)
    assert forwarded_snr_db(heard) > one + 1


@pytest.mark.parametrize("air", ["air.snr_db=0", "air.a.gain_db=12", "air.b.gain_db=-25"])
def test_the_relay_keeps_to_its_power(air):
    link = Link(AMPLIFY, air)
    link.run(20)
    mode, cycle = link.frame.mode, link.frame.cycle
    duties = [step.duty for step in downlinks(link, 5)]
    assert duties == pytest.approx([mode.downlink_length / cycle.length] * 5, rel=0.02)


def test_the_relay_forwards_nothing_unless_it_hears_a_packet():
    link = Link(AMPLIFY, "air.snr_db=15")
    link.run(20)
    link.stop("a")
    link.traffic["b"].enabled = False
    link.run(3)
    assert {step.uplink.decision.forwarded for step in downlinks(link, 5)} == {None}
    link.stop("b")
    assert {step.uplink.decision.forwarded for step in downlinks(link, 5)} == {None}


def test_a_short_strong_hit_takes_no_power_from_the_other_symbols():
    frame = frame_format(AMPLIFY)
    bench = Bench(frame, snr_db=25)
    heard = bench.uplink({node: bench.packet(node) for node in NODES})
    heard[4000:4400] += np.random.default_rng(0).normal(size=(400, 2)) @ [10, 10j]
    grid = UplinkReceiver(frame).receive(heard).decision.forwarded.grid
    assert np.median(np.mean(abs(grid) ** 2, axis=1)) == pytest.approx(1, abs=0.1)


def test_a_node_that_has_forgotten_its_packet_loses_that_cycle_alone():
    link = Link(AMPLIFY)
    link.run(20)
    node = link.stations["a"]
    node._own_packets[node.uplink_cycle % len(node._own_packets)] = -1, b""
    received = Counter(name for name, it in link.steps(10) if name != "relay" and it.received)
    assert received == {"a": 9, "b": 10}


@pytest.mark.parametrize("scheme", ["amplify", "best"])
@pytest.mark.parametrize("name", ["relay", "a"])
def test_the_link_comes_back_after_a_restart(scheme, name):
    link = Link(f"link.scheme={scheme}", "link.rate=auto", "air.snr_db=33")
    link.run(20)
    link.start(name)
    tally = link.measure(10, settle=60)
    assert tally.received == {"a": 10, "b": 10}


def test_each_direction_gets_its_own_rate():
    link = Link(AMPLIFY, STEADY, "air.b.tx_gain_db=-12", "link.power_control=off", profile="indoor")
    tally = link.measure(10)
    assert all(mode.rate_of("a").bits > 1.5 * mode.rate_of("b").bits for mode in tally.modes)
    assert min(tally.received.values()) >= 9


def test_power_control_evens_the_two_directions_out():
    link = Link(AMPLIFY, STEADY, "air.b.gain_db=-10", "link.power_control=on")
    link.run(60)
    last = dict(link.steps(2))
    a, b = (last[node].downlink.cascades[peer].snr_db for node, peer in ("ab", "ba"))
    assert a == pytest.approx(b, abs=1.2)
    assert a > 20 + 10 * np.log10(10 / 21) + 0.7  # over what it has at equal powers


def test_every_pair_of_rates_has_a_number_that_older_releases_refuse():
    frame = frame_format(AMPLIFY)
    for a in CODED_RATES:
        for b in CODED_RATES:
            mode = split_cycle(frame.cycle, "amplify", a, Rate("bpsk", "1/2"), NODES, b)
            assert mode_from_number(mode_number(mode), frame.numerology) == mode
    plan = frame.idle, 1, Grant(mode), ()
    assert pack_fields(frame.downlink_header(5, 2, (), dict.fromkeys(NODES), plan))[0] == 4


def test_misuse_of_a_forwarded_burst_is_named():
    frame = frame_format(AMPLIFY)
    with pytest.raises(InputError, match="forwarded is None: give a grid of shape"):
        DownlinkTransmitter(frame).burst(bytes(frame.packet_bytes))
    bench = Bench(frame, snr_db=25)
    decision = bench.relay_receiver.receive(bench.uplink(dict.fromkeys(NODES, bench.packet("a"))))
    downlink = bench.node_receiver.receive(bench.downlink(b"", 1, decision.decision)[PAD:])
    with pytest.raises(InputError, match="subtract yours"):
        bench.node_receiver.packet(downlink)


def test_nodes_follow_a_relay_that_alternates_with_amplify():
    tally = Link("air.b.gain_db=-6", alternate=["dstc2", "amplify", "tdma"]).measure(48)
    assert tally.received == {"a": 48, "b": 48}
    assert set(Counter(mode.scheme for mode in tally.modes).values()) == {16}


def test_best_needs_chosen_rates():
    with pytest.raises(InputError, match=r"set link\.rate to auto"):
        load_settings("loopback", ["link.scheme=best"])
    with pytest.raises(InputError, match=r"set link\.rate to auto"):
        Link(alternate=["best", "xor"])


@pytest.mark.parametrize(
    ("profile", "air", "scheme"),
    [
        ("indoor", ["air.snr_db=8"], "searched"),
        ("indoor", ["air.snr_db=33"], "amplify"),
        ("vehicular", [], "searched"),
    ],
)
def test_best_takes_the_scheme_that_suits_the_air(profile, air, scheme):
    modes = Link("link.scheme=best", *air, profile=profile).measure(20, settle=60).modes
    assert sum(mode.scheme == scheme for mode in modes) >= 18


def test_best_is_not_lured_away_by_the_first_fades_of_a_rich_channel():
    air = "link.scheme=best", "link.lead_ms=20", "air.multipath=eva", "link.sample_rate=20e6"
    link = Simulation(load_settings("urban", air), 1)
    link.run(20)
    assert {mode.scheme for mode in link.count(20).modes.values()} == {"searched"}


@pytest.mark.parametrize("alternate", [(), ("amplify", "dstc2")])
def test_recordings_replay_as_they_ran(tmp_path, alternate):
    record(tmp_path, 40, AMPLIFY, alternate=alternate)
    relay, node = run(tmp_path / "relay"), run(tmp_path / "a")
    for report in (relay, node):
        assert (report["matches_live_run"], report["failure"]) == (True, None)
        assert report["packet_loss"] < 0.05
    meta = json.loads((path := tmp_path / "a.sigmf-meta").read_text())
    del meta["global"]["dstc:samples"]  # as from a recorder that was killed, so it is searched
    path.write_text(json.dumps(meta))
    assert len(set(packets(run(path))) & set(packets(node))) >= 0.9 * len(packets(node)) > 20
    if not alternate:
        path.write_text(json.dumps(meta | {"annotations": []}))
        unknown = run(path)
        assert unknown["packet_loss"] > 0.8
        assert any("own packets for test traffic" in note for note in unknown["corrections"])


def test_a_loopback_and_its_traces_count_each_directions_own_bytes(tmp_path):
    uneven = AMPLIFY, STEADY, "air.b.tx_gain_db=-8", "link.power_control=off"
    options = [word for each in uneven for word in ("--set", each)]
    report = dstc_json(
        "loopback", "--config", "indoor", *options, "--cycles", 40, "--trace", tmp_path
    )
    assert report["schemes"] == {"amplify": 1}
    summary = Summary()
    summary.read(tmp_path)
    (row,) = (row for row in summary.rows() if row["scheme"] == "amplify")
    a, b = (report[node]["goodput_bps"] for node in NODES)
    assert b > 1.05 * a
    lines = [json.loads(line) for line in (tmp_path / "relay.jsonl").read_text().splitlines()]
    sizes = [(it["payload_bytes"] + it["b_payload_bytes"]) / 2 for it in lines if it["measured"]]
    lossless_bps = 8 * np.mean(sizes) / lines[0]["cycle_seconds"]
    assert row["goodput_bps"] == pytest.approx(lossless_bps * (1 - row["packet_loss"]), rel=0.03)
    assert report["relay"]["ber"] is None

"""Links whose mode the relay grants, cycle by cycle."""

from collections import Counter

import pytest

from dstc.blocks.base import NODES, RunError
from dstc.blocks.framing import RATES, Rate, split_cycle
from dstc.blocks.link import RatePolicy
from dstc.flowgraphs import load_settings
from dstc.flowgraphs.node import NodeStep
from support.link import Link

AUTO = "link.rate=auto"


def assert_lossless(tally):
    assert (tally.relay_loss, tally.loss("a"), tally.loss("b")) == (0, 0, 0)


def commonest(tally):
    return Counter(tally.modes).most_common(1)[0][0]


@pytest.mark.parametrize("scheme", ["dstc2", "tdma"])
@pytest.mark.parametrize("symbols", ["auto", 324, 1296])
def test_every_split_fits_its_cycle_and_could_not_be_longer(scheme, symbols):
    link = load_settings("ideal", [f"link.scheme={scheme}", f"link.cycle_symbols={symbols}"]).link
    for up in RATES:
        for down in RATES:
            mode = split_cycle(link.cycle, scheme, up, down)
            longer = mode._replace(pairs=mode.pairs + 1)
            spare = [
                each.timing(link.cycle).uplink_start("a") - link.cycle.guard - each.downlink_length
                for each in (mode, longer)
            ]
            assert spare[0] >= 0 > spare[1]
            assert mode.pairs >= mode.fewest_pairs or up.modulation == "256qam"


@pytest.mark.parametrize("scheme", ["dstc2", "xor", "tdma"])
def test_a_faster_downlink_leaves_more_time_to_the_uplink(scheme):
    common = f"link.scheme={scheme}", "air.b.gain_db=-6"
    tied = Link(*common).measure(5)
    apart = Link(*common, "link.downlink_modulation=64qam", "link.downlink_fec=5/6").measure(5)
    assert_lossless(apart)
    assert commonest(apart).downlink == Rate("64qam", "5/6")
    assert apart.goodput_bps > 1.3 * tied.goodput_bps


def test_nodes_follow_a_relay_that_alternates():
    link = Link("air.b.gain_db=-6", alternate=["dstc1", "tdma", "xor"])
    tally = link.measure(48)
    assert_lossless(tally)
    assert Counter(mode.scheme for mode in tally.modes) == {"dstc1": 16, "tdma": 16, "xor": 16}


@pytest.mark.parametrize(("snr_db", "least_bps"), [(5, 0.8e6), (15, 2.5e6), (30, 4.9e6)])
def test_auto_finds_a_fast_mode(snr_db, least_bps):
    tally = Link(f"air.snr_db={snr_db}", profile="fastest").measure(40)
    assert tally.goodput_bps > least_bps


def test_in_lockstep_a_packet_counts_as_decoded_however_many_iterations_it_took():
    link = Link("air.snr_db=25", profile="fastest")
    link.run(20)
    steps = [step for name, step in link.steps(30) if name == "relay"]

    def choice(iterations):
        scheduler = link.settings.link.scheduler(link.frame, RatePolicy)
        for cycle, step in enumerate(10 * steps):
            decision = step.uplink.decision._replace(iterations=iterations)
            scheduler.plan(cycle)
            scheduler.note(cycle, step.uplink._replace(decision=decision), dict.fromkeys(NODES, 3))
        return scheduler.plan(cycle + 1)[2].mode.uplink

    assert choice(12) == choice(1)
    assert choice(1).modulation == "16qam"


def test_auto_keeps_to_the_densest_uplink_allowed():
    mode = commonest(Link(AUTO, "link.max_modulation=qpsk").measure(10))
    assert (mode.uplink, mode.downlink) == (Rate("qpsk", "5/6"), Rate("64qam", "5/6"))


def test_auto_follows_a_step_of_15_db_each_way_within_a_second():
    link = Link(AUTO, "air.snr_db=25", "link.max_modulation=qpsk", profile="loopback")
    second = link.settings.link.cycle.cycles_in(1000)
    before = link.measure(60, settle=40).goodput_bps
    link.air.medium.set_snr(10)
    assert link.measure(60, settle=second - 60).goodput_bps > 1.4e6
    link.air.medium.set_snr(25)
    assert link.measure(60, settle=second - 60).goodput_bps > 0.95 * before


def test_a_node_that_alone_has_data_gets_a_single_users_rate():
    link = Link(AUTO, "air.snr_db=14", "link.max_modulation=16qam")
    both = link.measure(16).goodput_bps
    link.traffic["b"].enabled = False
    alone = link.measure(16, settle=50)  # B keeps extra turns for a while
    assert Counter(mode.senders for mode in alone.modes) == {("a",): 14, NODES: 2}
    assert 2 * alone.goodput_bps > 1.2 * both  # it is the mean of two directions
    link.traffic["b"].enabled = True
    assert {mode.senders for mode in link.measure(8).modes} == {NODES}


def test_power_control_saves_a_node_that_the_other_drowns():
    air = "air.snr_db=40", "air.b.gain_db=-30", "air.fading=none", "air.a.amplifier_clip_db=5"
    assert Link(*air, profile="loopback").measure(20).loss("a") > 0.5
    link = Link(*air, "link.power_control=on", profile="loopback")
    assert_lossless(link.measure(20, settle=60))
    relay = link.stations["relay"]
    grant = relay.scheduler.granted(relay.cycle)
    assert (grant.attenuation_db("a"), grant.attenuation_db("b")) == (pytest.approx(20, abs=3), 0)


def test_a_missed_header_costs_one_chance_to_send_and_jams_nothing(monkeypatch):
    link = Link("link.downlink_modulation=16qam", alternate=["dstc2", "tdma"])
    link.run(20)
    tracker, missed = link.stations["b"].tracker, range(27, 200, 5)
    receive = tracker.receiver.receive
    monkeypatch.setattr(
        tracker.receiver, "receive", lambda *a: None if tracker.cycle in missed else receive(*a)
    )
    tally = link.measure(40)
    assert tally.received == {"a": 32, "b": 32}
    assert tally.decoded == 40 + 32


@pytest.mark.parametrize("mode", [(), (AUTO, "link.max_modulation=qpsk")], ids=["fixed", "auto"])
@pytest.mark.parametrize("slow", ["b", "relay"])
def test_stations_need_not_agree_on_their_leads(mode, slow):
    link = Link(*mode, "air.b.delay_us=4", "air.b.ppm=10")
    link.start(slow, load_settings("ideal", [*mode, "link.lead_ms=400"]))
    link.run(440)
    steps = [step for name, step in link.steps(30) if isinstance(step, NodeStep)]
    assert all(step.received for step in steps)
    assert {step.downlink.header.advances["b"] for step in steps} <= {39, 40, 41}


@pytest.mark.parametrize("name", ["relay", "a"])
def test_the_link_comes_back_after_a_restart(name):
    link = Link(AUTO, "link.max_modulation=qpsk")
    link.run(30)
    link.start(name)
    assert_lossless(link.measure(10, settle=70))


@pytest.mark.parametrize(
    ("relay", "node", "message"),
    [
        ([AUTO], ["link.cycle_symbols=400"], "link.cycle_symbols"),
        ([AUTO], ["link.max_delay_us=10"], "link.max_delay_us"),
        ([], [AUTO], "one fixed rate"),
    ],
)
def test_a_node_whose_cycle_differs_is_told_so(relay, node, message):
    link = Link(*relay)
    link.start("b", load_settings("ideal", node))
    with pytest.raises(RunError, match=message):
        link.run(60)


def test_the_same_seed_gives_the_same_modes():
    first, second = (Link("air.snr_db=12", profile="fastest").measure(20).modes for _ in range(2))
    assert first == second

"""Stations whose hosts are too slow or stop them, on an air that does not wait."""

import logging
from collections import Counter

import pytest

from dstc.blocks.link._cpu_limits import told_quota
from dstc.blocks.link._load_control import FULL_QUOTA, LEAST_QUOTA, rank
from dstc.blocks.radio import Shedder
from dstc.blocks.radio._overload import RemoteClock
from dstc.flowgraphs import load_settings
from dstc.flowgraphs.app.loopback._report import _cpu_limited_cycles
from dstc.flowgraphs.app.shell._station import load_status
from dstc.flowgraphs.app.shell._status_line import _link_parts
from dstc.flowgraphs.scoring import Scorer
from support.link import Link
from support.slow_host import PERIOD_S, SlowLink

LEAD = "link.lead_ms=50"
QUICK = "link.rate=auto", "link.max_modulation=qpsk"  # granted modes that are quick to simulate


def shed(link):
    return {name for name, station in link.stations.items() if station.shedder.shed_cycles}


def limits(link):
    return {name: each.load.limit for name, each in link.stations.items() if each.load.limit}


def slowed(link, names, speed):
    """Give the stations that share of the CPU that they need. Returns the goodput before."""
    link.run(30)
    for name in names:
        link.speeds[name], whole = link.load_of(name, 5)
    for name in names:
        link.speeds[name] *= speed
    return whole.goodput_bps


@pytest.mark.parametrize(
    ("profile", "lead_ms", "paused"),
    [
        *((profile, 50, name) for profile in ("loopback", "fastest") for name in ("relay", "a")),
        ("loopback", 5, "relay"),
        ("loopback", 5, "b"),
    ],
)
def test_pauses_cost_little_more_than_their_time_and_no_lock(profile, lead_ms, paused, caplog):
    link = SlowLink(f"link.lead_ms={lead_ms}", "link.max_modulation=qpsk", profile=profile)
    cycles = link.frame.cycle.cycles_in(1e3 * PERIOD_S)
    link.run(cycles)
    whole = link.measure(10).goodput_bps
    assert not shed(link)
    link.paused = paused
    least = 0.75 if lead_ms == 50 else 0.6
    assert least < link.measure(2 * cycles, settle=0).goodput_bps / whole < 0.9
    assert shed(link) == {paused}
    assert set(link.stations[paused].load.limited_cycles) == {paused}  # and not the air
    assert [link.stations[node].tracker.acquisitions for node in "ab"] == [1, 1]
    warnings = [each.message for each in caplog.records if each.levelno >= logging.WARNING]
    assert warnings
    assert all("this host is too slow" in warning for warning in warnings)


def test_a_slow_relay_takes_a_cheaper_mode_and_climbs_back():
    link = SlowLink("air.snr_db=20", LEAD, profile="fastest")
    whole = slowed(link, ["relay"], 0.55)
    slow = link.measure(40, settle=70)
    assert slow.goodput_bps > 0.6 * whole  # idle cycles alone would keep under 0.55
    assert Counter(mode.uplink.modulation for mode in slow.modes).most_common(1)[0][0] == "qpsk"
    assert (limits(link), link.late.total()) == ({"relay": "relay"}, 0)
    link.speeds["relay"] *= 10
    assert link.measure(20, settle=90).goodput_bps > 0.9 * whole
    assert not limits(link)


@pytest.mark.parametrize("slow", ["relay", "b"])
def test_the_relay_leaves_cycles_idle_for_the_slowest_station_and_names_it(slow):
    link = SlowLink(*QUICK, LEAD)
    whole = slowed(link, [slow], 0.6)
    link.run(170)
    settings, lines = link.settings.link, []
    scorer = Scorer("a", settings, full_load=True, trace=lines.append)
    for name, step in link.steps(2 * FULL_QUOTA + settings.pipeline_cycles):
        if name == "a":
            scorer.note(step, cpu_limit=link.stations["relay"].load.limit)
    scorer.close()
    assert scorer.score.goodput_bps > 0.35 * whole
    assert scorer.score.packet_loss < 0.1  # an idle cycle is no loss
    assert sum(not line["senders"] for line in lines) > 0.2 * len(lines)
    assert {line["cpu_limit"] for line in lines} == {slow}
    assert (limits(link), link.late.total()) == ({"relay": slow, slow: slow}, 0)
    statuses = {name: load_status(station.load) for name, station in link.stations.items()}
    text = {"relay": "limited by the relay's CPU", "b": "limited by node B's CPU"}[slow]
    assert list(_link_parts(statuses["relay"])) == [text]
    assert list(_cpu_limited_cycles(statuses)) == [slow]


def test_a_lead_of_one_cycle_gets_shorter_packets():
    link = SlowLink(*QUICK)
    whole = slowed(link, ["relay"], 0.6)
    rates = link.measure(30, settle=80)
    assert 0.25 * whole < rates.goodput_bps < 0.6 * whole  # with full packets, all would be late
    assert rates.relay_loss < 0.2


def test_slow_stations_at_a_fixed_rate_give_up_the_same_cycles():
    link = SlowLink(LEAD)
    whole = slowed(link, ["relay", "a", "b"], 0.6)
    assert link.measure(FULL_QUOTA, settle=100).goodput_bps > 0.4 * whole  # and not 0.6 cubed
    assert link.late.total() == 0


def test_lockstep_looks_at_no_clock():
    link = Link(*QUICK)
    for station in link.stations.values():
        station.load.radio.clock = station.load.radio.cpu_clock = None
    assert link.measure(5).received == {"a": 5, "b": 5}


@pytest.mark.parametrize("quota", [LEAST_QUOTA, 9, 20, FULL_QUOTA])
@pytest.mark.parametrize("before", [LEAST_QUOTA, FULL_QUOTA])
def test_one_round_of_reports_tells_a_nodes_quota(quota, before):
    told = before
    for cycle in range(1000, 1000 + FULL_QUOTA):
        told = told_quota(told, cycle, lagging=rank(cycle) >= quota)
    assert told == quota


def test_the_last_grant_stands_for_downlinks_that_were_never_sent():
    link = SlowLink(*QUICK, LEAD, alternate=["dstc2", "tdma"])
    link.run(60)
    relay = link.stations["relay"]
    unsent = range(relay.cycle + 35, relay.cycle + 48)  # longer than an age, so rooms depend on it
    relay.load.in_time = lambda time: (
        round((time - relay._origin) / relay._timing.length) not in unsent
    )
    rates = link.measure(60, settle=0)
    assert set(rates.received.values()) == {60 - len(unsent)}


def test_a_node_that_alone_missed_a_header_sends_nothing_in_real_time_either(monkeypatch):
    link = SlowLink("link.downlink_modulation=16qam", alternate=["dstc2", "tdma"])
    link.run(20)
    tracker, missed = link.stations["b"].tracker, range(27, 200, 5)
    receive = tracker.receiver.receive
    monkeypatch.setattr(
        tracker.receiver, "receive", lambda *a: None if tracker.cycle in missed else receive(*a)
    )
    assert link.measure(20).decoded == 20 + 16


def test_a_node_that_sheds_downlinks_keeps_the_grants_that_it_can_still_use():
    link = SlowLink(*QUICK)
    link.start("a", load_settings("ideal", [*QUICK, "link.lead_ms=30"]))
    link.run(70)
    sheds = iter([3])
    link.stations["b"].load.cycles_to_shed = lambda: next(sheds, 0)
    sent = [step.sent for name, step in link.steps(20) if name == "b"]
    assert all(sent)


def test_a_node_falls_silent_as_ever_and_searches_once_no_pause_could_last_so_long():
    link = SlowLink()
    link.run(20)
    link.stop("relay")
    tracker, counters = link.stations["a"].tracker, link.air.radios["a"].counters
    link.run(20)
    sent = counters.sent_bursts
    link.run(20)
    assert (counters.sent_bursts, tracker.clock is None) == (sent, False)
    link.run(10)
    assert tracker.clock is None


def test_the_fewest_cycles_are_shed_after_a_pause_and_more_if_that_was_not_enough():
    shedder, lags = Shedder(100, lead_cycles=8), [0, 700, 1700, 701, *[0] * 17, 701]
    cycles = [shedder.cycles_to_shed(lag) for lag in lags]
    assert (cycles, shedder.shed_cycles) == ([0, 0, 10, 4, *[0] * 17, 1], 15)


def test_the_warning_comes_at_once_and_then_every_ten_seconds(caplog, monkeypatch):
    shedder = Shedder(100, lead_cycles=8)
    for second in range(25):
        monkeypatch.setattr("dstc.blocks.transport._gate.monotonic", lambda now=second: now)
        shedder.cycles_to_shed(1000)
    assert len(caplog.records) == 3


def test_a_reading_that_was_held_up_does_not_set_the_clock_back():
    clock = RemoteClock(1000)
    assert clock.since(0, wall=5.0) is None
    clock.note(100, wall=5.0)
    clock.note(110, wall=5.11)
    assert (clock.since(110, wall=5.11), clock.since(500, wall=5.11)) == (100, 0)

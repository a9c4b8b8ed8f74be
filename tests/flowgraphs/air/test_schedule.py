import random

import numpy as np
import pytest

from dstc.blocks.base import STATIONS
from dstc.blocks.radio import RadioCounters
from dstc.flowgraphs.air._attachment import MAX_AHEAD, MAX_QUEUED_BURSTS
from dstc.flowgraphs.air._schedule import AirCounters, Schedule
from support.plain_medium import PlainMedium

RATE = 1000.0
ORIGIN = PlainMedium().origins
BURST = np.ones(10, np.complex64)


def air_with(stations, **options):
    air = Schedule(PlainMedium(), RATE, **options)
    for station in stations:
        air.attach(station)
    air.follow_clock(0.0)
    return air


def served(air):
    return dict(air.serve())


def test_a_window_waits_for_the_others_reads_or_bursts():
    air = air_with(STATIONS)
    air.request("relay", None, 100)
    air.request("b", None, 500)
    air.transmit("a", ORIGIN["a"] + 50, BURST)
    assert not served(air)
    air.transmit("a", ORIGIN["a"] + 90, BURST)
    captures = served(air)
    assert list(captures) == ["relay"]
    assert captures["relay"].samples.sum() == 20
    assert air.now == 100


def test_a_burst_before_the_horizon_is_late():
    air = air_with(["a"])
    air.request("a", None, 100)
    for time in (99, 100, 109, 110):
        air.transmit("a", ORIGIN["a"] + time, BURST)
    assert air.counters == AirCounters(late_bursts=2)
    assert air.attached["a"].horizon == 120


def test_bursts_are_bounded_and_finite():
    air = air_with(["a"])
    air.transmit("a", ORIGIN["a"] + MAX_AHEAD, BURST)
    air.transmit("a", ORIGIN["a"], np.array([complex(0, np.inf)], np.complex64))
    air.transmit("a", ORIGIN["a"], np.array([np.nan], np.complex64))
    for index in range(MAX_QUEUED_BURSTS + 1):
        air.transmit("a", ORIGIN["a"] + 10 * index, BURST)
    assert air.counters == AirCounters(dropped_messages=4)
    air.request("a", None, 10)
    air.transmit("a", ORIGIN["a"] + 100_000, BURST)
    assert air.attached["a"].counters.late_bursts == 4


@pytest.mark.parametrize("start", [-(2**63), 2**63 - 1])
def test_a_window_out_of_reach_becomes_the_next(start):
    air = air_with(["a"])
    air.request("a", start, 10)
    assert served(air)["a"].time == ORIGIN["a"]


def test_only_a_station_that_holds_others_up_is_detached():
    air = air_with(STATIONS, timeout_s=1)
    assert air.detach_overdue(0) == air.detach_overdue(10) == []
    air.request("relay", None, 100)
    air.request("a", None, 200)
    assert air.detach_overdue(10) == air.detach_overdue(10.9) == []
    assert air.next_deadline() == 11
    assert air.detach_overdue(11) == ["b"]
    assert list(served(air)) == ["relay"]
    air.attach("b")
    assert air.attached["b"].horizon == 100
    assert air.counters.detached_stations == 1


def test_wait_for_all_starts_with_three_and_detaches_none():
    air = air_with(["a", "b"], wait_for_all=True, timeout_s=1)
    air.request("a", None, 10)
    air.request("b", None, 10)
    assert not served(air)
    air.attach("relay")
    assert air.detach_overdue(0) == air.detach_overdue(100) == []
    air.request("relay", None, 10)
    assert len(served(air)) == 3


def test_a_dead_station_does_not_keep_the_run_from_ending():
    air = air_with(["a", "b"], duration=5, timeout_s=1)
    air.transmit("b", ORIGIN["b"], BURST)
    air.request("a", None, 10)
    assert served(air) == {"a": None}
    assert not air.ended
    air.detach_overdue(0)
    assert air.detach_overdue(1) == ["b"]
    assert air.ended


def run_shuffled(seed, duration):
    """Deliver three stations' messages in a random order, and return what each heard."""
    air = Schedule(PlainMedium(), RATE, wait_for_all=True, duration=duration)
    heard = {station: [] for station in STATIONS}

    def messages(station, length, last_cycle):
        yield air.attach(station)
        for cycle in range(100):
            yield air.transmit(station, ORIGIN[station] + (cycle + 3) * length, BURST * cycle)
            if cycle == last_cycle:
                yield air.finish(station)
            yield air.request(station, None, length)
            while len(heard[station]) == cycle:
                yield
            if heard[station][-1] is None:
                yield air.leave(station)
                return

    senders = [messages("relay", 100, None), messages("a", 70, 20), messages("b", 130, 5)]
    choose = random.Random(seed).choices
    weights = choose([1, 5, 25], k=3)
    while not air.ended:
        next(choose(senders, weights)[0], None)
        for station, capture in air.serve():
            heard[station].append(capture and (capture.time, capture.samples.tobytes()))
    return heard, air.now, air.counters


@pytest.mark.parametrize(("duration", "end"), [(None, 1620), (5000, 1620), (1000, 1000)])
def test_lockstep_repeats_whatever_the_timing(duration, end):
    first = run_shuffled(0, duration)
    assert [len(first[0][name]) - 1 for name in STATIONS] == [end // 100, end // 70, end // 130]
    assert all(run_shuffled(seed, duration) == first for seed in range(1, 25))


def test_real_time_follows_the_clock_and_waits_for_nobody():
    air = air_with(STATIONS, realtime=True)
    air.request("a", None, 250)
    assert air.next_deadline() == 0.25
    air.follow_clock(0.125)
    assert not served(air)
    air.transmit("relay", ORIGIN["relay"] + 124, BURST)
    air.transmit("relay", ORIGIN["relay"] + 125, BURST)
    air.follow_clock(0.25)
    assert served(air)["a"].samples.sum() == 10
    assert air.counters.late_bursts == 1


def test_real_time_loses_old_samples():
    air = air_with(["a", "b"], realtime=True)
    air.follow_clock(0.5)
    assert not served(air)
    air.request("a", None, 10)
    air.request("b", ORIGIN["b"] + 400, 10)
    air.follow_clock(1.0)
    captures = served(air)
    assert (captures["a"].time, captures["b"].time) == (ORIGIN["a"] + 500, ORIGIN["b"] + 400)
    assert air.attached["a"].counters == RadioCounters(overflows=1, lost_samples=500)
    assert air.attached["b"].counters == RadioCounters()

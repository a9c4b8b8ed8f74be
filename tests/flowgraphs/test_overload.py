"""Stations whose host stops them, on an air that does not wait."""

import logging
import math

import pytest

from dstc.blocks.radio import RadioCounters, Shedder
from dstc.blocks.radio._overload import RemoteClock
from support.link import Link

PAUSE_S, PERIOD_S = 0.1, 1 / 3


class BusyLink(Link):
    """In real time. `paused` stands still for the last 100 ms of every third of a second."""

    def __init__(self, *overrides, **options):
        self.paused = None
        super().__init__(*overrides, **options)
        self.air.medium.forget_before = lambda _: None
        for name, radio in self.air.radios.items():
            self._make_lag(name, radio)

    def _woken(self, name, time):
        """When the station gets to what was due at `time`, both in the air's samples."""
        rate = self.settings.link.sample_rate
        period_end = math.ceil(time / rate / PERIOD_S) * PERIOD_S * rate
        return period_end if name == self.paused and period_end - time < PAUSE_S * rate else time

    def _due(self, name):
        return self._woken(name, super()._due(name))

    def _make_lag(self, name, radio):
        read, send = radio.read, radio.send

        def lagging_read(start, count):
            capture = read(start, count)
            radio.counters.lag_samples = round(self.air.now - radio.global_time())
            return capture

        def send_if_in_time(time, burst):
            if radio.global_time(time) >= self.air.now:
                send(time, burst)

        radio.read, radio.send = lagging_read, send_if_in_time


def shed(link):
    return {name for name, station in link.stations.items() if station.shedder.shed_cycles}


@pytest.mark.parametrize(
    ("profile", "lead_ms", "paused"),
    [
        *((profile, 50, name) for profile in ("loopback", "fastest") for name in ("relay", "a")),
        ("loopback", 5, "relay"),
        ("loopback", 5, "b"),
    ],
)
def test_pauses_cost_less_than_half_the_packets_and_no_lock(profile, lead_ms, paused, caplog):
    link = BusyLink(f"link.lead_ms={lead_ms}", "link.max_modulation=qpsk", profile=profile)
    cycles = link.frame.cycle.cycles_in(1e3 * PERIOD_S)
    link.run(cycles)
    whole = link.measure(10).goodput_bps
    assert not shed(link)
    link.paused = paused
    assert 0.5 < link.measure(3 * cycles, settle=0).goodput_bps / whole < 0.9
    assert shed(link) == {paused}
    assert [link.stations[node].tracker.acquisitions for node in "ab"] == [1, 1]
    warnings = [each.message for each in caplog.records if each.levelno >= logging.WARNING]
    assert warnings
    assert all("this host is too slow" in warning for warning in warnings)


def test_a_node_falls_silent_as_ever_and_searches_once_no_pause_could_last_so_long():
    link = BusyLink()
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
    shedder, lags = Shedder(100, lead_cycles=8), [None, 700, 1700, 701, *[0] * 17, 701]
    cycles = [shedder.cycles_to_shed(RadioCounters(lag_samples=lag)) for lag in lags]
    assert (cycles, shedder.shed_cycles) == ([0, 0, 10, 4, *[0] * 17, 1], 15)


def test_the_warning_comes_at_once_and_then_every_ten_seconds(caplog, monkeypatch):
    shedder = Shedder(100, lead_cycles=8)
    for second in range(25):
        monkeypatch.setattr("dstc.blocks.transport._gate.monotonic", lambda now=second: now)
        shedder.cycles_to_shed(RadioCounters(lag_samples=1000))
    assert len(caplog.records) == 3


def test_a_reading_that_was_held_up_does_not_set_the_clock_back():
    clock = RemoteClock(1000)
    assert clock.since(0, wall=5.0) is None
    clock.note(100, wall=5.0)
    clock.note(110, wall=5.11)
    assert (clock.since(110, wall=5.11), clock.since(500, wall=5.11)) == (100, 0)

import numpy as np
import pytest

from dstc.blocks.base import RunError
from dstc.blocks.radio import EndOfStream, RadioCounters
from dstc.blocks.radio.soapy import Timebase, _stream
from dstc.blocks.radio.soapy._setup import CORRUPTION, OVERFLOW, STREAM_ERROR, TIMEOUT


def read(fake, radio, start, count):
    """The time of a capture, once its samples are known to be those of that time."""
    capture = radio.read(start, count)
    np.testing.assert_array_equal(capture.samples, fake.signal(capture.time, count))
    return capture.time


def test_short_reads_time_outs_and_untimed_remainders_join_up(fake, open_radio):
    radio = open_radio()
    fake.script += [{"count": 7}, TIMEOUT, {"count": 300, "timed": False}, 0, STREAM_ERROR]
    assert read(fake, radio, None, 1) == 5000
    assert read(fake, radio, 5003, 2500) == 5003
    assert read(fake, radio, None, 10) == 7503
    assert read(fake, radio, 20_000, 10) == 20_000
    assert fake.now < 20_010 + fake.mtu
    assert read(fake, radio, 100, 10) == 20_010
    assert radio.counters == RadioCounters()


def test_the_lag_is_the_devices_clock_less_the_captures_end(fake, open_radio):
    radio = open_radio()
    fake.ahead = 30_000
    end = read(fake, radio, None, 10) + 10
    assert radio.counters.lag_samples == fake.now + 30_000 - end


@pytest.mark.parametrize("reports", [[], [OVERFLOW], [OVERFLOW, OVERFLOW], [CORRUPTION]])
@pytest.mark.parametrize(("start", "expected"), [(5500, 6300), (6100, 6300), (6400, 6400)])
def test_a_gap_counts_once_and_is_never_inside_a_capture(
    fake, open_radio, reports, start, expected
):
    radio = open_radio()
    fake.script += [{}, *reports, {"step": 300}]
    assert read(fake, radio, start, 2000) == expected
    assert radio.counters == RadioCounters(overflows=1, lost_samples=300)


def test_untimed_samples_after_an_overflow_are_not_trusted(fake, open_radio):
    radio = open_radio()
    fake.script += [{}, OVERFLOW, {"step": 50, "timed": False}]
    assert read(fake, radio, 5000, 1500) == 7050
    assert radio.counters.lost_samples == 1050


@pytest.mark.parametrize("step", [-6000, -1, 10**12])
def test_a_clock_jump_gives_the_next_samples(fake, open_radio, step):
    radio = open_radio()
    fake.script += [{}, {"step": step}]
    assert read(fake, radio, 5500, 2000) == 6000 + step
    assert radio.counters == RadioCounters(clock_jumps=1)


def test_a_slightly_different_rate_stays_exact_after_a_year(fake, open_radio):
    fake.rate, fake.now = 30_720_000.0123, 10**15 + 1
    radio = open_radio(sample_rate=30.72e6)
    assert read(fake, radio, None, 50_000) == 10**15 + 1
    assert radio.counters == RadioCounters()


def test_timestamps_between_samples_or_at_a_minutely_wrong_rate_make_no_gaps():
    timebase = Timebase(1e6)
    first = timebase.anchor(500)
    for chunk in range(1, 3000):
        ns = 500 + chunk * 1_000_001 - chunk % 2
        assert timebase.anchor(ns) == first + 1000 * chunk
        assert timebase.to_ns(first + 1000 * chunk + 5) == ns + 5000


@pytest.mark.parametrize(
    ("code", "message"),
    [
        (TIMEOUT, "no samples"),
        (OVERFLOW, "no samples"),
        ({"timed": False}, "no timestamps"),
        (STREAM_ERROR, "error -2"),
        (RuntimeError("USB gone"), "USB gone"),
    ],
)
def test_a_dead_device_is_a_run_error(fake, open_radio, monkeypatch, code, message):
    monkeypatch.setattr(_stream, "SILENCE_S", 0.05)
    fake.idle_code = code
    with pytest.raises(RunError, match=message):
        open_radio().read(None, 1)


def test_a_stop_ends_a_waiting_read_and_later_sends(fake, open_radio, stop):
    radio = open_radio()
    fake.idle_code, read_stream = TIMEOUT, fake.readStream
    fake.readStream = lambda *arguments: stop.set() or read_stream(*arguments)
    with pytest.raises(EndOfStream):
        radio.read(None, 1)
    with pytest.raises(EndOfStream):
        radio.send(10**6, np.zeros(10, np.complex64))

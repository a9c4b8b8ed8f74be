"""SoapyRadio through the real libSoapySDR, against what users of real radios have reported."""

import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from dstc.blocks import DownlinkReceiver
from dstc.blocks.base import InputError, RunError
from dstc.blocks.channel import Medium
from dstc.blocks.radio import RadioCounters
from dstc.blocks.radio.soapy import _tuning
from dstc.flowgraphs.settings import load_settings
from dstc.flowgraphs.tracker import DownlinkTracker
from support.command import assert_clear_error, dstc, settings
from support.virtual_bench import RATE, ramp
from support.virtual_sdr import soapy_environment

each_driver = pytest.mark.parametrize("driver", ["virtual", "uhd", "lime", "bladerf", "plutosdr"])

BURST = np.append(ramp(1, 9000), np.complex64(0))
TIMES = [20_000, 40_001, 60_002]
PACKETS = 10 * 1020  # a Lime loses whole packets


def send_bursts(radio, zero, burst=BURST):
    for time in TIMES:
        radio.send(zero + time, burst)
    radio.read(zero + 90_000, 1)


def sent_times(bench):
    return [time for time, burst in bench.medium.sent if burst.any()]


def wait_for(condition):
    pause = threading.Event()
    while not condition():
        pause.wait(0.005)


@each_driver
def test_short_reads_join_into_the_windows_asked_for(bench, driver):
    radio, zero = bench.radio(driver, short=1)
    for start, count in [(1, 5), (777, 20_000), (20_777, 1), (100_000, 9999)]:
        capture = radio.read(zero + start, count)
        assert capture.time == zero + start
        assert np.array_equal(capture.samples, ramp(start, count))
    assert radio.counters == RadioCounters()


@each_driver
def test_bursts_are_whole_and_on_time_from_the_first(bench, driver):
    send_bursts(*bench.radio(driver))
    assert sent_times(bench) == TIMES
    assert all(np.array_equal(burst, BURST) for _, burst in bench.medium.sent)
    assert bench.journal.names("violation") + bench.journal.names("cut") == []


@each_driver
def test_stale_status_and_short_writes_make_no_burst_late(bench, driver):
    radio, zero = bench.radio(driver, stale=5, short=1)
    send_bursts(radio, zero)
    radio.close()
    assert sent_times(bench) == TIMES
    assert radio.counters == RadioCounters(sent_bursts=3)


@each_driver
def test_a_burst_whose_time_has_passed_is_counted_even_if_the_driver_would_not_say(bench, driver):
    radio, zero = bench.radio(driver)
    radio.read(zero + 25_000, 1)
    send_bursts(radio, zero)
    assert sent_times(bench) == TIMES[1:]
    assert radio.counters.late_bursts == 1


@pytest.mark.parametrize("driver", ["uhd", "lime"])
def test_a_burst_that_the_driver_calls_late_is_counted(bench, driver):
    radio, zero = bench.radio(driver, late="40000:10")
    send_bursts(radio, zero)
    wait_for(lambda: radio.counters.late_bursts)
    radio.close()
    assert sent_times(bench) == [TIMES[0], TIMES[2]]
    assert radio.counters.late_bursts == 1


def test_the_last_sample_never_persists_as_a_carrier_and_no_acknowledgement_is_awaited(bench):
    radio, zero = bench.radio("lime")
    send_bursts(radio, zero, np.full(100, 0.5, np.complex64))
    radio.close()
    assert sent_times(bench) == TIMES
    assert [burst[-1] for _, burst in bench.medium.sent] == [0, 0, 0]
    assert bench.journal.names("violation") == []


@each_driver
def test_peaks_beyond_full_scale_clip_and_never_wrap(bench, driver):
    send_bursts(*bench.radio(driver), np.array([1, 1j, -1, 3 - 3j, 0], np.complex64))
    assert bench.medium.sent[0][1] == pytest.approx([1, 1j, -1, 1 - 1j, 0], abs=1e-3)
    assert bench.journal.names("violation") == []


@each_driver
@pytest.mark.parametrize("fault", ["overflow", "gap"])
def test_rx_gaps_are_counted_with_and_without_an_overflow_report(bench, driver, fault):
    radio, zero = bench.radio(driver, short=0, **{fault: f"{PACKETS}:5100"})
    capture = radio.read(zero + 9000, 4000)
    assert capture.time == zero + PACKETS + 5100
    assert np.array_equal(capture.samples, ramp(PACKETS + 5100, 4000))
    assert radio.counters == RadioCounters(overflows=1, lost_samples=5100)


@each_driver
@pytest.mark.parametrize("fault", ["jump=95000:-50000", "jump=95000:999999999", "reset=95000"])
def test_bursts_follow_the_new_clock_after_a_jump_or_reset(bench, driver, fault):
    radio, zero = bench.radio(driver, **dict([fault.split("=")]))
    radio.read(zero + 90_000, 1)
    radio.send(zero + 130_000, BURST)  # the device holds it when its clock moves
    radio.send(zero + 150_000, BURST)
    wait_for(lambda: len(bench.journal.entries("queued")) == 2)
    capture = radio.read(zero + 94_000, 2000)
    assert np.array_equal(capture.samples, ramp(95_000, 2000))
    send_bursts(radio, capture.time + 10_000)  # clear of a Pluto's whole block of timed zeros
    assert sent_times(bench) == [105_000 + time for time in TIMES]
    assert radio.counters.clock_jumps == 1


def test_latency_calibration_puts_bursts_on_time(bench):
    send_bursts(*bench.radio("uhd", {"latency_samples": 86}, latency=86))
    assert sent_times(bench) == TIMES


def test_an_inexact_rate_causes_no_slips(bench):
    radio, zero = bench.radio("virtual", rate_ppm=0.9)
    radio.read(zero + 2_000_000, 1)
    send_bursts(radio, zero + 2_000_000)
    assert sent_times(bench) == [2_000_000 + time for time in TIMES]
    assert radio.counters == RadioCounters(sent_bursts=3)


def test_a_radio_started_before_the_air_misses_no_sample(bench):
    radio = bench.open(bench.device("uhd"))
    with ThreadPoolExecutor() as pool:
        reading = pool.submit(radio.read, None, 5000)
        bench.start_air()
        assert np.array_equal(reading.result().samples, ramp(0, 5000))


def test_a_slow_reader_has_its_gaps_counted(bench):
    bench.start_air(realtime=True)
    radio = bench.open(bench.device("uhd"))
    first = radio.read(None, 1).time
    stalled_at = bench.server.now
    wait_for(lambda: bench.server.now > stalled_at + 0.2 * RATE)
    capture = radio.read(None, 5000)
    assert radio.counters.overflows >= 1
    assert 0.1 * RATE < radio.counters.lost_samples <= capture.time - first


def test_dc_and_noise_give_no_frames_and_each_search_moves_on_by_a_cycle(bench):
    chosen = load_settings("ideal", ["air.a.dc_offset_db=0", "air.snr_db=20"])
    bench.medium = Medium(chosen.air_model(), seed=1)
    radio, _ = bench.radio("lime")
    frame = chosen.link.frame_format()
    tracker = DownlinkTracker(frame, radio, chosen.link.frequency, 16, DownlinkReceiver(frame))
    times = []
    for _ in range(10):
        capture, downlink = tracker.next()
        assert downlink is None
        assert abs(capture.samples.mean()) > 0.2
        times.append(capture.time)
    assert min(np.diff(times)) >= chosen.link.cycle.length
    assert radio.counters.overflows == 0


@each_driver
def test_a_stop_with_bursts_waiting_leaves_the_transmitter_off(bench, driver):
    radio, zero = bench.radio(driver)
    for time in TIMES:
        radio.send(zero + time, BURST)
    radio.close()
    assert sorted(bench.journal.names("deactivate")) == ["rx stream", "tx stream"]
    assert bench.journal.values("tx gain")[-1] <= 0
    assert bench.journal.names("close") == ["device"]
    assert bench.journal.names("violation") == []


def test_an_external_reference_is_chosen_and_must_lock(bench, monkeypatch):
    bench.open(bench.device("uhd"), external_reference=True).close()
    assert "clock source external" in bench.journal.names("set")
    monkeypatch.setattr(_tuning, "_LOCK_S", 0)
    with pytest.raises(RunError, match="did not lock"):
        bench.open(bench.device("uhd", reference=0), external_reference=True)


@pytest.mark.parametrize(
    ("driver", "arguments", "changes", "reason"),
    [
        ("virtual", {"quirks": "hackrf"}, {}, "half duplex"),
        ("plutosdr", {"quirks": "stock_pluto"}, {}, "no hardware time.*timestamping firmware"),
        ("virtual", {"quirks": "rtlsdr"}, {}, "no transmitter"),
        ("lime", {}, {"external_reference": True}, "does not take an external reference"),
        ("bladerf", {}, {"external_reference": True}, "does not take an external reference"),
        ("uhd", {"rate_ppm": 500}, {}, "gives 5002500 samples/s"),
        ("uhd", {}, {"tx_gain_db": 90}, "between 0 and 89.75"),
        ("uhd", {}, {"tx_gain_db": None}, "TX gain"),
        ("lime", {}, {"rx_antenna": "RX2"}, "LNAL, LNAH, LNAW"),
        ("lime", {"quirks": "mini"}, {"external_reference": True}, "resistors"),
        ("lime", {"quirks": "mini"}, {"antennas": 2}, "one receiver.*relay_antennas = 1"),
        ("uhd", {"quirks": "b200"}, {"antennas": 2}, "one receiver.*relay_antennas = 1"),
        ("uhd", {}, {"antennas": 2, "sample_rate": 40e6}, "at most 30720000 samples/s"),
        ("uhd", {"master_clock_rate": 40e6}, {"antennas": 2}, "master_clock_rate"),
    ],
)
def test_unfit_radios_and_settings_are_refused_before_anything_transmits(
    bench, driver, arguments, changes, reason
):
    with pytest.raises(InputError, match=reason):
        bench.open(bench.device(driver, **arguments), **changes)
    assert bench.journal.names("activate") == []


def test_the_command_refuses_an_unfit_radio_with_the_reason(bench):
    unfit = f"radio.relay.device={bench.device('virtual', quirks='hackrf')}"
    chosen = settings("radio.backend=soapy", "link.frequency=2.45e9", "radio.tx_gain_db=0", unfit)
    assert_clear_error(dstc("relay", *chosen, env=soapy_environment()), 2, "half duplex")

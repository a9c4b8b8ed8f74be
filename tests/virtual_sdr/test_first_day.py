"""What the drivers' sources say would go wrong on the first day with a real radio."""

import numpy as np
import pytest

from dstc.blocks.base import RunError
from dstc.blocks.radio.soapy import _radio
from support.virtual_bench import RATE, ramp

each_driver = pytest.mark.parametrize("driver", ["uhd", "lime", "bladerf"])

BURST = np.full(9000, 0.25, np.complex64)
CYCLE = 30_000


def noise(rms, count, seed):
    return rms * np.random.default_rng(seed).normal(0, 0.5**0.5, 2 * count).view(complex)


def repeating(samples):
    samples = samples.astype(np.complex64)
    return lambda start, count: samples.take(np.arange(start, start + count), mode="wrap")


def test_bindings_that_take_a_dict_for_its_keys_open_the_device(soapy, bench, monkeypatch):
    """Those built with SWIG 4.2 and later try the overload for a list of strings first."""
    make = soapy.Device

    def make_as_swig_4_2(arguments):
        if not isinstance(arguments, str):
            raise RuntimeError(f"SoapySDR::Device::make() no match for {list(arguments)}")
        return make(arguments)

    monkeypatch.setattr(soapy, "Device", make_as_swig_4_2)
    radio, zero = bench.radio("uhd")
    assert np.array_equal(radio.read(zero + 1, 100).samples, ramp(1, 100))


@pytest.mark.parametrize(
    ("board", "frequency", "ports"),
    [
        ("lime", 868e6, ["rx antenna LNAL", "tx antenna BAND1"]),
        ("lime", 1.3e9, ["rx antenna LNAW", "tx antenna BAND1"]),
        ("lime", 2.45e9, ["rx antenna LNAH", "tx antenna BAND2"]),
        ("mini", 868e6, ["rx antenna LNAW", "tx antenna BAND2"]),
        ("mini", 2.45e9, ["rx antenna LNAH", "tx antenna BAND1"]),
        ("b200", 2.45e9, ["rx antenna RX2", "tx antenna TX/RX"]),
    ],
)
def test_ports_follow_from_the_board_and_the_frequency(bench, caplog, board, frequency, ports):
    driver = "uhd" if board == "b200" else "lime"
    bench.open(bench.device(driver, quirks=board), frequency=frequency)
    assert [name for name in bench.journal.names("set") if "antenna" in name] == ports
    assert bench.journal.names("violation") + caplog.messages == []


def test_a_named_port_is_kept_and_told_if_it_is_for_another_band(bench, caplog):
    bench.open(bench.device("lime"), tx_antenna="BAND1", rx_antenna="LNAW")
    assert bench.journal.names("violation") == ["tx port is for another band"]
    assert ["BAND2" in message for message in caplog.messages] == [True]


@each_driver
@pytest.mark.parametrize("rate", [1e6, 25e6])
def test_filters_follow_the_rate(bench, caplog, driver, rate):
    bench.open(bench.device(driver), sample_rate=rate)
    narrowest = {"tx": 5e6, "rx": 1.4001e6} if driver == "lime" else {"tx": 0, "rx": 0}
    for side, width in narrowest.items():
        assert bench.journal.values(f"{side} bandwidth") == [max(rate, width)]
    assert bench.journal.names("violation") + caplog.messages == []


def test_a_narrow_filter_is_kept_and_told(bench, caplog):
    bench.open(bench.device("uhd"), sample_rate=10e6, bandwidth=5e6)
    assert "rx filter is too narrow" in bench.journal.names("violation")
    assert ["8.3 MHz" in message for message in caplog.messages] == [True]


def test_a_failed_calibration_is_told_and_the_gain_is_never_raised_for_it(bench, caplog):
    bench.open(bench.device("lime"), tx_gain_db=0)
    assert ["calibrat" in message for message in caplog.messages] == [True]
    assert set(bench.journal.values("tx gain")) == {0}
    assert bench.journal.names("violation") == []


@each_driver
@pytest.mark.parametrize("rms", [0.01, 0.6])
def test_automatic_gain_starts_from_the_true_gain(bench, caplog, driver, rms):
    bench.medium.sound = repeating(noise(rms, CYCLE, 1))
    bench.start_air()
    device = bench.device(driver, short=0, unity_gain=22)
    radio = bench.open(device, rx_gain_db=None)
    while len(set(gains := bench.journal.values("rx gain"))) < 2:
        assert radio.read(None, 8 * CYCLE).samples.any()
        assert bench.server.now < 0.7 * RATE
    assert (gains[-1] > gains[0]) == (rms < 0.1)
    assert caplog.messages == []


def test_the_stations_own_slot_does_not_drive_the_gain(bench):
    cycle = noise(0.05, CYCLE, 1)
    cycle[CYCLE // 3 :] *= 10 ** (45 / 20)
    bench.medium.sound = repeating(cycle)
    radio, zero = bench.radio("uhd", {"rx_gain_db": None})
    for start in range(zero, zero + 30 * CYCLE, CYCLE):
        radio.send(start + CYCLE // 3, np.zeros(2 * CYCLE // 3, np.complex64))
        radio.read(None, CYCLE)  # everything, as a recorder does
    assert set(bench.journal.values("rx gain")) == {38}


@pytest.mark.parametrize(("length", "share"), [(500, 0.05), (10_000, 0.1)])
def test_interference_neither_lowers_the_gain_nor_holds_it_down(bench, length, share):
    heard = noise(0.01, 100 * CYCLE, 1)
    count = int(share * len(heard) / length)
    for start in np.random.default_rng(2).integers(len(heard) - length, size=count):
        heard[start : start + length] *= 100
    bench.medium.sound = repeating(heard)
    radio, _ = bench.radio("uhd", {"rx_gain_db": None})
    for _ in range(100):
        radio.read(None, CYCLE)
    assert sorted(set(bench.journal.values("rx gain"))) == [38, 41]


@pytest.mark.parametrize("board", ["uhd", "lime", "mini", "bladerf"])
@pytest.mark.parametrize("fault", ["stall=0:20000", "reset=24000", "jump=24000:999999999"])
def test_timed_zeros_follow_a_cut_burst_though_the_station_sends_no_more(bench, board, fault):
    driver = "lime" if board == "mini" else board
    radio, zero = bench.radio(driver, quirks=board, short=0, **dict([fault.split("=")]))
    radio.send(zero + 20_000, BURST)
    for _ in range(20):
        radio.read(None, CYCLE)
    assert bench.journal.names("cut") == ["burst"]
    assert bench.journal.names("violation") == []
    zeros = [at for at, burst in bench.medium.sent if not burst.any()]
    assert zeros
    assert all(at < zeros[0] for at, burst in bench.medium.sent if burst.any())


def test_a_stop_inside_a_burst_leaves_no_carrier(bench):
    radio, zero = bench.radio("lime")
    radio.send(zero + 20_000, BURST)
    radio.read(zero + 22_000, 1)
    radio.close()
    assert bench.journal.names("cut") == ["burst"]
    assert bench.journal.names("violation") == []


def test_in_real_time_a_burst_goes_out_on_time_while_the_station_does_not_read(bench):
    bench.start_air(realtime=True)
    radio = bench.open(bench.device("uhd", realtime=1))
    radio.send(radio.read(None, 1).time + int(1.5 * RATE), BURST)
    deadline = bench.server.now + 1.5 * RATE
    while not bench.medium.sent and bench.server.now < deadline:
        bench.stop.wait(0.01)
    assert [burst[0] for _, burst in bench.medium.sent] == [0.25]


@pytest.fixture
def pair(bench):
    """Opens a relay's radio with two antennas."""
    bench.station, bench.medium.antenna_count = "relay", 2

    def open_pair(driver, setup=None, **arguments):
        radio, first = bench.radio(driver, {"antennas": 2} | (setup or {}), **arguments)
        return radio, first - (250_000 if driver == "uhd" else 0)  # it starts 50 ms ahead

    return open_pair


def assert_both_antennas(capture, zero):
    expected = ramp(capture.time - zero, capture.samples.shape[-1])
    assert np.array_equal(capture.samples[0], expected)
    assert abs(capture.samples[1]) == pytest.approx(abs(expected) / 2, abs=1e-3)


@each_driver
def test_two_channels_are_read_in_step_and_one_transmits(bench, pair, driver):
    radio, zero = pair(driver)
    radio.send(zero + 320_000, BURST)
    assert_both_antennas(radio.read(zero + 300_001, CYCLE + 7), zero)
    assert [(at, burst[0]) for at, burst in bench.medium.sent] == [(320_000, 0.25)]
    assert bench.journal.names("violation") == []


@pytest.mark.parametrize("driver", ["uhd", "lime"])
def test_the_second_of_two_channels_may_be_the_one_that_transmits(bench, pair, driver):
    radio, zero = pair(driver, {"channel": 1}, cabled=1)
    radio.send(zero + 320_000, BURST)
    radio.read(zero + 330_000, 1)
    assert [(at, burst[0]) for at, burst in bench.medium.sent] == [(320_000, 0.25)]
    assert set(bench.journal.values("tx gain")) == {0 if driver == "uhd" else -12}
    assert bench.journal.names("violation") == []


def test_the_filters_outlast_the_new_master_clock_of_a_b210s_two_channels(bench, pair):
    pair("uhd")
    assert [entry["bandwidth"] for entry in bench.journal.entries("streams")] == [RATE] * 4


@each_driver
def test_two_channels_go_on_after_an_overflow(bench, pair, driver):
    radio, zero = pair(driver, short=0, overflow="306000:5100")
    capture = radio.read(zero + 300_000, CYCLE)
    assert capture.time >= zero + 311_100
    assert_both_antennas(capture, zero)
    assert radio.counters.overflows == 1


def test_each_channel_has_its_own_automatic_gain(bench, pair):
    bench.medium.sound = repeating(noise(0.1, CYCLE, 1))
    radio, _ = pair("uhd", {"rx_gain_db": None})
    for _ in range(20):
        radio.read(None, CYCLE)
    assert bench.journal.values("rx gain")[-1] < 38 == bench.journal.values("rx1 gain")[-1]


def test_each_channel_may_have_its_own_fixed_gain(bench, pair):
    radio, _ = pair("bladerf", {"second_rx_gain_db": 36})
    first, second = abs(radio.read(None, 1000).samples)
    assert second == pytest.approx(first, abs=3e-3)


def test_a_bladerf_that_stamps_two_channels_wrongly_is_a_run_error(pair, monkeypatch):
    monkeypatch.setattr(_radio, "SILENCE_S", 0.01)
    radio, _ = pair("bladerf", miscount=1)
    with pytest.raises(RunError, match=r"gap.*FPGA.*0\.15\.2"):
        radio.read(None, 1000)


def test_a_usrp_that_finds_no_home_is_not_blamed_on_its_cable(bench, monkeypatch):
    device = bench.device("uhd")
    monkeypatch.delenv("HOME", raising=False)
    with pytest.raises(RunError, match=r"Unable to find \$HOME.*Set HOME"):
        bench.open(device)

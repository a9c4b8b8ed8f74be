import itertools
import tracemalloc

import numpy as np
import pytest

from dstc.blocks.base import STATIONS, InputError
from dstc.blocks.channel import AirModel, Fading, FrontEnd, Medium, NodePath, _path, random_stream
from dstc.blocks.channel._fading import make_taps, power_profile
from dstc.blocks.ofdm import CARRIER_AMPLITUDE
from dstc.flowgraphs.settings import load_settings
from support.medium import across, at, exchange, mismatch_db, tone

PATHS = [("a", "relay"), ("b", "relay"), ("relay", "a"), ("relay", "b")]
EVERY_FAULT = AirModel(
    snr_db=20,
    fading=Fading(5),
    delay_spread_us=0.3,
    doppler_hz=10,
    paths={"a": NodePath(20, 0.3), "b": NodePath(-20, 20, -10)},
    front_ends=dict.fromkeys(STATIONS, FrontEnd(50, -30, 0.3, 2, 8, 10, 12, 4)),
)


def medium_with(path=None, seed=1, **settings):
    return Medium(AirModel(paths=dict.fromkeys("ab", path or NodePath()), **settings), seed)


def test_clocks_have_their_own_origins_and_rates():
    medium = Medium(EVERY_FAULT, 1)
    origins = [medium.to_local(station, 0) for station in STATIONS]
    assert min(origins) > 1e6
    assert [origin % 1 == 0 for origin in origins] == [True, False, False]
    assert medium.to_local("b", 1e6) - origins[2] == pytest.approx(1e6 - 20, abs=1e-5)
    assert medium.to_global("a", medium.to_local("a", 12.25)) == pytest.approx(12.25, abs=1e-5)


@pytest.mark.parametrize(("sender", "listener"), [("a", "relay"), ("relay", "a")])
@pytest.mark.parametrize(("ppm", "delay_us"), [(0, 0), (0, 0.3), (20, 4.1), (-24, 20), (300, 1)])
def test_tones_arrive_delayed_resampled_and_shifted(sender, listener, ppm, delay_us):
    """One complex gain must explain every frequency, so the filter adds no delay of its own."""
    gain = None
    for carrier in (0, -26.6, -26, -11, 5, 19, 25, 26, 26.6):  # 20 ppm is 0.6 of a carrier
        medium = medium_with(NodePath(ppm, delay_us, gain_db=-6))
        heard, clock = across(medium, sender, listener, tone(carrier / 64))
        rate, shift = (1 + ppm * 1e-6, ppm * 2450) if sender == "a" else (1, -ppm * 2450)
        turns = carrier / 64 * (clock - delay_us * 5 * rate) + shift / 5e6 * clock / rate
        expected = np.exp(2j * np.pi * turns)
        measured = np.mean(heard / expected)
        gain = gain or measured / abs(measured) * 10 ** (-6 / 20)
        assert mismatch_db(heard, gain * expected) < -45
        assert 20 * np.log10(abs(measured)) == pytest.approx(-6, abs=0.05)


def test_a_node_cancels_its_offset_with_what_it_measures_on_the_downlink():
    def frequency(heard):
        return np.polyfit(np.arange(heard.size), np.unwrap(np.angle(heard)), 1)[0] / (2 * np.pi)

    medium = medium_with(NodePath(ppm=20))
    offset = frequency(across(medium, "relay", "a", tone(0))[0])
    assert offset * 5e6 == pytest.approx(-49_000, abs=2)
    assert abs(frequency(across(medium, "a", "relay", tone(offset), 20_000)[0])) * 5e6 < 0.1


@pytest.mark.parametrize("doppler_hz", [10, 2000])
def test_a_tone_meets_the_moving_taps_across_bursts(doppler_hz):
    model = AirModel(fading=Fading.parse("rayleigh"), delay_spread_us=0.3, doppler_hz=doppler_hz)
    medium, profile = Medium(model, 1), power_profile(1.5)
    taps = make_taps(model, profile, random_stream(1, "path", "relay", "a"))
    for when in (1000, 500_000):
        heard, clock = across(medium, "relay", "a", tone(0.2), when)
        gains = taps.gains(0, when + clock[0], 1.0, heard.size)
        echoes = np.exp(2j * np.pi * 0.2 * (clock[:, None] - np.arange(profile.size)))
        assert mismatch_db(heard, np.sum(gains * echoes, axis=1)) < -45


@pytest.mark.parametrize("snr_db", [0, 30])
def test_the_snr_on_a_carrier_is_calibrated(snr_db):
    carriers = np.r_[1:27, -26:0]
    spectrum = np.zeros(64, complex)
    spectrum[carriers] = CARRIER_AMPLITUDE * 1j ** np.random.default_rng(0).integers(4, size=52)
    burst = np.tile(np.fft.ifft(spectrum, norm="ortho"), 8000).astype(np.complex64)
    medium = medium_with(NodePath(delay_us=0.3), snr_db=snr_db)
    heard, _ = across(medium, "a", "relay", burst, skip=64)
    points = np.fft.fft(heard.reshape(-1, 64), norm="ortho")[:, carriers]
    snr = np.mean(abs(points.mean(axis=0)) ** 2) / points.var(axis=0).mean()
    assert 10 * np.log10(snr) == pytest.approx(snr_db, abs=0.05)


def gains_of_the_four_paths(medium, cycles):
    slots = zip(itertools.count(0, 400), PATHS * cycles)
    gains = [across(medium, *path, tone(0, 101), when, 50)[0][0] for when, path in slots]
    return np.reshape(gains, (cycles, 4))


def test_fading_is_independent_between_paths_and_bursts():
    gains = gains_of_the_four_paths(medium_with(fading=Fading.parse("rayleigh")), 1500)
    pairs = np.hstack([gains[1:], gains[:-1]])
    assert abs(pairs.conj().T @ pairs / len(pairs) - np.eye(8)).max() < 0.1


def test_without_fading_each_path_keeps_a_phase_of_its_own():
    gains, other = (gains_of_the_four_paths(medium_with(seed=seed), 2) for seed in (1, 2))
    assert gains[0] == pytest.approx(gains[1], abs=1e-4)
    assert len(set(np.angle([*gains[0], *other[0]]).round(2))) == 8


def test_the_relay_hears_the_sum_and_the_nodes_are_deaf_to_each_other():
    def heard(senders, listener):
        medium = medium_with()
        for sender in senders:
            medium.transmit(sender, at(medium, sender, 100), tone(0.1, 500))
        return medium.receive(listener, at(medium, listener, 0), 1000)

    assert np.array_equal(heard("ab", "relay"), heard("a", "relay") + heard("b", "relay"))
    assert abs(heard("a", "relay")[300]) == pytest.approx(1, abs=0.01)
    assert not heard("a", "b").any()
    assert not heard("b", "a").any()


def test_a_receiver_is_blanked_while_it_transmits():
    medium = medium_with(snr_db=10)
    start = at(medium, "a", 0)
    for offset, size in ((-5, 10), (100, 50), (150, 1), (990, 50)):
        medium.transmit("a", start + offset, tone(0, size))
    blank = np.flatnonzero(medium.receive("a", start, 1000) == 0)
    assert np.array_equal(blank, np.r_[0:5, 100:151, 990:1000])


BUSY_OFFICE = ["link.relay_antennas=2", "air.wide_interference.share=0.3", "air.doppler_hz=5"]


@pytest.mark.parametrize(
    "model",
    [
        EVERY_FAULT,
        AirModel(snr_db=20, fading=Fading(0)),
        load_settings("office", [*BUSY_OFFICE, "air.narrow_interference.share=0.5"]).air_model(),
    ],
)
def test_only_the_seed_and_the_bursts_decide_what_is_heard(model):
    whole = exchange(model, 1, 18_000)
    assert np.array_equal(exchange(model, 1, 1000, STATIONS[::-1]), whole)
    assert np.array_equal(exchange(model, 1, 37), whole)
    assert mismatch_db(exchange(model, 2, 18_000), whole) > -10


def test_skipping_changes_nothing_that_follows():
    def last_part(reads):
        medium = Medium(EVERY_FAULT, 1)
        for when in (0, 3000):
            medium.transmit("relay", at(medium, "relay", when), 0.2 * tone(0.1, 2000))
        return [medium.receive("b", at(medium, "b", when), 1000) for when in reads][-1]

    assert np.array_equal(last_part([4500]), last_part([0, 1000, 3200, 4500]))


@pytest.mark.parametrize("size", [1, 7, 128, 129, 5000])
@pytest.mark.parametrize("spread_us", [0, 0.05, 0.3, 4])
def test_the_filter_reads_only_within_its_input(monkeypatch, size, spread_us):
    """The compiled kernel checks no index, so the zeros around a burst must be enough."""
    model = AirModel(delay_spread_us=spread_us, paths=EVERY_FAULT.paths)
    medium, calls = Medium(model, 1), []
    monkeypatch.setattr(_path, "resample", lambda *arguments: calls.append(arguments))
    for slot, (sender, listener) in enumerate(PATHS):
        medium.transmit(sender, at(medium, sender, slot * 6000), tone(0, size))
        with np.errstate(all="ignore"):
            medium.receive(listener, at(medium, listener, slot * 6000), 500)
    assert len(calls) == 4
    for signal, position, ratio, table, gains, *_, count in calls:
        assert position - gains.shape[1] - table.shape[1] > 0
        assert position + ratio * (count + 128) + table.shape[1] + 20 < signal.shape[1]


def test_bursts_are_copied_and_may_be_read_only():
    medium, burst = Medium(EVERY_FAULT, 1), tone(0.1, 1000)
    frozen = np.frombuffer(burst.tobytes(), np.complex64)
    expected, _ = across(Medium(EVERY_FAULT, 1), "a", "relay", frozen)
    medium.transmit("a", at(medium, "a", 1000), burst)
    burst[:] = 0
    assert np.array_equal(medium.receive("relay", at(medium, "relay", 1200), 600), expected)


def test_overlapping_bursts_are_refused_and_empty_ones_ignored():
    medium = medium_with()
    medium.transmit("a", 1000, tone(0, 100))
    medium.transmit("a", 0, tone(0, 0))
    with pytest.raises(InputError, match="in order"):
        medium.transmit("a", 1099, tone(0, 100))


def test_a_restart_moves_the_origin_and_drops_only_that_stations_bursts():
    medium = medium_with()
    origin = medium.to_local("a", 0)
    medium.transmit("relay", at(medium, "relay", 0), tone(0.1, 2000))
    medium.transmit("a", at(medium, "a", 3000), tone(0, 1000))

    def downlink_gain(when):
        time = at(medium, "a", when)
        return medium.receive("a", time, 1)[0] / np.exp(0.2j * np.pi * medium.to_global("a", time))

    before = downlink_gain(500)
    medium.restart("a")
    assert abs(medium.to_local("a", 0) - origin) > 1000
    assert downlink_gain(1000) == pytest.approx(before, abs=0.01)
    assert not medium.receive("relay", at(medium, "relay", 2500), 2000).any()
    assert abs(across(medium, "a", "relay", tone(0, 500), 5000)[0]) == pytest.approx(1, abs=0.01)


def test_unheard_bursts_cost_no_work_and_no_lasting_memory(monkeypatch):
    monkeypatch.setattr(_path, "resample", lambda *_: pytest.fail("rendered an unheard burst"))
    medium, burst = Medium(EVERY_FAULT, 1), tone(0)
    medium.receive("a", at(medium, "a", -1000), 100)
    tracemalloc.start()
    for when in range(0, 6_000_000, 30_000):
        medium.transmit("relay", at(medium, "relay", when), burst)
        medium.receive("a", at(medium, "a", when + 20_000), 100)
        medium.forget_before(when)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 5 * burst.nbytes

"""The faults of a real room, each set by its key and measured on the samples."""

import numpy as np
import pytest

from dstc.blocks.base import STATIONS, InputError
from dstc.blocks.channel import AirModel, Antenna, FrontEnd, Interferer, NodePath
from dstc.blocks.channel._fading import make_taps
from dstc.blocks.channel._front_end import NOMINAL_RMS
from support.medium import across, at, gain_across, medium_of, mismatch_db, tone

TWO = "link.relay_antennas=2"


def power_db(samples, unit=1.0):
    return 10 * np.log10(np.mean(abs(samples) ** 2, axis=-1) / unit**2)


def quiet(medium, station="relay", count=200_000):
    return medium.receive(station, at(medium, station, 0), count)


def hertz(heard):
    return np.angle(np.vdot(heard[:-100], heard[100:])) / 100 / (2 * np.pi) * 5e6


@pytest.mark.parametrize(("kind", "length", "width"), [("wide", 500, 5e6), ("narrow", 1830, 1e6)])
def test_interference_has_its_level_share_length_and_bandwidth(kind, length, width):
    medium = medium_of(f"air.{kind}_interference.level_db=10", f"air.{kind}_interference.share=10%")
    heard, elsewhere = (quiet(medium, station, 2000 * length) for station in ("relay", "a"))
    hit = abs(heard) > 1e-5
    assert hit.mean() == pytest.approx(0.1, abs=0.02)
    assert np.mean(hit & (abs(elsewhere) > 1e-5)) == pytest.approx(0.01, abs=0.005)
    assert power_db(heard[hit], NOMINAL_RMS) == pytest.approx(10, abs=0.1)
    edges = np.flatnonzero(np.diff(hit, prepend=False, append=False)).reshape(-1, 2)[1:-1]
    assert np.median(np.diff(edges)) == length
    used = abs(np.fft.fft([heard[start : start + length] for start, _ in edges])) > 1e-3
    assert np.median(used.mean(axis=1)) * 5e6 == pytest.approx(width, rel=0.01)
    assert used.any(axis=0).mean() > 0.95


def test_a_tuning_error_shifts_one_direction_alone():
    medium = medium_of("air.a.tx_tuning_hz=1k", "air.b.rx_tuning_hz=300")
    paths = [("a", "relay"), ("relay", "a"), ("b", "relay"), ("relay", "b")]
    shifts = [hertz(across(medium, *p, tone(0), 20_000 * n)[0]) for n, p in enumerate(paths)]
    assert shifts == pytest.approx([1000, 0, 0, -300], abs=0.1)


@pytest.mark.parametrize("station", STATIONS)
def test_a_leaking_station_hears_itself_and_the_others(station):
    medium, other = (
        medium_of(f"air.{station}.leakage_db=45"),
        "a" if station == "relay" else "relay",
    )
    medium.transmit(other, at(medium, other, 1000), tone(0.25))
    heard, _ = across(medium, station, station, tone(0))
    assert 20 * np.log10(abs(heard.mean())) == pytest.approx(45, abs=0.05)
    assert heard.std() == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize(("sender", "listener", "shift"), [("a", "b", 7350), ("b", "a", -7350)])
def test_the_nodes_may_hear_each_other(sender, listener, shift):
    medium = medium_of("air.direct_gain_db=10", "air.a.ppm=1", "air.b.ppm=-2")
    heard, _ = across(medium, sender, listener, tone(0))
    assert (power_db(heard), hertz(heard)) == pytest.approx((10, shift), abs=0.1)


def test_gain_scales_the_signal_and_the_noise_figure_the_noise():
    medium = medium_of("air.a.tx_gain_db=-7", "air.b.noise_figure_db=5")
    assert abs(gain_across(medium, "a", "relay")) == pytest.approx(10 ** (-7 / 20), rel=0.01)
    assert abs(gain_across(medium, "relay", "a", 2000)) == pytest.approx(1, rel=0.01)
    medium.set_snr(20)
    medium.restart("relay")
    medium.restart("b")
    noise = [power_db(quiet(medium, node), 0.25) for node in "ab"]
    assert noise == pytest.approx([-20, -15], abs=0.05)


@pytest.mark.parametrize(("sender", "listener", "sign"), [("a", "relay", 1), ("relay", "a", -1)])
def test_a_warming_crystal_moves_carrier_and_clock_together(sender, listener, sign):
    medium = medium_of("air.a.ppm=2", "air.a.drift_ppm_per_s=1", "air.a.warm_up_s=10")
    constants = []
    for seconds in (0.01, 1, 30):
        when = seconds * 5e6
        heard, clock = across(medium, sender, listener, tone(0.3, 100_000), when)
        t = medium.to_global(listener, at(medium, listener, when + 200) + np.arange(heard.size))
        t /= 5e6
        gained_us = 2 * t + 10 * (t - 10 * (1 - np.exp(-t / 10)))
        ahead = medium.to_local("a", t[0] * 5e6) - medium.to_local("a", 0) - t[0] * 5e6
        assert ahead == pytest.approx(5 * gained_us[0], abs=1e-4)
        expected = np.exp(2j * np.pi * (0.3 * clock + sign * 2450 * gained_us))
        constants.append(np.mean(heard / expected))
        assert mismatch_db(heard, constants[0] * expected) < -40


def test_a_still_room_keeps_one_draw_of_each_paths_own_fading():
    def gains(seed):
        medium = medium_of("air.still=on", "air.b.fading=rayleigh", seed=seed)
        medium.restart("b")
        return [gain_across(medium, node, "relay", 1000 * n) for n, node in enumerate("abb")]

    a, b, later = np.transpose([gains(seed) for seed in range(100)])
    assert np.allclose(b, later, atol=0.01)
    assert np.allclose(abs(a), 1, atol=0.01)
    assert np.std(abs(b) ** 2) == pytest.approx(1, abs=0.3)


@pytest.mark.parametrize("correlation", [0, 0.6, 1])
@pytest.mark.parametrize(
    ("fading", "doppler", "fourth_moment"),
    [("none", 0, 1), ("rayleigh", 0, 2), ("rician:5", 0, 1.42), ("rician:5", 50, 1.42)],
)
def test_two_antennas_fade_alike_with_their_correlation(
    fading, doppler, fourth_moment, correlation
):
    model, profile = AirModel(fading=fading, doppler_hz=doppler), np.ones(1)
    stream, pairs = np.random.default_rng(1), []
    for _ in range(2000):
        first = make_taps(model, profile, stream)
        both = first, first.beside(correlation, stream)
        pairs.append([taps.gains(5, 5.0, 1.0, 1).item() for taps in both])
    first, second = np.transpose(pairs)
    assert np.mean(second * first.conj()) == pytest.approx(correlation, abs=0.06)
    assert np.mean(abs(second) ** 4) == pytest.approx(fourth_moment, rel=0.12)


def test_the_first_antenna_hears_what_a_lone_one_would():
    faults = ["air.snr_db=20", "air.fading=rayleigh", "air.wide_interference.level_db=0"]
    one, two = (
        across(medium_of(*faults, *more), "a", "relay", tone(0.1))[0] for more in ([], [TWO])
    )
    assert np.array_equal(two[0], one)
    assert mismatch_db(two[1], one) > -10


def test_antennas_share_the_oscillator_and_not_the_noise():
    heard, _ = across(medium_of(TWO, "air.relay.phase_noise_hz=5k"), "a", "relay", tone(0))
    assert heard[0].std() > 0.5
    assert (heard[1] / heard[0]).std() < 1e-3
    noise = quiet(medium_of(TWO, "air.snr_db=20", "air.second_antenna.noise_db=6"))
    assert power_db(noise, 0.25) == pytest.approx([-20, -14], abs=0.05)
    assert abs(np.corrcoef(noise)[0, 1]) < 0.01


@pytest.mark.parametrize(("name", "levels"), [("first", [-40, 0]), ("second", [0, -40])])
def test_an_unplugged_antenna_hears_only_thermal_noise(name, levels):
    keys = TWO, f"air.{name}_antenna.gain_db=off", "air.wide_interference.level_db=-10"
    medium = medium_of(*keys, "air.snr_db=40")
    heard, _ = across(medium, "a", "relay", 0.25 * tone(0.1))
    assert power_db(heard, 0.25) == pytest.approx(levels, abs=0.2)


@pytest.mark.parametrize(
    ("kind", "values"),
    [
        (FrontEnd, {"amplifier_smoothness": 2}),
        (FrontEnd, {"leakage_db": np.nan}),
        (NodePath, {"warm_up_s": 0}),
        (NodePath, {"fading": "foggy"}),
        (Antenna, {"gain_db": np.inf}),
        (Interferer, {"level_db": 0, "share": 5}),
        (AirModel, {"relay_antennas": 2}),
        (AirModel, {"antenna_correlation": 1.1}),
        (AirModel, {"paths": {"c": NodePath()}}),
    ],
)
def test_impossible_models_are_refused(kind, values):
    with pytest.raises(InputError, match=list(values)[-1]):
        kind(**values)

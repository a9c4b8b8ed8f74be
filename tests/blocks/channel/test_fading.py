import numpy as np
import pytest
from scipy import special, stats

from dstc.blocks.channel import AirModel, Fading
from dstc.blocks.channel._fading import make_taps, power_profile


def taps_of(fading, spread=0.0, doppler_hz=0.0, seed=0):
    model = AirModel(fading=Fading.parse(fading), doppler_hz=doppler_hz)
    return make_taps(model, power_profile(spread), np.random.default_rng(seed))


def draws(taps, count):
    """Gains of bursts that lie far apart."""
    return np.concatenate([taps.gains(k * 30_000, k * 1e7, 128.0, 1) for k in range(count)])


@pytest.mark.parametrize("spread", [0, 0.01, 0.25, 1.5, 6, 40])
def test_the_profile_is_exponential_with_the_given_spread(spread):
    powers = power_profile(spread)
    delays = np.arange(powers.size)
    assert powers.sum() == pytest.approx(1)
    assert np.sqrt(powers @ (delays - powers @ delays) ** 2) == pytest.approx(spread)
    assert np.allclose(np.diff(np.log(powers), 2), 0)


@pytest.mark.parametrize("doppler_hz", [0, 50])
@pytest.mark.parametrize(("fading", "k"), [("rayleigh", 0), ("rician:5", 10**0.5)])
def test_envelopes_follow_the_rice_law_at_any_phase(fading, k, doppler_hz):
    gains = draws(taps_of(fading, doppler_hz=doppler_hz), 5000)[:, 0]
    law = stats.rice(np.sqrt(2 * k), scale=np.sqrt(0.5 / (k + 1)))
    assert stats.kstest(abs(gains), law.cdf).pvalue > 0.001
    assert stats.kstest(np.angle(gains), stats.uniform(-np.pi, 2 * np.pi).cdf).pvalue > 0.001


@pytest.mark.parametrize("doppler_hz", [0, 50])
def test_taps_are_uncorrelated_with_the_line_of_sight_on_the_first(doppler_hz):
    gains = draws(taps_of("rician:0", 1.5, doppler_hz), 5000)
    powers = power_profile(1.5) / 2
    powers[0] += 0.5
    covariance = gains.conj().T @ gains / len(gains) / np.sqrt(np.outer(powers, powers))
    assert abs(covariance - np.eye(powers.size)).max() < 0.07


def test_doppler_fading_has_the_bessel_autocorrelation():
    gains = taps_of("rayleigh", doppler_hz=100).gains(0, 0.0, 2500.0, 200_000)[:, 0]
    lags = np.arange(1, 60)
    measured = [np.mean(gains[lag:] * gains[:-lag].conj()) for lag in lags]
    assert abs(measured - special.j0(2 * np.pi * 100 * lags * 2500 / 5e6)).max() < 0.04


@pytest.mark.parametrize(("fading", "distinct"), [("none", 1), ("rician:inf", 20)])
@pytest.mark.parametrize("spread", [0, 1.5])
def test_without_scatter_the_gain_over_the_carriers_is_one(fading, distinct, spread):
    gains = draws(taps_of(fading, spread), 20)
    used = np.fft.fft(gains, 64)[:, np.r_[1:27, -26:0]]
    assert np.mean(abs(used) ** 2, axis=1) == pytest.approx(1, abs=1e-5)
    assert len(set(gains[:, 0])) == distinct


def test_a_lone_line_of_sight_turns_within_the_doppler_limit():
    gains = taps_of("rician:inf", doppler_hz=100).gains(0, 0.0, 500.0, 1000)[:, 0]
    assert abs(gains) == pytest.approx(1, abs=1e-5)
    assert 0 < abs(np.angle(gains[1:] / gains[:-1]).mean()) <= 2 * np.pi * 100 * 500 / 5e6


@pytest.mark.parametrize(
    ("fading", "spread_us"), [("rayleigh", 0.3), ("rician:10", 0.11), ("rician:inf", 0.3)]
)
def test_a_line_of_sight_narrows_the_delay_spread_as_the_manual_says(fading, spread_us):
    taps = make_taps(AirModel(fading=fading), power_profile(0.3 * 5), np.random.default_rng(0))
    powers = sum(abs(taps.gains(time, 0, 1, 1)[0]) ** 2 for time in range(2000))
    variance = np.cov(np.arange(len(powers)) / 5, aweights=powers, ddof=0)
    assert np.sqrt(variance) == pytest.approx(spread_us, rel=0.03)

import numpy as np
import pytest

from dstc.blocks.framing import Rate
from dstc.blocks.link._adaptation import CODED_RATES, LossModel, quality_db, shared_qualities_db
from dstc.blocks.link._forecast import Forecast


def flat(*gains):
    return np.squeeze(np.outer(gains, np.ones(52))).astype(np.complex64)


def forecast_of(values, horizon=3):
    forecast = Forecast()
    for value in values:
        forecast.add(value, horizon)
    return forecast


def test_quality_is_the_snr_of_a_flat_channel_and_adds_over_antennas():
    assert quality_db(flat(10)) == pytest.approx(20)
    assert quality_db(flat(6, 8j)) == pytest.approx(20)
    assert quality_db(flat(0)) == -10


@pytest.mark.parametrize(
    ("a", "b", "snrs"),
    [
        (flat(10), flat(10j), [201**0.5 - 1] * 2),  # they halve the sum capacity
        (flat(10, 0), flat(0, 10), [100, 100]),  # two antennas part them
        (flat(100), flat(1), [5000, 1]),  # B is only noise to A
    ],
)
def test_nodes_share_the_capacity_of_their_slot(a, b, snrs):
    assert shared_qualities_db(a, b) == pytest.approx(10 * np.log10(snrs), abs=1e-3)


def test_the_forecast_averages_fast_fades_and_follows_slow_ones():
    fast = forecast_of(np.random.default_rng(0).normal(12, 2, 500)).qualities()
    assert (fast.mean(), fast.std()) == pytest.approx((12, 2), abs=0.6)
    slow = forecast_of(10 * np.sin(np.arange(500) * np.pi / 2 / 499 * 5)).qualities()
    assert (slow.mean(), slow.std()) == pytest.approx((10, 0), abs=0.5)


def test_outcomes_correct_a_prediction_and_the_correction_fades():
    model, steady, rate = LossModel(), forecast_of([14.0] * 200), Rate("16qam", "5/6")
    index = CODED_RATES.index(rate)
    assert model.success(steady.qualities())[index] > 0.99
    for _ in range(12):
        model.learn(rate, 14.0, decoded=False)
    assert model.success(steady.qualities())[index] < 0.2
    assert model.success(steady.qualities())[index - 1] > 0.99
    for _ in range(3000):
        model.learn(CODED_RATES[index - 1], 14.0, decoded=True)
    assert model.success(steady.qualities())[index] > 0.9


def drifting(seed, cycles=900):
    """A quality in dB that fades smoothly, with periods from 45 cycles up."""
    rng = np.random.default_rng(seed)
    turns = np.outer(np.arange(cycles), np.cos(rng.uniform(0, np.pi, 16))) / 45 + rng.random(16)
    return 20 + np.cos(2 * np.pi * turns).sum(axis=1)


def error_db(qualities, horizon, guides=None):
    """The RMS error of the forecasts' means, once the predictors have been fitted."""
    guide = None if guides is None else Forecast()
    forecast, means = Forecast(guide), []
    for cycle, quality in enumerate(qualities):
        if guide:
            guide.add(guides[cycle], horizon // 2)
        forecast.add(quality, horizon)
        means.append(forecast.qualities().mean())
    return np.sqrt(np.mean((qualities[horizon:] - means[:-horizon])[200:] ** 2))


def test_the_forecast_runs_ahead_of_a_drifting_fade():
    qualities = drifting(0)
    assert error_db(qualities, 5) < 0.5 * np.std(qualities[5:] - qualities[:-5])


def test_a_guide_helps_if_it_moves_with_the_quality_and_else_does_little_harm():
    uplink = drifting(1)
    reports = np.round(uplink[:-3] / 0.75) * 0.75  # later than the uplink, and coarser
    unguided = error_db(reports, 10)
    assert error_db(reports, 10, uplink[3:]) < 0.6 * unguided
    assert error_db(reports, 10, drifting(2)) < 1.1 * unguided


def test_a_shared_slot_has_no_chance_at_256_qam():
    chances = LossModel(shared=True).success(forecast_of([60.0] * 10).qualities())
    assert list(chances) == [rate.modulation != "256qam" for rate in CODED_RATES]


def test_a_second_antenna_lowers_what_a_shared_slot_needs_but_not_a_lone_sender():
    quality, index = np.array([15.0]), CODED_RATES.index(Rate("64qam", "1/2"))
    one, two = (LossModel(True, antennas).success(quality)[index] for antennas in (1, 2))
    assert (one, two) == pytest.approx((0, 1), abs=0.02)
    np.testing.assert_equal(LossModel(antennas=2).success(quality), LossModel().success(quality))

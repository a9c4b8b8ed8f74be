import numpy as np
import pytest

from dstc.blocks.framing import Rate
from dstc.blocks.link._adaptation import (
    CODED_RATES,
    Forecast,
    LossModel,
    quality_db,
    shared_qualities_db,
)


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
    assert model.success(steady)[index] > 0.99
    for _ in range(12):
        model.learn(rate, 14.0, decoded=False)
    assert model.success(steady)[index] < 0.2
    assert model.success(steady)[index - 1] > 0.99
    for _ in range(3000):
        model.learn(CODED_RATES[index - 1], 14.0, decoded=True)
    assert model.success(steady)[index] > 0.9

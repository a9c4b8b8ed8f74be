import numpy as np
import pytest

from dstc.blocks.diagnosis import Examiner, Finding, Watch
from dstc.blocks.diagnosis._clipping import overload
from dstc.blocks.diagnosis._examiner import Evidence
from dstc.blocks.ofdm import ALIGNED, SHORT

STEADY = "echoes", "movement", "distortion", "overload", "phase_noise"


def finding(floor=0.8, snr_db=20, noise_db=-20, **shares):
    evidence = {cause: Evidence(shares.get(cause, 0.0), 1.0, "a") for cause in STEADY}
    return Finding(snr_db, noise_db, floor, 0.0, 0.0, evidence)


def feed(watch, found, bursts, *, lost=False):
    """How many of the bursts were examined."""
    examined = 0
    for _ in range(bursts):
        if watch.wants(lost=lost):
            watch.note(found, lost=lost)
            examined += 1
    return examined


def test_a_verdict_needs_more_to_start_than_to_last_and_ends_with_its_cause():
    watch = Watch()

    def after(share, bursts=7000):
        feed(watch, finding(echoes=share), bursts)
        return watch.verdict.cause

    assert [after(0.3), after(0.6, 1000), after(0.6), after(0.3), after(0.1)] == [
        *(None, None, "echoes", "echoes", None)
    ]


def test_losses_are_explained_at_once_and_the_verdict_ends_with_them():
    watch = Watch()
    feed(watch, finding(), 1000)
    feed(watch, finding(snr_db=-10, noise_db=10), 12, lost=True)
    assert (watch.verdict.cause, round(watch.verdict.loss_db)) == ("interference", 30)
    feed(watch, finding(), 500)
    assert watch.verdict.cause is None


@pytest.mark.parametrize("change", [{"snr_db": -10}, {"noise_db": 10}], ids=["fade", "gain"])
def test_neither_a_fade_nor_more_gain_is_interference(change):
    watch = Watch()
    feed(watch, finding(), 100)
    feed(watch, finding(**change), 100, lost=True)
    assert watch.verdict.cause is None


def test_what_no_test_claims_is_unknown():
    watch = Watch()
    feed(watch, finding(floor=0.02, movement=0.03), 20, lost=True)
    assert watch.verdict.cause is None
    assert watch.verdict.shares["unknown"] > 0.8


@pytest.mark.parametrize("found", [finding(), None])
def test_few_bursts_are_examined_even_if_all_are_lost(found):
    assert feed(Watch(), found, 10_000, lost=True) < 32


@pytest.mark.parametrize("value", [0, np.nan, np.inf])
def test_lost_samples_give_no_finding(value):
    samples = np.full(168 * SHORT.symbol, value, np.complex64)
    assert Examiner(SHORT).examine(samples, ("a", "b"), ALIGNED) is None


def test_overload_gives_the_error_that_clipping_makes():
    parts = np.random.default_rng(1).normal(size=80_000).astype(np.float32)
    clipped = parts.clip(-1.5, 1.5)
    gain = clipped @ parts / (parts @ parts)
    share, error = overload(clipped.view(np.complex64), 80)
    assert share == pytest.approx(0.134, rel=0.05)
    assert error == pytest.approx(np.mean((clipped / gain - parts) ** 2), rel=0.05)
    assert overload(parts.view(np.complex64), 80) == (0, 0)
    assert overload(np.rint(parts / 3).clip(-1, 1).view(np.complex64), 80) == (0, 0)

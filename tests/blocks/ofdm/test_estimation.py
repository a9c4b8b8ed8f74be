import numpy as np
import pytest

from dstc.blocks.ofdm import estimate, layout_of
from dstc.blocks.ofdm._modem import CARRIER_INDICES
from support.signals import noise, qpsk

LAYOUTS = [layout_of("a"), layout_of("b")]
SYMBOLS = np.arange(LAYOUTS[0].symbols)[:, None]
SNR_DB = 16


def echo(delay):
    return np.exp(-2j * np.pi * CARRIER_INDICES * delay / 64)


def turning(hertz):
    return np.exp(2j * np.pi * hertz * SYMBOLS * 80 / 5e6)


def receive(h_a, h_b, seed=0, extra=0):
    """The reception, and the excess of its error over the noise in dB."""
    rng = np.random.default_rng(seed)
    sent = [qpsk(rng, 82 * 48, 2) for _ in LAYOUTS]
    grids = [layout.grid(x[:48], x[48:]) for layout, x in zip(LAYOUTS, sent, strict=True)]
    clean = (h_a * grids[0] + h_b * grids[1]).astype(np.complex64)
    added = noise(rng, clean.shape, 10 ** (-SNR_DB / 10))
    y, paths = reception = estimate((clean + added + extra).astype(np.complex64), ("a", "b"))
    error = y - sum(path.h[:, None] * x for path, x in zip(paths, sent, strict=True))
    return reception, 10 * np.log10(np.mean(abs(error) ** 2))


@pytest.mark.parametrize(
    ("h_a", "h_b", "most_db"),
    [
        (1, 1j, 0.2),
        (echo(2.3), -0.3 * echo(-1.6), 0.2),
        (turning(150), turning(-150), 0.4),
        (0.8 * echo(0) + 0.6j * echo(5), 0.7 * echo(-2) - 0.7 * echo(7), 0.7),
        (0.8 * echo(0) * turning(15) + 0.6 * echo(3) * turning(-15), 1, 0.7),
    ],
    ids=["flat", "delayed", "off frequency", "echoes", "moving echoes"],
)
def test_estimates_add_little_to_the_noise(h_a, h_b, most_db):
    excess_db = np.mean([receive(h_a, h_b, seed)[1] for seed in range(10)])
    assert -0.2 < excess_db < most_db


def test_each_users_snr_delay_and_frequency_are_measured_apart():
    (_, (a, b)), _ = receive(echo(2.3) * turning(200), 0.5 * echo(-1.6) * turning(-90))
    assert (a.snr_db, b.snr_db) == pytest.approx((SNR_DB, SNR_DB - 6), abs=0.6)
    assert (a.delay, b.delay) == pytest.approx((2.3, -1.6), abs=0.1)
    assert (a.frequency * 5e6, b.frequency * 5e6) == pytest.approx((200, -90), abs=5)


def test_phase_noise_is_followed():
    walk = np.cumsum(np.random.default_rng(5).normal(0, 0.02, SYMBOLS.shape), axis=0)
    assert receive(np.exp(1j * walk), 1)[1] < 0.6


def test_a_carrier_with_a_spur_counts_for_less():
    spur = np.zeros((len(SYMBOLS), 52), complex)
    spur[:, [10]] = turning(7777)
    (_, (a, _)), _ = receive(1, 1j, extra=spur)
    assert abs(a.response[10]) < 0.3 * np.median(abs(a.response))


def test_a_silent_user_is_seen_as_silent():
    (_, (a, b)), _ = receive(1, 0)
    assert b.snr_db < -12 < 15 < a.snr_db


@pytest.mark.parametrize("value", [0, np.nan, np.inf])
def test_silence_and_non_finite_input_give_zero_channels(value):
    y, paths = estimate(np.full((len(SYMBOLS), 52), value, np.complex64), ("a", "b"))
    assert not y.any()
    assert not any(path.h.any() for path in paths)

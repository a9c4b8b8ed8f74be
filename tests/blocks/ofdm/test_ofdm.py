import numpy as np
import pytest

from dstc.blocks.ofdm import CARRIER_AMPLITUDE, PAD, Offsets, demodulate, modulate
from dstc.blocks.ofdm._modem import CARRIER_INDICES
from support.signals import qpsk, tone, with_noise

GRID = qpsk(np.random.default_rng(0), 170, 52)


def error_db(grid):
    """Against GRID, apart from one common phase."""
    phase = np.exp(1j * np.angle(np.vdot(GRID, grid)))
    return 10 * np.log10(np.mean(abs(grid - phase * GRID) ** 2))


def test_a_symbol_is_a_prefix_and_an_inverse_dft():
    n = np.arange(-16, 64)[:, None]
    expected = np.exp(2j * np.pi * n * CARRIER_INDICES / 64) @ GRID[0] * CARRIER_AMPLITUDE / 8
    assert np.allclose(modulate(GRID)[PAD : PAD + 80], expected, atol=1e-6)


def test_a_burst_has_zeros_at_both_ends_and_stays_below_full_scale():
    burst = modulate(np.ones((4, 52), np.complex64))  # all carriers peak together
    assert not burst[:PAD].any()
    assert not burst[-PAD:].any()
    assert 0.9 < abs(burst.view(np.float32)).max() < 1


@pytest.mark.parametrize("offsets", [Offsets(), Offsets(0.0098, 0.4, 20e-6), Offsets(-0.05, -0.5)])
def test_the_receiver_removes_what_the_transmitter_applies(offsets):
    assert error_db(demodulate(modulate(GRID, offsets)[PAD:-PAD], offsets)) < -35


@pytest.mark.parametrize("delay", [-6, 3, 10])
def test_the_prefix_absorbs_a_delay(delay):
    late = np.roll(modulate(GRID), delay)[PAD:-PAD]
    assert error_db(demodulate(late, Offsets(delay=delay))) < -50


def test_dc_does_not_leak_into_shifted_carriers():
    samples = modulate(GRID)[PAD:-PAD]
    shifted = samples * tone(len(samples), 0.0098) + np.complex64(0.3)
    assert error_db(demodulate(shifted, Offsets(0.0098))) < -35


def test_snr_is_es_over_n0_on_a_carrier():
    noisy = with_noise(np.random.default_rng(1), modulate(GRID)[PAD:-PAD], 12)
    assert error_db(demodulate(noisy)) == pytest.approx(-12, abs=0.15)

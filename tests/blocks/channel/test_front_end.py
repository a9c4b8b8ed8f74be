import numpy as np
import pytest
from scipy import special

from dstc.blocks.channel import AirModel, FrontEnd
from dstc.blocks.channel._front_end import NOMINAL_RMS, Transceiver

COUNT = 1 << 18
TIME = 1 << 30
TONE = (NOMINAL_RMS * np.exp(2j * np.pi * np.arange(COUNT) / 16)).astype(np.complex64)
PARTS = np.random.default_rng(0).normal(0, NOMINAL_RMS / np.sqrt(2), 2 * COUNT)
GAUSSIAN = PARTS.astype(np.float32).view(np.complex64)


def radio(faults):
    return Transceiver(FrontEnd(**faults), AirModel(), np.random.default_rng(1))


def transmitted(samples, **faults):
    real, imag = radio(faults).emit(TIME, samples.copy(), 5)[:, 5:-5]
    return real + 1j * imag


def received(samples, **faults):
    output = np.empty_like(samples)
    radio(faults).capture(TIME, np.array([samples.real, samples.imag]), output)
    return output


def level_db(samples):
    return 10 * np.log10(np.mean(abs(samples) ** 2) / NOMINAL_RMS**2)


both_ways = pytest.mark.parametrize("through", [transmitted, received])


@both_ways
def test_the_defaults_change_nothing(through):
    assert np.array_equal(through(100 * GAUSSIAN), 100 * GAUSSIAN)


@both_ways
def test_the_dc_offset_has_its_level(through):
    offset = through(TONE, dc_offset_db=-25) - TONE
    assert level_db(offset.mean()) == pytest.approx(-25, abs=0.01)
    assert offset.std() < 1e-6


@both_ways
@pytest.mark.parametrize(("gain_db", "phase_deg"), [(1, 0), (0, 5), (-0.5, 3)])
def test_iq_imbalance_makes_the_image_of_theory(through, gain_db, phase_deg):
    output = through(TONE, iq_gain_db=gain_db, iq_phase_deg=phase_deg)
    skew = 10 ** (gain_db / 20) * np.exp(1j * np.radians(phase_deg))
    image = abs(np.mean(output * TONE) / np.mean(output * TONE.conj()))
    assert image == pytest.approx(abs((1 - skew) / (1 + skew)), rel=1e-3)
    assert level_db(output) == pytest.approx(0, abs=0.001)


@both_ways
def test_phase_noise_has_its_linewidth(through):
    phasors, lag = through(TONE, phase_noise_hz=5000) / TONE, 160
    coherence = np.mean(phasors[lag:] * phasors[:-lag].conj()).real
    assert coherence == pytest.approx(np.exp(-np.pi * 5000 * lag / 5e6), abs=0.03)


def test_one_oscillator_serves_both_directions():
    there_and_back = received(transmitted(TONE, phase_noise_hz=5000), phase_noise_hz=5000)
    assert abs(there_and_back - TONE).max() < 1e-4


@pytest.mark.parametrize("clip_db", [0, 3, 6])
def test_the_amplifier_has_the_bussgang_gain_of_an_envelope_limiter(clip_db):
    output, ratio = transmitted(GAUSSIAN, amplifier_clip_db=clip_db), 10 ** (clip_db / 20)
    gain = 1 - np.exp(-(ratio**2)) + np.sqrt(np.pi) / 2 * ratio * special.erfc(ratio)
    assert np.vdot(GAUSSIAN, output) / np.vdot(GAUSSIAN, GAUSSIAN) == pytest.approx(gain, abs=0.003)
    assert abs(output).max() == pytest.approx(ratio * NOMINAL_RMS, rel=1e-5)


@pytest.mark.parametrize("p", [0.5, 2, 20])
def test_the_smooth_amplifier_follows_rapps_curve_after_the_gain(p):
    output = transmitted(GAUSSIAN, tx_gain_db=20, amplifier_clip_db=6, amplifier_smoothness=p)
    driven = 10 * GAUSSIAN.astype(complex)
    expected = driven / (1 + (abs(driven) / NOMINAL_RMS / 10**0.3) ** (2 * p)) ** (0.5 / p)
    assert np.allclose(output, expected, rtol=1e-4)


@pytest.mark.parametrize("bits", [6, 8, 12])
def test_quantising_adds_a_twelfth_of_a_step_squared(bits):
    step = 2 * NOMINAL_RMS * 10 ** (15 / 20) / 2**bits
    error = received(GAUSSIAN, adc_bits=bits, adc_clip_db=15) - GAUSSIAN
    assert np.mean(abs(error) ** 2) == pytest.approx(2 * step**2 / 12, rel=0.01)


def test_the_adc_clips_i_and_q_apart():
    codes = received(GAUSSIAN, adc_bits=4, adc_clip_db=0).view(np.float32) / (NOMINAL_RMS / 8)
    assert np.unique(codes) == pytest.approx(np.arange(-8, 8), abs=1e-5)
    assert np.mean(codes < -7.5) == pytest.approx(special.erfc(7.5 / 8) / 2, rel=0.02)


def test_only_the_start_of_a_burst_is_corrupt():
    output = transmitted(TONE, burst_start_us=2000)
    assert np.array_equal(output[10_000:], TONE[10_000:])
    assert level_db(output[:10_000]) == pytest.approx(0, abs=0.2)
    assert level_db(output[:10_000] - TONE[:10_000]) == pytest.approx(3.01, abs=0.2)
    assert np.all(transmitted(TONE[:3], burst_start_us=2000) == output[:3])


def test_nan_and_infinity_go_out_as_zero():
    burst = np.array([0.5, np.nan, complex(0, np.inf), 0.5j] * 20, np.complex64)
    assert np.array_equal(transmitted(burst), [0.5, 0, 0, 0.5j] * 20)

import numpy as np
import pytest
from scipy import stats

from dstc.blocks.channel._noise import add_noise, turn_by_phase_noise


def noise(key, time, count):
    signal = np.zeros((2, count), np.float32)
    add_noise(signal, key, time, 2.0)
    return signal


def oscillator(key, time, count, deviation):
    signal = np.zeros((2, count), np.float32)
    signal[0] = 1
    turn_by_phase_noise(signal, key, time, deviation)
    return signal[0] + 1j * signal[1]


def test_noise_is_white_circular_and_gaussian():
    real, imag = noise(1, 1 << 40, 1 << 19).astype(float)
    assert stats.kstest(real, "norm").pvalue > 0.001
    assert stats.kstest(imag, "norm").pvalue > 0.001
    samples = real + 1j * imag
    assert abs(np.mean(samples**2)) < 0.015
    correlation = np.fft.ifft(abs(np.fft.fft(samples)) ** 2) / samples.size
    assert correlation[0].real == pytest.approx(2, rel=0.005)
    assert abs(correlation[1:]).max() < 0.015


def test_tails_follow_the_normal_law_to_five_sigma():
    sigmas, chunks, size = np.array([3, 4, 4.5, 5]), 200, 1 << 18
    far = [x[x > 3] for x in (abs(noise(2, k * size, size)) for k in range(chunks))]
    counts = np.sum(np.concatenate(far)[:, None] > sigmas, axis=0)
    expected = 2 * stats.norm.sf(sigmas) * 2 * chunks * size
    assert np.all(abs(counts - expected) < 4 * np.sqrt(expected))


@pytest.mark.parametrize("lag", [8, 64, 1000, 2048, 10_000])
def test_phase_variance_grows_in_proportion_to_time(lag):
    phasors = oscillator(3, 123_456_789, 4_000_000, 0.002)
    steps = np.angle(phasors[lag:] * phasors[:-lag].conj())
    assert np.mean(steps**2) == pytest.approx(0.002**2 * lag, rel=4 * np.sqrt(2 * lag / 4e6))
    assert abs(abs(phasors) - 1).max() < 1e-4


def test_the_phase_keeps_walking_while_nobody_looks():
    ends = np.array(
        [[oscillator(key, t, 1, 1e-5)[0] for t in (10**9, 2 * 10**9)] for key in range(2000)]
    )
    assert np.var(np.angle(ends[:, 1] / ends[:, 0])) == pytest.approx(0.1, rel=0.1)

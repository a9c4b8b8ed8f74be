"""Simple channels, written apart from the emulated air so that each checks the other."""

import numpy as np

from dstc.blocks.ofdm import CARRIER_AMPLITUDE


def noise(rng, shape, variance=1.0):
    parts = rng.standard_normal((2, *np.atleast_1d(shape))) * np.sqrt(variance / 2)
    return (parts[0] + 1j * parts[1]).astype(np.complex64)


def with_noise(rng, samples, snr_db):
    variance = CARRIER_AMPLITUDE**2 / 10 ** (snr_db / 10)
    return samples.astype(np.complex64) + noise(rng, len(samples), variance)


def tone(count, frequency, amplitude=1.0):
    return (amplitude * np.exp(2j * np.pi * frequency * np.arange(count))).astype(np.complex64)


def qpsk(rng, *shape):
    return (1j ** rng.integers(4, size=shape)).astype(np.complex64)

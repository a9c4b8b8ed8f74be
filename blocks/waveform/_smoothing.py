"""Smoothing of a channel estimate over carriers, as much as the channel allows."""

import numpy as np

from dstc.blocks._jit import kernel
from dstc.blocks._types import Samples
from dstc.blocks.waveform._numerology import FFT_SIZE, USED_CARRIERS
from dstc.blocks.waveform._ofdm import CARRIER_INDICES, delay_ramp

# Orthonormal polynomials over the used carriers, one to a row, by rising degree.
_VANDERMONDE = np.polynomial.legendre.legvander(
    CARRIER_INDICES / CARRIER_INDICES[-1], USED_CARRIERS - 1
)
_POLYNOMIALS = np.ascontiguousarray(np.linalg.qr(_VANDERMONDE)[0].T, np.float32)
# Noise variances that a term must explain. 2 is break-even; more makes chance fits rare.
_COST_OF_TERM = 2.5


@kernel
def mean_delay(response: Samples) -> float:
    """The power-weighted delay of a frequency response, in samples."""
    turn = 0j
    for k in range(USED_CARRIERS - 1):
        if k != USED_CARRIERS // 2 - 1:  # the pair around DC is two carriers apart
            turn += response[k] * np.conj(response[k + 1])
    return float(np.angle(turn)) * FFT_SIZE / (2 * np.pi)


@kernel
def smooth_over_carriers(raw: Samples, variance: float, delay: float) -> Samples:
    """Fit `raw`, whose noise has `variance`, with a `delay` times a polynomial in frequency.

    The degree minimises the expected error (Mallows' Cp): a flat channel gets one term and
    1/52 of the noise, long echoes get as many as they need, and noise alone gets none.
    """
    ramp = delay_ramp(delay, 1.0)
    real, imag = np.empty(USED_CARRIERS, np.float32), np.empty(USED_CARRIERS, np.float32)
    for k in range(USED_CARRIERS):
        centred = raw[k] * np.conj(ramp[k])
        real[k], imag[k] = centred.real, centred.imag
    weights = np.empty(USED_CARRIERS, np.complex64)
    terms, gain, best_gain = 0, 0.0, 0.0
    for degree in range(USED_CARRIERS):
        weight_real, weight_imag = np.float32(0), np.float32(0)
        for k in range(USED_CARRIERS):
            weight_real += _POLYNOMIALS[degree, k] * real[k]
            weight_imag += _POLYNOMIALS[degree, k] * imag[k]
        weights[degree] = complex(weight_real, weight_imag)
        gain += float(weight_real**2 + weight_imag**2) - _COST_OF_TERM * variance
        if gain > best_gain:
            terms, best_gain = degree + 1, gain
    fit = np.zeros(USED_CARRIERS, np.complex64)
    for degree in range(terms):
        for k in range(USED_CARRIERS):
            fit[k] += weights[degree] * _POLYNOMIALS[degree, k]
    for k in range(USED_CARRIERS):
        fit[k] *= ramp[k]
    return fit

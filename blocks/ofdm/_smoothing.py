"""A frequency response from noisy values on each carrier."""

import math

import numpy as np
from numpy import float32 as f32

from dstc.blocks.base import Samples, kernel
from dstc.blocks.ofdm._modem import CARRIER_INDICES, delay_ramp
from dstc.blocks.ofdm._numerology import FFT_SIZE, USED_CARRIERS
from dstc.blocks.ofdm._pilots import Reals, power, scaled

# Orthonormal polynomials over the used carriers, one to a row, by rising degree.
_VANDERMONDE = np.polynomial.legendre.legvander(
    CARRIER_INDICES / CARRIER_INDICES[-1], USED_CARRIERS - 1
)
_POLYNOMIALS = np.ascontiguousarray(np.linalg.qr(_VANDERMONDE)[0].T, f32)
# Noise variances that a term must explain. 2 is break-even; more makes chance fits rare.
_COST_OF_TERM = 2.5
_NOISE_TERMS = 10  # no echo within the prefix reaches the highest degrees, so they show the noise


@kernel
def mean_delay(response: Samples) -> float:
    """The power-weighted delay of a frequency response, in samples."""
    turn = 0j
    for k in range(USED_CARRIERS - 1):
        if k != USED_CARRIERS // 2 - 1:  # the pair around DC is two carriers apart
            turn += response[k] * response[k + 1].conjugate()
    return math.atan2(turn.imag, turn.real) * FFT_SIZE / (2 * np.pi)


@kernel
def smooth_over_carriers(values: Samples, precision: Reals, ramp: Samples) -> None:
    """Replace `values` by their fit with a delay's `ramp` times a polynomial in frequency.

    `precision` is the inverse of each one's noise. The degree minimises the expected error
    (Mallows' Cp): a flat channel gets one term and 1/52 of the noise, long echoes get as many as
    they need, and noise alone gets none.
    """
    parts, terms = np.empty((2, USED_CARRIERS), f32), np.empty(USED_CARRIERS, np.complex64)
    total = real = imag = energy = f32(0)
    for k in range(USED_CARRIERS):
        value, share = values[k] * ramp[k].conjugate(), precision[k]
        parts[0, k], parts[1, k] = value.real, value.imag
        real, imag = real + share * value.real, imag + share * value.imag
        total, energy = total + share, energy + share * power(value)
    # A carrier whose noise is far above the others' departure from flat is drawn to flat.
    real, imag, noise = real / total, imag / total, f32(0)
    departure = f32(4) * max(energy / total - real * real - imag * imag, f32(USED_CARRIERS) / total)
    for k in range(USED_CARRIERS):
        share = min(f32(1), departure * precision[k])
        parts[0, k] = real + share * (parts[0, k] - real)
        parts[1, k] = imag + share * (parts[1, k] - imag)
        noise += share * share / precision[k]
    seen = f32(0)
    for degree in range(USED_CARRIERS):
        real = imag = f32(0)
        for k in range(USED_CARRIERS):
            real += _POLYNOMIALS[degree, k] * parts[0, k]
            imag += _POLYNOMIALS[degree, k] * parts[1, k]
        terms[degree] = complex(real, imag)
        seen += real * real + imag * imag if degree >= USED_CARRIERS - _NOISE_TERMS else f32(0)
    cost = _COST_OF_TERM * max(noise / f32(USED_CARRIERS), seen / f32(_NOISE_TERMS))
    count, profit, best_profit = 0, 0.0, 0.0
    for degree in range(USED_CARRIERS):
        profit += power(terms[degree]) - cost
        if profit > best_profit:
            count, best_profit = degree + 1, profit
    for k in range(USED_CARRIERS):
        parts[0, k] = parts[1, k] = 0
    for degree in range(count):
        term = terms[degree]
        for k in range(USED_CARRIERS):
            parts[0, k] += term.real * _POLYNOMIALS[degree, k]
            parts[1, k] += term.imag * _POLYNOMIALS[degree, k]
    for k in range(USED_CARRIERS):
        values[k] = complex(parts[0, k], parts[1, k]) * ramp[k]


@kernel
def ramp_of(values: Samples, precision: Reals) -> Samples:
    """The response of the mean delay of `values`, in which the noisy ones count for less."""
    weighted = np.empty(USED_CARRIERS, np.complex64)
    for k in range(USED_CARRIERS):
        weighted[k] = scaled(values[k], np.sqrt(precision[k]))
    return delay_ramp(mean_delay(weighted), 1.0)

"""One transmitter's channel through a burst, from its training and pilots."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dstc.blocks.base import Samples, kernel
from dstc.blocks.ofdm._modem import CARRIER_INDICES, delay_ramp, phasors
from dstc.blocks.ofdm._numerology import FFT_SIZE, SYMBOL, USED_CARRIERS


class ChannelFit(NamedTuple):
    """``h[pair, k] = gain[pair] * (response[k] + slope[k] * (pair - pairs / 2))``."""

    gain: Samples
    response: Samples
    slope: Samples
    delay: float  # samples late
    frequency: float  # cycles per sample


@kernel
def fit_channel(
    trained: Samples,
    training: int,
    noise: float,
    body: Samples,
    carriers: NDArray[np.uint8],
    sent: Samples,
) -> ChannelFit:
    """Refine `trained`, the mean of `training` symbols, with the pilots `sent` on `carriers`.

    The pilots visit every carrier and hold three times the training's energy, so once the gain
    is tracked they sharpen the response and show how it changes.
    """
    delay = mean_delay(trained)
    first_guess = smooth_over_carriers(trained, noise / training, delay)
    pilots = _despread_pilots(body, carriers, sent)
    gain, turn = track_gain(pilots, carriers, first_guess)

    mean, slope, centre, weight, spread = _regress(trained, training, pilots, carriers, gain)
    slope = smooth_over_carriers(slope, noise / spread, delay)
    for k in range(USED_CARRIERS):
        mean[k] -= slope[k] * centre[k]
    delay = mean_delay(mean)
    response = smooth_over_carriers(mean, noise / weight, delay)
    return ChannelFit(gain, response, slope, delay, turn / (2 * np.pi * 2 * SYMBOL))


@kernel
def _despread_pilots(body: Samples, carriers: NDArray[np.uint8], sent: Samples) -> Samples:
    pilots = np.empty(carriers.shape, np.complex64)
    for pair in range(len(carriers)):
        for i in range(carriers.shape[1]):
            k = carriers[pair, i]
            first = body[2 * pair, k] * np.conj(sent[pair, i, 0])
            pilots[pair, i] = 0.5 * (first + body[2 * pair + 1, k] * np.conj(sent[pair, i, 1]))
    return pilots


@kernel
def _regress(
    trained: Samples, training: int, pilots: Samples, carriers: NDArray[np.uint8], gain: Samples
) -> tuple[Samples, Samples, NDArray[np.float32], float, float]:
    """A weighted straight line in time for each carrier.

    Returns its mean, its slope and the time of the mean, then the factors by which mean and
    slope are less noisy than one symbol.
    """
    start = -len(pilots) / 2 - training / 4 - 0.5  # the middle of the training, in pairs
    weight = np.full(USED_CARRIERS, float(training))
    weight_t, weight_tt = weight * start, weight * start**2
    value = trained.astype(np.complex128) * training
    value_t = value * start
    for pair in range(len(pilots)):
        time = pair - len(pilots) / 2
        energy = 2 * (gain[pair].real ** 2 + gain[pair].imag ** 2)
        for i in range(pilots.shape[1]):
            k = carriers[pair, i]
            matched = 2 * pilots[pair, i] * np.conj(gain[pair])
            weight[k] += energy
            weight_t[k] += energy * time
            weight_tt[k] += energy * time**2
            value[k] += matched
            value_t[k] += matched * time
    centre = weight_t / weight
    spread = weight_tt - weight_t * centre + 1.0  # never zero, even with no pilots heard
    mean = (value * (1 / weight)).astype(np.complex64)
    slope = ((value_t - value * centre) * (1 / spread)).astype(np.complex64)
    return mean, slope, centre.astype(np.float32), weight.mean(), spread.mean()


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


_LAGS = (1, 4, 16, 48)  # pairs: each refines the estimate of the one before
_HALF_WIDTHS = (128, 32, 16, 8, 4, 2, 1)  # pairs
_TINY = 1e-30


@kernel
def track_gain(
    pilots: Samples, carriers: NDArray[np.uint8], response: Samples
) -> tuple[Samples, float]:
    """The gain g[p] in ``pilots[p, i] = g[p] * response[carriers[p, i]]``, and its mean turn.

    The turn is in radians per pair. With it removed, the gain is a moving average whose width
    is chosen by cross-validation: long for a steady path, short under phase noise or fading.
    """
    pairs = len(pilots)
    matched, energy = np.zeros(pairs, np.complex128), np.zeros(pairs)
    for pair in range(pairs):
        for i in range(pilots.shape[1]):
            expected = response[carriers[pair, i]]
            matched[pair] += pilots[pair, i] * np.conj(expected)
            energy[pair] += expected.real**2 + expected.imag**2
    turn = _mean_turn(matched)
    rotation = phasors(turn / (2 * np.pi), pairs)
    for pair in range(pairs):
        matched[pair] *= np.conj(rotation[pair])
    steady = _best_average(matched, energy)
    for pair in range(pairs):
        rotation[pair] *= steady[pair]
    return rotation, turn


@kernel
def _mean_turn(matched: NDArray[np.complex128]) -> float:
    turn = 0.0
    for lag in _LAGS:
        product = 0j
        for pair in range(len(matched) - lag):
            product += matched[pair + lag] * np.conj(matched[pair])
        turn += np.angle(product * np.exp(-1j * turn * lag)) / lag
    return turn


@kernel
def _best_average(
    matched: NDArray[np.complex128], energy: NDArray[np.float64]
) -> NDArray[np.complex128]:
    pairs = len(matched)
    matched_to, energy_to = np.zeros(pairs + 1, np.complex128), np.zeros(pairs + 1)
    for pair in range(pairs):
        matched_to[pair + 1] = matched_to[pair] + matched[pair]
        energy_to[pair + 1] = energy_to[pair] + energy[pair]
    best, best_error = np.zeros(pairs, np.complex128), np.inf
    for half_width in _HALF_WIDTHS:
        average, error = np.empty(pairs, np.complex128), 0.0
        for pair in range(pairs):
            low, high = max(0, pair - half_width), min(pairs, pair + half_width + 1)
            total, weight = matched_to[high] - matched_to[low], energy_to[high] - energy_to[low]
            average[pair] = total * (1 / (weight + _TINY))
            others = (total - matched[pair]) * (1 / (weight - energy[pair] + _TINY))
            error += (np.conj(others) * (energy[pair] * others - 2 * matched[pair])).real
        if error < best_error:
            best, best_error = average, error
    return best

"""Tracking of one transmitter's complex gain through a burst, from its pilots."""

import numpy as np
from numpy.typing import NDArray

from dstc.blocks._jit import kernel
from dstc.blocks._types import Samples
from dstc.blocks.waveform._ofdm import phasors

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

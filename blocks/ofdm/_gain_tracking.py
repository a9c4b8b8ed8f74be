"""How one transmitter's oscillator moves through a burst: its frequency and its phase noise.

The input is ``matched = gain * energy + noise`` for each pair, summed over the antennas, which
share their oscillator.
"""

import math

import numpy as np
from numpy import float32 as f32

from dstc.blocks.base import Samples, kernel
from dstc.blocks.ofdm._modem import phasors
from dstc.blocks.ofdm._pilots import TINY, TRAINING_PAIRS, Number, Reals, power, scaled, turned

# In pairs; each refines the estimate of the one before. Pilots 13 apart share their carriers, so
# errors in the response cancel.
_LAGS = (1, 4, 13, 52, 208)
# The variances of a random walk's step that are tried, over that of one pair's measurement. The
# largest are for the long symbols of `urban` and `indoor`, with many pilots in each pair.
_PHASE_STEPS = np.array([0, 0.005, 0.05, 0.4, 3, 25], f32)
_LEAST = f32(1e-9)  # of a typical pair's energy
_UNKNOWN = f32(1e12)  # the gain's variance before the first pair


@kernel
def mean_phase_step(matched: Samples, density: float) -> tuple[float, float]:
    """The gain's phase step, and its reliability: near 0 for noise and 1 for a strong signal.

    `density` is the pilots' share of a pair.
    """
    pairs, total = len(matched), matched.copy()
    for pair in range(TRAINING_PAIRS):
        total[pair] = scaled(total[pair], f32(density))
    step = reliability = 0.0
    for lag in _LAGS:
        if 4 * lag > 3 * pairs:
            break
        product, most, later = 0j, TINY, total[lag:]
        for pair in range(len(later)):
            product += later[pair] * total[pair].conjugate()
            most += power(later[pair]) + power(total[pair])
        if lag == 1:
            reliability = min(1.0, 8 * power(product) / (most * most))  # 1 from a coherence of 0.7
        product *= turned(-step * lag)
        step += math.atan2(product.imag, product.real) / lag
    return step, reliability


@kernel
def training_step(heard: Samples, shares: Reals, used: int, expected: float) -> float:
    """The phase step between the two pairs of the training, as far as it is surely not `expected`.

    It is noisier than the mean step, but holds however fast the channel moves.
    """
    product: Number = np.complex64(0)
    for antenna in range(len(heard)):
        for k in range(used):
            share = min(shares[antenna, k], shares[antenna, used + k])
            product += scaled(heard[antenna, used + k], share) * heard[antenna, k].conjugate()
    product *= turned(-expected)
    change, variance = math.atan2(product.imag, product.real), 1 / (abs(product) + TINY)
    return float(expected + change * change**2 / (change**2 + 4 * variance))


@kernel
def track_phase(matched: Samples, energy: Reals, step: float) -> tuple[Samples, float]:
    """The gain's phase at each pair, as a phasor, and the degrees of freedom that this took.

    Its mean step is `step`. This overwrites `matched`.
    """
    phase = phasors(step / (2 * np.pi), len(matched))
    for pair in range(len(phase)):
        matched[pair] *= phase[pair].conjugate()
    walk = _follow(matched, energy)
    for pair in range(len(phase)):
        gain = matched[pair] + f32(1e-4)  # so that silence has a phase too
        phase[pair] *= scaled(gain, f32(1) / np.sqrt(power(gain)))
    return phase, 0.5 * len(phase) * math.sqrt(walk / (walk + 4))


@kernel
def _follow(matched: Samples, energy: Reals) -> float:
    """Replace `matched` by the gain, from a Kalman smoother for a random walk; return its step.

    Of the steps it takes the one that best predicts each pair from those before: none for a
    steady path, and a large one under phase noise. Pairs without energy are bridged.
    """
    pairs, total, steps = len(matched), _LEAST, _PHASE_STEPS
    for pair in range(pairs):
        total += energy[pair]
    unit = f32(pairs / total)
    # Before each pair and for each step: the gain's I and Q, their variance, the errors so far.
    known = np.empty((pairs + 1, 4 * len(steps)), f32)
    for i in range(4 * len(steps)):
        known[0, i] = _UNKNOWN if i % 4 == 2 else 0
    for pair in range(pairs):
        weight = energy[pair] * unit + _LEAST
        value = matched[pair] = scaled(matched[pair], unit / weight)
        for i in range(len(steps)):
            real, imag = known[pair, 4 * i], known[pair, 4 * i + 1]
            error, before = value - complex(real, imag), known[pair, 4 * i + 2]
            after = before / (f32(1) + before * weight)
            known[pair + 1, 4 * i] = real + weight * after * error.real
            known[pair + 1, 4 * i + 1] = imag + weight * after * error.imag
            known[pair + 1, 4 * i + 2] = after + steps[i]
            known[pair + 1, 4 * i + 3] = known[pair, 4 * i + 3] + weight * power(error)
    best = 0
    for i in range(len(steps)):
        best = i if known[pairs, 4 * i + 3] < known[pairs, 4 * best + 3] else best
    gain = complex(known[pairs, 4 * best], known[pairs, 4 * best + 1])
    for pair in range(pairs - 1, -1, -1):
        filtered = complex(known[pair + 1, 4 * best], known[pair + 1, 4 * best + 1])
        gain += scaled(filtered - gain, steps[best] / known[pair + 1, 4 * best + 2])
        matched[pair] = gain
    return float(steps[best])

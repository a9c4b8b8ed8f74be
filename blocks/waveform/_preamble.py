"""Finding the relay's downlink with no prior knowledge of its time or frequency."""

from typing import NamedTuple

import numpy as np

from dstc.blocks._jit import kernel, read_only
from dstc.blocks._types import Samples
from dstc.blocks.waveform._layout import layout_of
from dstc.blocks.waveform._numerology import DOWNLINK_TRAINING, SYMBOL
from dstc.blocks.waveform._ofdm import Offsets, demodulate
from dstc.blocks.waveform._smoothing import mean_delay

_PREAMBLE = DOWNLINK_TRAINING * SYMBOL
# The score is snr / (1 + snr) on a preamble, so this is -5 dB. Noise passes it with probability
# exp(-20) at each independent position; a tone or DC scores below zero.
_THRESHOLD = 0.25
# In 1/80 cycles per sample, likeliest first: the search covers a tenth of the sample rate each way.
_ALIASES = sorted(range(-8, 9), key=abs)
_SURELY_SMOOTH = 0.75  # correlation between neighbouring carriers; a wrong alias gives about 0.15


class Sighting(NamedTuple):
    start: float  # samples
    frequency: float  # cycles per sample


def find_downlink(samples: Samples, positions: int) -> Sighting | None:
    """The likeliest preamble that starts within the first `positions` samples, if any."""
    positions = min(positions, len(samples) - _PREAMBLE)
    start, score, turn = _best_repetition(read_only(samples), positions)
    if not score > _THRESHOLD:
        return None
    # Repetition gives the frequency only modulo 1/80. At the right alias the training has a
    # response that is smooth over carriers.
    preamble = samples[start : start + _PREAMBLE]
    best_smoothness, best = -1.0, None
    for alias in _ALIASES:
        frequency = (turn / (2 * np.pi) + alias) / SYMBOL
        response = _response(preamble, frequency)
        smoothness = float(abs(np.vdot(response[1:], response[:-1])))
        if smoothness > best_smoothness:
            best_smoothness, best = smoothness, Sighting(start + mean_delay(response), frequency)
        if smoothness > _SURELY_SMOOTH * np.vdot(response, response).real:
            break
    return best


def _response(preamble: Samples, frequency: float) -> Samples:
    grid = demodulate(preamble, Offsets(frequency))
    response: Samples = (grid * layout_of("relay").training.conj()).mean(axis=0)
    return response


@kernel
def _best_repetition(samples: Samples, positions: int) -> tuple[int, float, float]:
    """Where symbols repeat twice and then repeat negated twice; the score; the turn per symbol."""
    count = positions + _PREAMBLE
    dc = 0j
    for n in range(count):
        dc += samples[n]
    dc /= count
    repeat_to, energy_to = np.zeros(count + 1, np.complex128), np.zeros(count + 1)
    for n in range(count):
        sample = samples[n] - dc
        energy_to[n + 1] = energy_to[n] + sample.real**2 + sample.imag**2
        if n + SYMBOL < count:
            repeat_to[n + 1] = repeat_to[n] + (samples[n + SYMBOL] - dc) * np.conj(sample)
    least_energy = 1e-9 * energy_to[count]  # below this, running sums hold only rounding
    best_start, best_square, best_repeat = 0, 0.0, 0j
    for start in range(positions):
        kept = repeat_to[start + 2 * SYMBOL] - repeat_to[start]
        negated = repeat_to[start + 4 * SYMBOL] - repeat_to[start + 2 * SYMBOL]
        energy = (energy_to[start + _PREAMBLE] - energy_to[start] + least_energy) * 2 / 5
        square = -(kept * np.conj(negated)).real / energy**2
        if square > best_square:
            best_start, best_square, best_repeat = start, square, kept - negated
    return best_start, best_square**0.5, float(np.angle(best_repeat))

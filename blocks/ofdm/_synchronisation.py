"""Finding bursts: the downlink by its repetition, and probes by matched filter."""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dstc.blocks.base import NodeName, Samples, kernel, known_points, read_only
from dstc.blocks.ofdm._layout import layout_of
from dstc.blocks.ofdm._modem import Offsets, demodulate, modulate
from dstc.blocks.ofdm._numerology import DOWNLINK_TRAINING, PAD, PROBE, SYMBOL, USED_CARRIERS
from dstc.blocks.ofdm._pilots import TINY
from dstc.blocks.ofdm._smoothing import mean_delay

_PREAMBLE = DOWNLINK_TRAINING * SYMBOL
# The score is snr / (1 + snr) on a preamble, so this is -5 dB. Noise passes it with probability
# exp(-20) at each independent position; a tone or DC scores below zero.
_THRESHOLD = 0.25
# In 1/80 cycles per sample, likeliest first: the search covers a tenth of the sample rate each way.
_ALIASES = sorted(range(-8, 9), key=abs)
_SURELY_SMOOTH = 0.75  # correlation between neighbouring carriers; a wrong alias gives about 0.15
_ROUNDING = 1e-9  # of a capture's energy: below this, running sums hold only rounding


class Detection(NamedTuple):
    start: float  # samples
    frequency: float  # cycles per sample


def find_downlink(samples: Samples, positions: int) -> Detection | None:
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
            best_smoothness, best = smoothness, Detection(start + mean_delay(response), frequency)
        if smoothness > _SURELY_SMOOTH * np.vdot(response, response).real:
            break
    return best


def _response(preamble: Samples, frequency: float) -> Samples:
    grid = demodulate(preamble, Offsets(frequency))[:, :USED_CARRIERS]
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
    least_energy = _ROUNDING * energy_to[count]
    best_start, best_square, best_repeat = 0, 0.0, 0j
    for start in range(positions):
        kept = repeat_to[start + 2 * SYMBOL] - repeat_to[start]
        negated = repeat_to[start + 4 * SYMBOL] - repeat_to[start + 2 * SYMBOL]
        energy = (energy_to[start + _PREAMBLE] - energy_to[start] + least_energy) * 2 / 5
        square = -(kept * np.conj(negated)).real / energy**2
        if square > best_square:
            best_start, best_square, best_repeat = start, square, kept - negated
    return best_start, best_square**0.5, float(np.angle(best_repeat))


# The match must hold this many samples' worth of the received energy. Noise passes with
# probability under 1e-11 at each position; a probe on a flat channel passes from about -6 dB.
_MATCH_THRESHOLD = 26
_PER_ANTENNA = 3.3  # more for each further antenna keeps that probability


@cache
def probe_grid(node: NodeName) -> Samples:
    """The short burst from which the relay measures a new node's round trip."""
    return known_points(f"probe {node}", PROBE // SYMBOL, USED_CARRIERS)


def find_probe(samples: Samples, node: NodeName) -> int | None:
    """Where `node`'s probe starts in `samples`, (count,) or (antennas, count), if it is there.

    The match is a share of each antenna's energy there, so mere loudness wins nothing.
    """
    known = modulate(probe_grid(node))[PAD:-PAD]
    antennas = [row for row in np.atleast_2d(samples) if np.isfinite(row).all()]
    if not antennas or samples.shape[-1] < len(known):
        return None
    score = np.sum([_match(row - row.mean(), known) for row in antennas], axis=0)
    start = int(score.argmax())
    return start if score[start] > _MATCH_THRESHOLD + _PER_ANTENNA * (len(antennas) - 1) else None


def _match(samples: Samples, known: Samples) -> NDArray[np.float64]:
    """At each position, how many samples' worth of the received energy `known` explains."""
    step, length = 1 << max(len(samples).bit_length() - 3, 0), len(known)
    size = -(-len(samples) // step) * step  # 4 to 8 times a power of two, which is fast
    # SciPy's FFT is slow to import, and NumPy's keeps single precision only when it scales.
    received, wanted = (np.fft.fft(each, size, norm="ortho") for each in (samples, known))
    sums = np.fft.ifft(received * wanted.conj())[: len(samples) - length + 1]
    matched = size * abs(sums).astype(np.float64)
    energy_to = np.r_[0, np.cumsum(abs(samples).astype(np.float64) ** 2)]
    heard = energy_to[length:] - energy_to[:-length] + _ROUNDING * energy_to[-1] + TINY
    score: NDArray[np.float64] = matched**2 / (heard * np.mean(abs(known) ** 2))
    return score

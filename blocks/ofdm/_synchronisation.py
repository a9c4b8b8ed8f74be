"""Finding bursts, by their repetition and by matched filter.

A search uses as much as it needs. The relay knows a probe's frequency, so it only matches. A node
wants one sender, so repetition will do. A replay knows nothing, and uses one and then the other.
"""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dstc.blocks.base import NodeName, Samples, StationName, kernel, known_points, read_only
from dstc.blocks.ofdm._correlation import ROUNDING, least_match, matches, refined_peak, running_sums
from dstc.blocks.ofdm._cycle import PROBE
from dstc.blocks.ofdm._layout import layout_of
from dstc.blocks.ofdm._modem import Offsets, demodulate, modulate
from dstc.blocks.ofdm._numerology import (
    DOWNLINK_TRAINING,
    FFT_SIZES,
    LEAST_PREFIX,
    PAD,
    SHORT,
    UPLINK_TRAINING,
    Numerology,
)
from dstc.blocks.ofdm._pilots import TINY, power
from dstc.blocks.ofdm._smoothing import mean_delay

# Both scores of repetition are snr / (1 + snr) on a training, and a tone or DC scores nothing.
# Noise passes the first with probability exp(-20) at each independent position.
_LEAST_PREAMBLE = 0.25  # -5 dB
_LEAST_TRAINING = 0.3  # -4 dB
SEARCHED_BAND = 0.1  # of the sample rate, each way, in which a downlink's carrier is sought
_SURELY_SMOOTH = 0.75  # correlation between neighbouring carriers; a wrong alias gives about 0.15
_MOST_CANDIDATES = 24  # four to a burst, in two cycles of tdma
# Samples of a probe that may outlast the guard. The guard allows for the first ray of the farthest
# node, but echoes delay both the node's clock and the strongest ray of its probe.
_PROBE_OVERHANG = 96
_ONSET = 200  # samples on each side, whose powers show where a burst begins; a guard is longer


class Detection(NamedTuple):
    start: float  # samples
    frequency: float  # cycles per sample


class Training(NamedTuple):
    start: int
    station: StationName
    frequency: float  # cycles per sample
    match: float  # the share of the energy there that it explains


def find_downlink(
    samples: Samples, positions: int, numerology: Numerology = SHORT
) -> Detection | None:
    """The likeliest preamble that starts within the first `positions` samples, if any."""
    symbol = numerology.symbol
    length, reach = DOWNLINK_TRAINING * symbol, round(SEARCHED_BAND * symbol)
    if len(searched := samples[: positions + length]) <= length:
        return None
    start, score, turn = _best_preamble(read_only(searched), symbol)
    if not score > _LEAST_PREAMBLE:
        return None
    # Repetition gives the frequency only modulo a cycle per symbol. At the right alias the training
    # has a response that is smooth over carriers.
    preamble, training = samples[start : start + length], layout_of("relay", 1, numerology).training
    best_smoothness, best = -1.0, None
    for alias in sorted(range(-reach, reach + 1), key=abs):
        frequency = (turn / (2 * np.pi) + alias) / symbol
        grid = demodulate(preamble, Offsets(frequency), None, numerology)
        smoothness, energy, delay = _judge_response(grid, training)
        if smoothness > best_smoothness:
            best_smoothness, best = smoothness, Detection(start + delay, frequency)
        if smoothness > _SURELY_SMOOTH * energy:
            break
    return best


@kernel
def _judge_response(grid: Samples, training: Samples) -> tuple[float, float, float]:
    """Of the response to `training`: its correlation between neighbours, energy and delay."""
    symbols, used = training.shape
    response = np.zeros(used, np.complex64)
    for symbol in range(symbols):
        for k in range(used):
            response[k] += grid[symbol, k] * training[symbol, k].conjugate()
    correlation, energy = 0j, 0.0
    for k in range(used):
        correlation += response[k - 1] * response[k].conjugate() if k else 0j
        energy += power(response[k])
    return abs(correlation), energy, mean_delay(response)


@kernel
def _best_preamble(samples: Samples, symbol: int) -> tuple[int, float, float]:
    """Where symbols repeat twice and then repeat negated twice; the score; the turn per symbol."""
    repeat_to, energy_to = running_sums(samples, (symbol,))
    length, least_energy = DOWNLINK_TRAINING * symbol, ROUNDING * energy_to[-1]
    best_start, best_square, best_repeat = 0, 0.0, 0j
    for start in range(len(samples) - length):
        # Unsigned, so that no check for a negative index is made.
        two, four = np.uintp(start + 2 * symbol), np.uintp(start + 4 * symbol)
        kept = repeat_to[0, two] - repeat_to[0, start]
        negated = repeat_to[0, four] - repeat_to[0, two]
        energy = (energy_to[np.uintp(start + length)] - energy_to[start] + least_energy) * 2 / 5
        square = -(kept * np.conj(negated)).real / energy**2
        if square > best_square:
            best_start, best_square, best_repeat = start, square, kept - negated
    return best_start, best_square**0.5, float(np.angle(best_repeat))


@cache
def probe_grid(node: NodeName) -> Samples:
    """The short burst from which the relay measures a new node's round trip."""
    return known_points(f"probe {node}", PROBE // SHORT.symbol, SHORT.used_carriers)


def find_probe(samples: Samples, node: NodeName) -> int | None:
    """Where `node`'s probe starts in `samples`, (count,) or (antennas, count), if it is there.

    Its end may be cut off.
    """
    known = modulate(probe_grid(node))[PAD:-PAD]
    antennas = [row - row.mean() for row in np.atleast_2d(samples) if np.isfinite(row).all()]
    if not antennas or samples.shape[-1] < len(known):
        return None
    scores = matches(np.pad(antennas, [(0, 0), (0, _PROBE_OVERHANG)]), known)
    return int(scores.argmax()) if scores.max() > least_match(len(antennas)) else None


def find_trainings(
    samples: Samples, stations: Sequence[StationName], numerology: Numerology = SHORT
) -> list[Training]:
    """Where bursts of `stations` may start, in order, at any frequency. Only a header is proof.

    Repeated symbols name a few places, and a bank of matched filters examines each.
    """
    rows, length = np.atleast_2d(samples), numerology.training_length
    slack = 3 * numerology.symbol // 10  # from where the repetition peaks to the training's start
    held = rows != 0  # a recording's gaps must stay empty, or each place in them is a candidate
    dc = rows.sum(axis=1, keepdims=True) / np.maximum(1, held.sum(axis=1, keepdims=True))
    rows = np.pad((rows - dc.astype(rows.dtype)) * held, [(0, 0), (slack, slack)])
    if rows.shape[1] < length + 2 * slack + 1:
        return []
    scores = np.max([_training_scores(read_only(row), numerology.symbol) for row in rows], axis=0)
    found, left = [], scores.copy()
    for _ in range(_MOST_CANDIDATES):
        place = int(left.argmax())
        if not left[place] > _LEAST_TRAINING:
            break
        left[max(0, place - 2 * slack) : place + 2 * slack] = 0
        first = max(0, place - slack)
        if scores[place] == scores[first : place + slack].max():  # not the flank of an earlier one
            near = rows[:, first : place + slack + length]
            found += [_best_match(near, first - slack, station, numerology) for station in stations]
    # A training also matches itself in part a few symbols off.
    return sorted(
        one
        for one in found
        if one.match * length > least_match(len(rows))
        and not any(o.match > one.match and abs(o.start - one.start) < length for o in found)
    )


def find_numerology(
    samples: Samples, stations: Sequence[StationName], fft_sizes: Sequence[int] = FFT_SIZES
) -> tuple[Numerology, Training] | None:
    """The waveform of the plainest burst in `samples`, if it has a training of these `stations`.

    No two waveforms have symbols of one length, so repetition names one. Its training is the proof.
    """
    longest = UPLINK_TRAINING * max(fft_sizes) * 3 // 2 + 2 * _ONSET
    if len(samples) <= longest + 2 * _ONSET or not np.isfinite(samples).all():
        return None
    energy_to = np.cumsum(abs(samples[:-longest]) ** 2, dtype=float)
    energies = energy_to[_ONSET:] - energy_to[:-_ONSET]
    energies += 0.01 * energies.max() + TINY  # or the noise after a gap of zeros would be a burst
    before_onset = int((energies[_ONSET:] / energies[:-_ONSET]).argmax())
    burst = read_only(samples[before_onset : before_onset + _ONSET + longest])
    likeliest = max(
        (Numerology(size, n) for size in fft_sizes for n in range(LEAST_PREFIX, size // 2 + 1)),
        key=lambda each: _training_scores(burst, each.symbol).max(),
    )
    if not (found := find_trainings(burst, stations, likeliest)):
        return None
    return likeliest, found[0]._replace(start=before_onset + found[0].start)


@kernel
def _training_scores(samples: Samples, symbol: int) -> NDArray[np.float64]:
    """How alike symbols 1 and 4, and 2 and 3, are from each place: 1 for any mix of trainings.

    A tone is as alike at any other distance, which is taken off.
    """
    sums, energy_to = running_sums(samples, (3 * symbol, symbol, symbol + symbol // 2))
    length, least_energy = UPLINK_TRAINING * symbol, 1e-12 * energy_to[-1] + TINY
    scores = np.empty(len(samples) - length)
    for n in range(len(scores)):
        one, two, end = np.uintp(n + symbol), np.uintp(n + 2 * symbol), np.uintp(n + length)
        outer = sums[0, one] - sums[0, n]
        inner = sums[1, two] - sums[1, one]
        tone = sums[2, two] - sums[2, n]
        alike = np.sqrt(outer.real**2 + outer.imag**2) + np.sqrt(inner.real**2 + inner.imag**2)
        alike -= np.sqrt(tone.real**2 + tone.imag**2) / 2
        scores[n] = 2 * alike / (energy_to[end] - energy_to[n] + least_energy)
    return scores


@cache
def _training_samples(station: StationName, numerology: Numerology) -> Samples:
    training = layout_of(station, 1, numerology).training[:UPLINK_TRAINING]
    return modulate(training, numerology=numerology)[PAD:-PAD]


def _best_match(
    antennas: Samples, first: int, station: StationName, numerology: Numerology
) -> Training:
    """The best place and frequency of its training in `antennas`, which start at `first`."""
    known, length = _training_samples(station, numerology), numerology.training_length
    coarse = 1 << length.bit_length()  # frequencies tried at every place; more at the best
    place = int(matches(antennas, known, coarse).argmax()) // coarse
    [fine] = matches(antennas[:, place : place + length], known, 4 * coarse)
    frequency = (refined_peak(fine, int(fine.argmax())) / len(fine) + 0.5) % 1 - 0.5
    return Training(first + place, station, frequency, float(fine.max()) / length)

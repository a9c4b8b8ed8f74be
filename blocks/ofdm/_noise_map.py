"""The noise that is really on each pair and carrier at each antenna, in a band that others use.

The empty bins show a hit before any channel is known: wide interference fills them, and narrow
interference leaks into them. The pilots' residue then shows which carriers it lies on, and the
received power shows a loud one between the pilots.
"""

import numpy as np
from numpy import float32 as f32

from dstc.blocks.base import Samples, kernel
from dstc.blocks.ofdm._numerology import USED_SHARE
from dstc.blocks.ofdm._pilots import TRAINING_PAIRS, Places, Reals, power

_FLOOR = 1e-7  # of the received power: about what float32 resolves
_SILENCE = 1e-16  # the noise taken for exact zeros: the square of its inverse is still a float32
# Times the usual power. Noise passes these in under 1e-4 of symbols, and of pilots.
_HIT_SYMBOL, HIT_PILOT = 2.7, 6.0
_SPUR = 2.5  # a carrier that is mostly this much noisier than the rest has a spur on it
_REACH = 4  # carriers around a hit pilot, in its pair and the next on each side, reach its fellows
_LOUD = 3.0  # times the signal, over six values: no constellation peaks so high for so long
_SAMPLED = 16  # powers, from which the search for the usual one starts
_BLANK = 0.1  # of the noise: a symbol with less was lost, and filled with zeros
_SURPRISE = 10.0  # a pilot with this many times the noise that it was weighed by spoils a fit


@kernel
def usual_power(powers: Reals, limit: float) -> float:
    """The mean of the `powers` below `limit` times that mean, however large the others are."""
    sampled, usual = np.empty(_SAMPLED, f32), f32(np.inf)
    for i in range(_SAMPLED):
        sampled[i] = powers[i * len(powers) // _SAMPLED]
    for i in range(_SAMPLED):  # a little below the median, by counting
        not_above = 0
        for j in range(_SAMPLED):
            not_above += sampled[j] <= sampled[i]
        if not_above > _SAMPLED // 3 and sampled[i] < usual:
            usual = sampled[i]
    for _ in range(3):
        total, count, most = f32(0), f32(0), f32(limit) * usual
        for n in range(len(powers)):
            total += powers[n] if powers[n] <= most else f32(0)
            count += f32(1) if powers[n] <= most else f32(0)
        usual = total / count
    return float(usual)


@kernel
def noise_in_empty_bins(grid: Samples, places: Places) -> tuple[Reals, Reals, Reals, Reals]:
    """Each pilot's weight; what hits add to each pair; the least noise to assume; the usual noise.

    The two symbols of a codeword share one gain, so a pair counts as its worse symbol.
    """
    antennas, pairs, used = len(grid), grid.shape[1] // 2, int(grid.shape[2] * USED_SHARE)
    edge_bins = grid.shape[2] - used - 1  # the empty bins but DC, where radios leave a residue
    weight, excess = np.empty((antennas, len(places)), f32), np.empty((antennas, pairs), f32)
    floor, powers = np.empty(antennas, f32), np.empty(2 * pairs, f32)
    thermal, inverse = np.empty(antennas, f32), np.empty(pairs, f32)
    for antenna in range(antennas):
        first = last = f32(0)
        for k in range(used):
            first, last = first + power(grid[antenna, 0, k]), last + power(grid[antenna, -1, k])
        floor[antenna] = (
            _FLOOR * (min(first, last) + _FLOOR * max(first, last)) / grid.shape[2] + _SILENCE
        )
        for symbol in range(2 * pairs):
            total = f32(0)
            for k in range(edge_bins):
                total += power(grid[antenna, symbol, np.uintp(used + k)])
            powers[symbol] = total / f32(edge_bins) + floor[antenna]
        usual = thermal[antenna] = usual_power(powers, _HIT_SYMBOL)
        for symbol in range(2 * pairs):
            if powers[symbol] < _BLANK * usual:
                total = f32(0)
                for k in range(used):
                    total += power(grid[antenna, symbol, k])
                if total < _BLANK * used * usual:
                    powers[symbol] = usual / _FLOOR
        for pair in range(pairs):
            worse = max(powers[2 * pair], powers[2 * pair + 1])
            excess[antenna, pair] = worse - usual if worse > _HIT_SYMBOL * usual else 0
            inverse[pair] = f32(1) / (f32(usual) + excess[antenna, pair])
        for n in range(len(places)):
            weight[antenna, n] = inverse[places[n, 0]]
    return weight, excess, floor, thermal


@kernel
def whitening(
    grid: Samples,
    channels: Samples,
    residue: Samples,
    leverage: Reals,
    places: Places,
    excess: Reals,
    floor: Reals,
    weight: Reals,
) -> tuple[Reals, Reals, bool]:
    """One over the noise's RMS at (antenna, pair, carrier), and at (antenna, carrier) between hits.

    A fit found the `channels` and left `residue`. It took in a share of the noise, its `leverage`
    on the training and on the other pilots. So the residue lacks that share, and the data, which
    meet the fit's error, have it on top. This renews the pilots' `weight`, and tells whether the
    fit should be made again.
    """
    (antennas, pairs), used = excess.shape, channels.shape[3]
    scale = np.empty((antennas, pairs, used), f32)
    steady, noise = np.empty((antennas, used), f32), np.empty(used, f32)
    powers, again = np.empty(len(places), f32), False
    for antenna in range(antennas):
        added, scales, best_weight = excess[antenna], scale[antenna], f32(0)
        on_training, on_others = leverage[antenna, 0], leverage[antenna, 1]
        for_training = f32(0.5 * (1 + on_others) / (1 - on_training))
        for_others = f32(0.5 * (1 + on_others) / (1 - on_others))
        for n in range(len(places)):
            both = power(residue[antenna, 2 * n]) + power(residue[antenna, 2 * n + 1])
            factor = for_training if n < TRAINING_PAIRS * used else for_others
            powers[n] = factor * both + floor[antenna]
            best_weight = max(best_weight, weight[antenna, n])
        usual = _steady_noise(powers, places, added, noise)
        for k in range(used):
            steady[antenna, k] = f32(1) / np.sqrt(noise[k])
        for pair in range(pairs):
            for k in range(used):
                scales[pair, k] = steady[antenna, k]
        _mark_hits(grid[antenna], channels[antenna], powers, places, added, noise, scales)
        limit = f32(_SURPRISE) * usual * best_weight
        for n in range(len(places)):
            renewed = scales[places[n, 0], places[n, 1]]
            again |= weight[antenna, n] > limit * renewed * renewed
            weight[antenna, n] = renewed * renewed
    return scale, steady, again


@kernel
def _steady_noise(powers: Reals, places: Places, added: Reals, noise: Reals) -> f32:
    """Fill in each carrier's `noise` between hits, and return that of those without a spur."""
    used = len(noise)
    calm, sums = np.empty(len(places), f32), np.zeros((3, used), f32)
    for n in range(len(places)):
        calm[n] = powers[n] + f32(30) * added[places[n, 0]]  # so that no hit passes as usual
    usual = f32(usual_power(calm, HIT_PILOT))
    for n in range(len(places)):
        if added[places[n, 0]] < usual:
            k = places[n, 1]
            sums[0, k] += f32(1)
            sums[1, k] += powers[n]
            sums[2, k] += f32(1) if powers[n] > f32(0.8 * _SPUR) * usual else f32(0)
    for k in range(used):
        count, total, raised = sums[0, k], sums[1, k], sums[2, k]
        spur = raised > 2 and raised + raised > count and total > _SPUR * usual * count
        noise[k] = total / count if spur else usual
    return usual


@kernel
def _mark_hits(
    grid: Samples,
    channels: Samples,
    powers: Reals,
    places: Places,
    added: Reals,
    noise: Reals,
    scale: Reals,
) -> None:
    """Lower one antenna's `scale` wherever there is more than its steady `noise`."""
    pairs, used = scale.shape
    near_a_hit = np.zeros(pairs, f32)
    for n in range(len(places)):
        if powers[n] > f32(HIT_PILOT) * (noise[places[n, 1]] + added[places[n, 0]]):
            at, carrier = np.intp(places[n, 0]), np.intp(places[n, 1])
            for pair in range(at - 1, at + 2):
                for k in range(carrier - _REACH, carrier + _REACH + 1):
                    if 0 <= pair < pairs and 0 <= k < used:
                        scale[pair, k] = min(scale[pair, k], f32(1) / np.sqrt(powers[n]))
                        near_a_hit[pair] = 1
    for pair in range(pairs):
        for k in range(used if added[pair] or near_a_hit[pair] else 0):
            level, heard, expected = noise[k] + added[pair], f32(0), f32(0)
            for j in range(k - (k > 0), k + 1 + (k < used - 1)):
                heard += power(grid[2 * pair, j]) + power(grid[2 * pair + 1, j])
                expected += f32(2) * level
                for user in range(len(channels)):
                    expected += f32(2) * power(channels[user, pair, j])
            if heard > _LOUD * expected:
                level += (heard - expected) / f32(6)
            scale[pair, k] = min(scale[pair, k], f32(1) / np.sqrt(level))

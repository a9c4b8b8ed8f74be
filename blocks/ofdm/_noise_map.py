"""The noise that is really on each pair and carrier at each antenna, in a band that others use.

The empty bins show a hit before any channel is known: wide interference fills them, and narrow
interference leaks into them. The pilots' residue then shows which carriers it lies on.
"""

import numpy as np
from numpy import float32 as f32

from dstc.blocks.base import Samples, kernel
from dstc.blocks.ofdm._numerology import FFT_SIZE, USED_CARRIERS
from dstc.blocks.ofdm._pilots import TINY, Places, Reals, power

_EDGE_BINS = FFT_SIZE - USED_CARRIERS - 1  # the empty bins but DC, where radios leave a residue
_FLOOR = 1e-7  # of the received power: about what float32 resolves
# Times the usual power. Noise passes these in under 1e-4 of symbols, and of pilots.
_HIT_SYMBOL, _HIT_PILOT = 2.7, 6.0
_SPUR = 2.5  # a carrier that is mostly this much noisier than the rest has a spur on it
_REACH = 4  # carriers around a hit pilot, in its pair and the next on each side, reach its fellows
_SURPRISE = 10.0  # a pilot with this many times the noise that it was weighed by spoils a fit


@kernel
def _usual(powers: Reals, limit: float) -> float:
    """The mean of the `powers` below `limit` times that mean, however large the others are."""
    inverses = f32(0)
    for n in range(len(powers)):
        inverses += f32(1) / powers[n]
    usual = f32(len(powers)) / inverses
    for _ in range(3):
        total, count, most = f32(0), f32(0), f32(limit) * usual
        for n in range(len(powers)):
            total += powers[n] if powers[n] <= most else f32(0)
            count += f32(1) if powers[n] <= most else f32(0)
        usual = total / count
    return float(usual)


@kernel
def noise_in_empty_bins(grid: Samples, places: Places) -> tuple[Reals, Reals, Reals]:
    """Each pilot's weight; the noise that hits add to each pair; and the least noise to assume.

    The two symbols of a codeword share one gain, so a pair counts as its worse symbol.
    """
    antennas, pairs = len(grid), grid.shape[1] // 2
    weight, excess = np.empty((antennas, len(places)), f32), np.empty((antennas, pairs), f32)
    floor, powers = np.empty(antennas, f32), np.empty(2 * pairs, f32)
    for antenna in range(antennas):
        first = last = f32(0)
        for k in range(USED_CARRIERS):
            first, last = first + power(grid[antenna, 0, k]), last + power(grid[antenna, -1, k])
        floor[antenna] = _FLOOR * (min(first, last) + _FLOOR * max(first, last)) / FFT_SIZE + TINY
        for symbol in range(2 * pairs):
            total = f32(0)
            for k in range(USED_CARRIERS, USED_CARRIERS + _EDGE_BINS):
                total += power(grid[antenna, symbol, k])
            powers[symbol] = total / f32(_EDGE_BINS) + floor[antenna]
        usual = _usual(powers, _HIT_SYMBOL)
        for pair in range(pairs):
            worse = max(powers[2 * pair], powers[2 * pair + 1])
            excess[antenna, pair] = worse - usual if worse > _HIT_SYMBOL * usual else 0
        for n in range(len(places)):
            weight[antenna, n] = f32(1) / (f32(usual) + excess[antenna, places[n, 0]])
    return weight, excess, floor


@kernel
def whitening(
    residue: Samples, places: Places, excess: Reals, floor: Reals, weight: Reals
) -> tuple[Reals, Reals, bool]:
    """One over the noise's RMS at (antenna, pair, carrier), and at (antenna, carrier) between hits.

    Renews the pilots' `weight`, and tells whether the fit that left `residue` had any far too high.
    """
    antennas, pairs = excess.shape
    scale = np.empty((antennas, pairs, USED_CARRIERS), f32)
    steady, powers = np.empty((antennas, USED_CARRIERS), f32), np.empty(len(places), f32)
    surprised = False
    for antenna in range(antennas):
        noise, added, scales = steady[antenna], excess[antenna], scale[antenna]
        for n in range(len(places)):
            both = power(residue[antenna, 2 * n]) + power(residue[antenna, 2 * n + 1])
            powers[n] = f32(0.5) * both + floor[antenna]
        usual = f32(_usual(powers, _HIT_PILOT))
        sums, best_weight = np.zeros((3, USED_CARRIERS), f32), f32(0)
        for n in range(len(places)):
            k, best_weight = places[n, 1], max(best_weight, weight[antenna, n])
            if added[places[n, 0]] < usual:
                sums[0, k] += f32(1)
                sums[1, k] += powers[n]
                sums[2, k] += f32(1) if powers[n] > f32(0.8 * _SPUR) * usual else f32(0)
        for k in range(USED_CARRIERS):
            count, total, raised = sums[0, k], sums[1, k], sums[2, k]
            spur = raised > 2 and raised + raised > count and total > _SPUR * usual * count
            noise[k] = total / count if spur else usual
            sums[0, k] = f32(1) / np.sqrt(noise[k])
        for pair in range(pairs):
            for k in range(USED_CARRIERS):
                scales[pair, k] = sums[0, k]
            for k in range(USED_CARRIERS if added[pair] else 0):
                scales[pair, k] = f32(1) / np.sqrt(noise[k] + added[pair])
        for n in range(len(places)):
            if powers[n] > f32(_HIT_PILOT) * (noise[places[n, 1]] + added[places[n, 0]]):
                at, carrier = np.intp(places[n, 0]), np.intp(places[n, 1])
                for pair in range(at - 1, at + 2):
                    for k in range(carrier - _REACH, carrier + _REACH + 1):
                        if 0 <= pair < pairs and 0 <= k < USED_CARRIERS:
                            scales[pair, k] = min(scales[pair, k], f32(1) / np.sqrt(powers[n]))
        limit = f32(_SURPRISE) * usual * best_weight
        for n in range(len(places)):
            renewed = scales[places[n, 0], places[n, 1]] ** 2
            surprised |= weight[antenna, n] > limit * renewed
            weight[antenna, n] = renewed
        for k in range(USED_CARRIERS):
            noise[k] = sums[0, k]
    return scale, steady, surprised

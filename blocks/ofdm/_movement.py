"""Following a moving channel's shape from pair to pair, so that its oscillator's phase stands out.

Movement changes each echo slowly and in its own way. Phase noise turns them all alike, and may be
much faster. A surface that is fitted before that phase is known takes it for Doppler.
"""

import numpy as np
from numpy import float32 as f32

from dstc.blocks.base import Samples, kernel
from dstc.blocks.ofdm._pilots import TINY, TRAINING_PAIRS, Number, Pilots, Reals, power, scaled
from dstc.blocks.ofdm._surfaces import Surfaces, extent

# The share of a term's variance by which it may be out of date, and the inverse of the largest
# share of a pilot's error that is taken. Set on EVA at 70 and 300 Hz, where 0.015 to 0.2, and 1 to
# 2, do about as well.
_DOUBT, _CAUTION = f32(0.05), f32(1.2)


@kernel
def follow_movement(
    heard: Samples, shares: Reals, pilots: Pilots, surfaces: Surfaces
) -> tuple[Samples, Reals]:
    """Each pair's output of the filter matched to the channel just before it; that at unit gain.

    The channel starts as the still `surfaces`. Each pair's pilots correct its shape, by normalised
    least mean squares, after their common phase has been taken out.
    """
    places, slots, across = pilots.places, pilots.slots, pilots.across
    antennas, pairs, used = len(heard), pilots.along.shape[1], across.shape[1]
    matched, energy = np.zeros(pairs, np.complex64), np.zeros(pairs, f32)
    columns = 0
    for antenna in range(antennas):
        columns = max(columns, extent(surfaces.by_column[antenna]))
    terms, doubts = np.empty((antennas, columns), np.complex64), np.empty((antennas, columns), f32)
    for antenna in range(antennas):
        for column in range(columns):
            terms[antenna, column] = scaled(surfaces.terms[antenna, 0, column], pilots.along[0, 0])
            doubts[antenna, column] = _DOUBT * surfaces.by_column[antenna, column]
    count = (len(places) - TRAINING_PAIRS * used) // (pairs - TRAINING_PAIRS)
    end = 0
    for pair in range(pairs):
        start, end = end, end + (used if pair < TRAINING_PAIRS else count)
        for antenna in range(antennas):
            for n in range(start, end):
                value, share = _at(terms[antenna], across, places[n, 1]), shares[antenna, slots[n]]
                matched[pair] += heard[antenna, slots[n]] * scaled(value, share).conjugate()
                energy[pair] += power(value) * share
        back = scaled(matched[pair].conjugate(), f32(1) / np.sqrt(power(matched[pair]) + f32(TINY)))
        for antenna in range(antennas if pair >= TRAINING_PAIRS else 0):
            for n in range(start, end):
                k, share, doubt = places[n, 1], shares[antenna, slots[n]], f32(0)
                for column in range(columns):
                    doubt += doubts[antenna, column] * across[column, k] * across[column, k]
                error = heard[antenna, slots[n]] * back - _at(terms[antenna], across, k)
                error = scaled(error, share / (f32(1) + _CAUTION * doubt * share))
                for column in range(columns):
                    gain = doubts[antenna, column] * across[column, k]
                    terms[antenna, column] += scaled(error, gain)
    return matched, energy


@kernel
def _at(terms: Samples, across: Reals, carrier: int) -> Number:
    total = np.complex64(0)
    for column in range(len(terms)):
        total += scaled(terms[column], across[column, carrier])
    return total

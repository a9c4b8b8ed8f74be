"""A channel as a surface over time and frequency, and what can be read from it.

The surface is ``sum(terms[row, column] * along[row, pair] * across[column, k])``. A term has the
variance ``by_row[row] * by_column[column]``: the channel's Doppler spectrum times its delay
profile, in these functions. Both are zero beyond the rows and columns in use, so a still, flat
channel has one or two terms.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy import float32 as f32

from dstc.blocks.base import Samples, kernel
from dstc.blocks.ofdm._pilots import TINY, TRAINING_PAIRS, Doubles, Pilots, Reals, power, scaled

_INSTANTS = 8  # at which the speed of a channel is measured


class Surfaces(NamedTuple):
    """One transmitter's channel at each antenna, less its oscillator's phase and a delay."""

    terms: Samples  # (antennas, rows, columns)
    by_row: Doubles  # (antennas, rows)
    by_column: Doubles  # (antennas, columns)
    freedom: Doubles  # (antennas, rows): how many terms' worth of noise each row took in
    at_slots: Samples  # (antennas, slots)


@kernel
def copied(surfaces: Surfaces) -> Surfaces:
    terms, by_row, by_column, freedom, at_slots = surfaces
    return Surfaces(terms.copy(), by_row.copy(), by_column.copy(), freedom.copy(), at_slots.copy())


@kernel
def extent(variances: Doubles) -> int:
    """How many rows or columns are in use."""
    count = 0
    while count < len(variances) and variances[count] > 0:
        count += 1
    return count


@kernel
def _over_carriers(terms: Samples, columns: int, across: Reals, curve: Samples) -> None:
    """Fill in the `curve` of one row's `terms`."""
    for k in range(len(curve)):
        curve[k] = 0
    for column in range(columns):
        term = terms[column]
        for k in range(len(curve)):
            curve[k] += scaled(term, across[column, k])


@kernel
def evaluate(terms: Samples, rows: int, columns: int, pilots: Pilots, at_slots: Samples) -> None:
    """Fill in the surface of these `terms` at the pilots' slots."""
    along, used = pilots.along_at_slots, pilots.across.shape[1]
    curve = np.empty(used, np.complex64)
    for n in range(len(at_slots)):
        at_slots[n] = 0
    for row in range(rows):
        _over_carriers(terms[row], columns, pilots.across, curve)
        for start in range(0, len(at_slots), used):
            for k in range(used):
                slot = np.uintp(start + k)
                at_slots[slot] += scaled(curve[k], along[row, slot])


@kernel
def mean_share(shares: Reals, count: int) -> float:
    """The mean weight of the `count` pilots in these slots."""
    total = f32(0)
    for n in range(len(shares)):
        total += shares[n]
    return float(total) / count


@kernel
def fill_channel(
    surfaces: Surfaces,
    antenna: int,
    pilots: Pilots,
    phase: Samples,
    ramp: Samples,
    h: Samples,
    signal: Reals,
) -> None:
    """Fill in `h` at each pair and carrier, and its mean power on each carrier."""
    rows, columns = extent(surfaces.by_row[antenna]), extent(surfaces.by_column[antenna])
    along, (pairs, used) = pilots.along, h.shape
    curves, level = np.empty((rows, used), np.complex64), along[0, 0]
    for k in range(used):
        signal[k] = 0
    for row in range(rows):
        _over_carriers(surfaces.terms[antenna, row], columns, pilots.across, curves[row])
        for k in range(used):
            curves[row, k] *= ramp[k]
            signal[k] += power(curves[row, k]) * level * level
    for pair in range(pairs):
        factor = scaled(phase[pair], level)
        for k in range(used):
            h[pair, k] = curves[0, k] * factor
        for row in range(1, rows):
            factor = scaled(phase[pair], along[row, pair])
            for k in range(used):
                h[pair, k] += curves[row, k] * factor


@kernel
def add_leverage(by_row: Doubles, of_phase: float, pilots: Pilots, leverage: Reals) -> None:
    """Share degrees of freedom among the symbols of the training, and of the other pilots."""
    training, others = 0.0, of_phase
    for row in range(extent(by_row)):
        share = pilots.along[row, 0] ** 2 + pilots.along[row, 1] ** 2
        training, others = training + share * by_row[row], others + (1 - share) * by_row[row]
    count = TRAINING_PAIRS * pilots.across.shape[1]
    leverage[0] = min(0.5, leverage[0] + training / (2 * count))
    leverage[1] = min(0.5, leverage[1] + others / (2 * (len(pilots.places) - count)))


@kernel
def doppler_of(surfaces: Surfaces, shares: Reals, along: Reals) -> tuple[float, float]:
    """The mean and the RMS spread of the surfaces' Doppler spectrum, in radians per pair."""
    turn, change, energy = 0.0, 0.0, TINY
    for antenna in range(len(shares)):
        rows, share = extent(surfaces.by_row[antenna]), mean_share(shares[antenna], shares.shape[1])
        for column in range(extent(surfaces.by_column[antenna])):
            for instant in range(_INSTANTS):
                pair = (2 * instant + 1) * (along.shape[1] - 1) // (2 * _INSTANTS)
                value = slope = np.complex64(0)
                for row in range(rows):
                    term = surfaces.terms[antenna, row, column]
                    now, later = along[row, pair], along[row, pair + 1]
                    value += scaled(term, f32(0.5) * (later + now))
                    slope += scaled(term, later - now)
                turn += share * float((slope * value.conjugate()).imag)
                change, energy = change + share * power(slope), energy + share * power(value)
    return turn / energy, math.sqrt(max(0.0, change / energy - (turn / energy) ** 2))

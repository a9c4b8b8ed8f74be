"""Each transmitter's channel through a burst, from its pilots.

At each antenna, ``h[pair, k] = phase[pair] * ramp[k] * surface[pair, k]``: the oscillator's phase,
a delay, and what the echoes and their movement add, which `_wiener.py` fits. Every pilot counts by
its `weight`, the inverse of the noise on it.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy import float32 as f32

from dstc.blocks.base import Samples, kernel
from dstc.blocks.ofdm._gain_tracking import mean_phase_step, track_phase, training_step
from dstc.blocks.ofdm._modem import phasors
from dstc.blocks.ofdm._movement import follow_movement
from dstc.blocks.ofdm._noise_map import HIT_PILOT, usual_power
from dstc.blocks.ofdm._numerology import USED_SHARE
from dstc.blocks.ofdm._pilots import TINY, TRAINING_PAIRS, Pilots, Reals, power, scaled, turned
from dstc.blocks.ofdm._smoothing import smooth_over_carriers
from dstc.blocks.ofdm._surfaces import (
    Surfaces,
    add_leverage,
    copied,
    doppler_of,
    evaluate,
    extent,
    fill_channel,
    mean_share,
)
from dstc.blocks.ofdm._wiener import refine

# Until the phase is known, later pilots tell little. So those of the first rounds count in the
# first guess only where the training was hit, and counts for less still.
_EARLY_ROUNDS, _EARLY_TRUST, _HIT = 2, f32(0.05), f32(0.25)
_FIRST_ROWS = 3  # enough to tell whether the channel moves
_MOVED = 0.02  # of its power: if more of a channel changes, the training is no guide to the phase
_SURE = 20.0  # times the noise on one term
# Movement leaves a residue on all the pilots, and interference on a few: the usual pilot has at
# least this share of the mean. Set on `loopback` with narrow interference, and on EVA at 300 Hz.
_EVEN = 0.35
_CROWDED = 0.2  # new values of a channel for each pilot: with more, the fit fails in places


class Fit(NamedTuple):
    """What a fit tells of a transmitter besides its channel. Speeds are in radians per pair."""

    step: float  # of the phase: the oscillator's, plus the mean Doppler shift
    reliability: float  # of the step, from 0 to 1
    strength: float  # the pilots' energy over the noise
    spread: float  # the RMS Doppler spread
    outrun: float  # 1 if the channel moves too fast for the pilots or for the functions of time
    span: float  # samples from the first ray to the last
    spill: float  # the share of the power that echoes carry into other symbols
    moved: float  # 1 if the channel changed too much for the training to show the phase


@kernel
def fit_channel(
    grid: Samples,
    weight: Reals,
    pilots: Pilots,
    user: int,
    steps: tuple[float, float],
    moved: bool,
    channels: Samples,
    signal: Reals,
    leverage: Reals,
) -> Fit:
    """Fill in a `user`'s `channels` and their mean power, `signal`; add to the `leverage`.

    `steps` are its phase step and the other user's, as far as they are known. The phase and the
    surface are found in turn, each from the other. In a still room the response to the training
    shows the phase. If the channel has `moved`, a first surface must. If it turns out to have, this
    fills in nothing and must be called again: a fit to a wrong phase is no start, because it has
    errors that no pilot shows.
    """
    antennas, pairs, used = len(grid), grid.shape[1] // 2, pilots.across.shape[1]
    (rows, slots), columns = pilots.along_at_slots.shape, len(pilots.across)
    surfaces = Surfaces(
        np.zeros((antennas, rows, columns), np.complex64),
        np.zeros((antennas, rows)),
        np.zeros((antennas, columns)),
        np.zeros((antennas, rows)),
        np.empty((antennas, slots), np.complex64),
    )
    heard, shares = _heard(grid, weight, pilots, pilots.sent[user], steps)
    ramps, span, spill = _first_guess(heard, shares, pilots, steps[0], surfaces)
    matched, energy, strength = _match(heard, shares, pilots, surfaces.at_slots)
    density = (len(pilots.places) / used - TRAINING_PAIRS) / (pairs - TRAINING_PAIRS)
    step, reliability = mean_phase_step(matched, density)
    if moved:
        surfaces, step, still, moving = _start_moving(
            heard, shares, pilots, steps[0], density, surfaces
        )
        matched, energy, _ = _match(heard, shares, pilots, surfaces.at_slots)
    phase, freedom = track_phase(matched, energy, step)
    energies = _refine_all(heard, shares, pilots, phase, surfaces, rows if moved else _FIRST_ROWS)
    if not moved:
        still, moving, missed = energies
        if moving + missed > _SURE + _MOVED * still:
            step = training_step(heard, shares, used, steps[0])
            return Fit(step, reliability, strength, 0.0, 0.0, span, spill, 1.0)
    moved = moved and moving > _SURE + _MOVED * still  # or else it was interference
    outrun = 0.0
    for antenna in range(antennas):
        h = channels[antenna, user]
        fill_channel(surfaces, antenna, pilots, phase, ramps[antenna], h, signal[antenna, user])
        add_leverage(surfaces.freedom[antenna], freedom / antennas, pilots, leverage[antenna])
        outrun = (
            1.0
            if moved and rows > 2 * _FIRST_ROWS and surfaces.freedom[antenna, -1] > 1
            else outrun
        )
    shift, spread = doppler_of(surfaces, shares, pilots.along)
    # A channel has 2 x Doppler x (echoes' span x band + 2) new values in each pair.
    if math.sqrt(2) * spread / np.pi * (span * USED_SHARE + 2) > _CROWDED * density * used:
        outrun = 1.0
    return Fit(step + shift, reliability, strength, spread, outrun, span, spill, 1.0 * moved)


@kernel
def _start_moving(
    heard: Samples, shares: Reals, pilots: Pilots, step: float, density: float, surfaces: Surfaces
) -> tuple[Surfaces, float, float, float]:
    """The better of two fits from the still `surfaces`; its step; its still and moving energy.

    One takes the phase to turn steadily by `step`, and would have phase noise for Doppler. The
    other follows the phase, which adds noise where there is nothing to follow.
    """
    (rows, pairs), steady = pilots.along.shape, copied(surfaces)
    turning = phasors(step / (2 * np.pi), pairs)
    steady_energies = _refine_all(heard, shares, pilots, turning, steady, rows)
    matched, energy = follow_movement(heard, shares, pilots, surfaces)
    followed_step, _ = mean_phase_step(matched, density)
    # On scattered pilots, a wrong delay passes for a step of a multiple of 2 pi x their density.
    if abs(followed_step) < abs(step) + np.pi * density:
        phase, freedom = track_phase(matched, energy, followed_step)
        energies = _refine_all(heard, shares, pilots, phase, surfaces, rows)
        steady_error = _log_error(heard, shares, pilots, turning, 0.0, steady)
        if _log_error(heard, shares, pilots, phase, freedom, surfaces) < steady_error:
            return surfaces, followed_step, energies[0], energies[1]
    return steady, step, steady_energies[0], steady_energies[1]


@kernel
def _heard(
    grid: Samples, weight: Reals, pilots: Pilots, sent: Samples, steps: tuple[float, float]
) -> tuple[Samples, Reals]:
    """The channel in each slot, as its pilot shows it, and the inverse of the noise on that.

    Two transmitters' signs within a pair are orthogonal only once the other's phase step is undone.
    """
    (step, other_step), places, slots = steps, pilots.places, pilots.slots
    shape = len(grid), pilots.along_at_slots.shape[1]
    heard, shares = np.zeros(shape, np.complex64), np.zeros(shape, f32)
    apart = min(abs(other_step - step), math.pi)  # an absent user's step may be anything
    early = scaled(turned(other_step / 4), f32(0.5 / math.cos(apart / 4)))
    for antenna in range(len(grid)):
        for n in range(len(places)):
            symbol, k = np.uintp(2 * places[n, 0]), places[n, 1]
            first = grid[antenna, symbol, k] * sent[n, 0].conjugate()
            second = grid[antenna, symbol + np.uintp(1), k] * sent[n, 1].conjugate()
            heard[antenna, slots[n]] = first * early + second * early.conjugate()
            shares[antenna, slots[n]] = f32(2) * weight[antenna, n]  # a pilot is two symbols
    return heard, shares


@kernel
def _first_guess(
    heard: Samples,
    shares: Reals,
    pilots: Pilots,
    step: float,
    surfaces: Surfaces,
) -> tuple[Samples, float, float]:
    """Start the `surfaces` as still channels, and take each antenna's delay out of `heard`.

    Returns the ramps of those delays, and the span and spill of the echoes.
    """
    places, slots, used = pilots.places, pilots.slots, pilots.across.shape[1]
    ramps, level = np.empty((len(heard), used), np.complex64), pilots.along[0, 0]
    back = phasors(-step / (2 * np.pi), pilots.along.shape[1])
    span, spill, total = 0.0, 0.0, TINY
    for antenna in range(len(heard)):
        values, weights = heard[antenna], shares[antenna]
        guess, sums = np.zeros(used, np.complex64), np.zeros((2, used), f32)
        for n in range(min(len(places), (TRAINING_PAIRS + _EARLY_ROUNDS) * used)):
            pair, k, slot = places[n, 0], places[n, 1], slots[n]
            trust = f32(1) if pair < TRAINING_PAIRS else _EARLY_TRUST
            if pair < TRAINING_PAIRS or weights[k] + weights[used + k] < _HIT * weights[slot]:
                share = trust * weights[slot]
                guess[k] += scaled(values[slot] * back[pair], share)
                sums[0, k] += share
                sums[1, k] += share * trust
        energy = 0.0
        for k in range(used):
            guess[k] = scaled(guess[k], f32(1) / sums[0, k])
            sums[0, k] *= sums[0, k] / sums[1, k]
            energy += sums[0, k] * power(guess[k])
        terms, by_column = surfaces.terms[antenna], surfaces.by_column[antenna]
        ramp, own_span, own_spill = smooth_over_carriers(
            guess, sums[0], pilots, terms[0], by_column
        )
        span, spill, total = span + energy * own_span, spill + energy * own_spill, total + energy
        for column in range(extent(by_column)):
            terms[0, column] = scaled(terms[0, column], f32(1) / level)
        surfaces.by_row[antenna, 0] = 1 / level**2
        evaluate(terms, int(np.intp(1)), extent(by_column), pilots, surfaces.at_slots[antenna])
        for k in range(used):
            ramps[antenna, k] = ramp[k]
        for start in range(0, len(values), used):
            for k in range(used):
                values[np.uintp(start + k)] *= ramp[k].conjugate()
    return ramps, span / total, spill / total


@kernel
def _match(
    heard: Samples, shares: Reals, pilots: Pilots, expected: Samples
) -> tuple[Samples, Reals, float]:
    """Each pair's output of the filter matched to `expected`; that at unit gain; and its sum."""
    pairs, places, slots = pilots.along.shape[1], pilots.places, pilots.slots
    matched, energy, total = np.zeros(pairs, np.complex64), np.zeros(pairs, f32), TINY
    for antenna in range(len(heard)):
        n = np.uintp(0)
        for pair in range(pairs):
            output, gain = np.complex64(0), f32(0)
            while n < len(places) and places[n, 0] == pair:
                value, share = expected[antenna, slots[n]], shares[antenna, slots[n]]
                output += heard[antenna, slots[n]] * scaled(value, share).conjugate()
                gain, n = gain + power(value) * share, n + np.uintp(1)
            matched[pair] += output
            energy[pair] += gain
            total += float(gain)
    return matched, energy, total


@kernel
def _refine_all(
    heard: Samples, shares: Reals, pilots: Pilots, phase: Samples, surfaces: Surfaces, rows: int
) -> tuple[float, float, float]:
    """Fit the `surfaces` to `heard` less the `phase`, with at most that many `rows`.

    Returns the energy of their still part, of the rest, and of what they leave on all the pilots
    beyond the noise that was expected, all over the noise on one term.
    """
    places, slots = pilots.places, pilots.slots
    values, still, moving, missed = np.zeros(heard.shape[1], np.complex64), 0.0, 0.0, 0.0
    for antenna in range(len(heard)):
        for n in range(len(places)):
            values[slots[n]] = heard[antenna, slots[n]] * phase[places[n, 0]].conjugate()
        noise = refine(values, shares[antenna], pilots, surfaces, antenna, rows)
        if noise > 2 and _is_even(values, surfaces.at_slots[antenna], shares[antenna], pilots):
            missed += (1 - 2 / noise) * len(places)
        unit = mean_share(shares[antenna], len(places)) / noise
        for row in range(extent(surfaces.by_row[antenna])):
            energy = 0.0
            for column in range(extent(surfaces.by_column[antenna])):
                energy += unit * power(surfaces.terms[antenna, row, column])
            still, moving = (still, moving + energy) if row else (still + energy, moving)
    return still, moving, missed


@kernel
def _log_error(
    heard: Samples, shares: Reals, pilots: Pilots, phase: Samples, of_phase: float, fit: Surfaces
) -> float:
    """How badly a fit would predict other pilots, by generalised cross-validation.

    `of_phase` is the degrees of freedom that its `phase` took.
    """
    places, slots, total = pilots.places, pilots.slots, 0.0
    for antenna in range(len(heard)):
        misfit, taken = TINY, of_phase / len(heard)
        for n in range(len(places)):
            expected = fit.at_slots[antenna, slots[n]] * phase[places[n, 0]]
            misfit += shares[antenna, slots[n]] * power(heard[antenna, slots[n]] - expected)
        for row in range(extent(fit.by_row[antenna])):
            taken += fit.freedom[antenna, row]
        total += math.log(misfit) - 2 * math.log(max(0.1, 1 - taken / len(places)))
    return total


@kernel
def _is_even(values: Samples, fitted: Samples, shares: Reals, pilots: Pilots) -> bool:
    """Whether what the fit leaves is spread over the pilots."""
    powers, total = np.empty(len(pilots.slots), f32), 0.0
    for n in range(len(powers)):
        slot = pilots.slots[n]
        powers[n] = shares[slot] * power(values[slot] - fitted[slot])
        total += powers[n]
    return usual_power(powers, HIT_PILOT) * len(powers) > _EVEN * total

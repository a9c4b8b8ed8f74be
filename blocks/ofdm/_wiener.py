"""Wiener interpolation of one channel's pilots, in time and frequency at once.

The variances of a surface's terms come from the burst itself. The pilots are scattered so well that
the terms' functions are nearly orthogonal on them, so a few steps of steepest descent find the
LMMSE terms.
"""

import math

import numpy as np
from numpy import float32 as f32

from dstc.blocks.base import Samples, kernel
from dstc.blocks.ofdm._pilots import TINY, Doubles, Pilots, Reals, power, scaled
from dstc.blocks.ofdm._surfaces import Surfaces, evaluate, extent

_MOST_ROUNDS, _MOST_STEPS = 10, 4
_SETTLED = 0.002  # of the misfit: a step that would remove less is not taken
# Log-likelihoods that admit a row, and a column that the training did not show.
_COST_OF_ROW, _COST_OF_COLUMN = 1.5, 3.5
_BETTER = 1.15  # a round that lowers the misfit by less leaves the variances as they are
_PLAIN = 3.0  # times its noise: the variance of a term that is just plain to see
_FAINT = 0.2  # of its noise: the least variance of the strongest term in a row


@kernel
def refine(
    values: Samples, weight: Reals, pilots: Pilots, surfaces: Surfaces, antenna: int, most_rows: int
) -> float:
    """Fit an antenna's surface to the `values` in the slots, starting from what it holds.

    Each round looks in the residue for rows and columns beyond those in use, and then solves.
    Returns the noise, over that by which the pilots have their `weight`.
    """
    terms, fitted = surfaces.terms[antenna], surfaces.at_slots[antenna]
    by_row, by_column = surfaces.by_row[antenna], surfaces.by_column[antenna]
    freedom, count = surfaces.freedom[antenna], len(pilots.slots)
    rows, columns, noise, taken = extent(by_row), extent(by_column), 1.0, 0.0
    misfit = _misfit(values, fitted, weight)
    for _ in range(_MOST_ROUNDS):
        noise = max(1.0, misfit / max(count - taken, count / 2))
        tried_rows = max(rows, min(most_rows, len(by_row), rows + rows // 2 + 2))
        tried_columns = min(len(by_column), columns + columns // 2 + 2)
        gradient = _gradient(values, fitted, weight, pilots, tried_rows, tried_columns)
        precision = _precision(weight, pilots, tried_rows)
        seen = _powers(terms, gradient, precision, noise)
        _renew_rows(seen, precision, noise, by_row, by_column)
        if extent(by_row) == rows:  # until then, missing rows would alias into columns
            _raise_columns(seen, precision, noise, by_row, by_column)
        grown = extent(by_row) == tried_rows > rows or extent(by_column) == tried_columns > columns
        rows, columns, taken = extent(by_row), extent(by_column), 0.0
        penalty = np.empty((rows, columns))
        for row in range(rows):
            freedom[row] = 0
            for column in range(columns):
                penalty[row, column] = noise / (by_row[row] * by_column[column])
                freedom[row] += precision[row] / (precision[row] + penalty[row, column])
            taken += freedom[row]
        _solve(values, fitted, weight, pilots, terms, gradient, precision, penalty, noise * count)
        before, misfit = misfit, _misfit(values, fitted, weight)
        if not grown and before <= _BETTER * misfit:
            break
    return max(1.0, misfit / max(count - taken, count / 2))


@kernel
def _powers(terms: Samples, gradient: Samples, precision: Doubles, noise: float) -> Doubles:
    """Each term's power over its noise, had it no prior."""
    seen: Doubles = np.empty(gradient.shape)
    for row in range(len(seen)):
        inverse, over_noise = 1 / precision[row], precision[row] / noise
        for column in range(seen.shape[1]):
            term = terms[row, column] + scaled(gradient[row, column], inverse)
            seen[row, column] = power(term) * over_noise
    return seen


@kernel
def _renew_rows(
    seen: Doubles, precision: Doubles, noise: float, by_row: Doubles, by_column: Doubles
) -> None:
    """Estimate the variance of each row in use, and of those beyond that are worth their cost."""
    tried_rows, rows, columns = len(seen), extent(by_row), extent(by_column)
    strongest, profit, best_profit = 0.0, 0.0, 0.0
    for column in range(columns):
        strongest = max(strongest, by_column[column])
    count, shape = rows, np.empty(columns)
    for row in range(tried_rows):
        over_noise = precision[row] / noise
        for column in range(columns):
            shape[column] = by_column[column] * over_noise
        faint = _FAINT / (strongest * over_noise)
        guess = max(by_row[row], faint * _PLAIN / _FAINT)
        variance = max(faint, _likeliest(seen[row], shape, guess))
        by_row[row] = variance
        if row >= rows:
            profit += _evidence(seen[row], shape, variance) - _COST_OF_ROW
            if profit > best_profit:
                count, best_profit = row + 1, profit
    for row in range(count, tried_rows):
        by_row[row] = 0


@kernel
def _raise_columns(
    seen: Doubles, precision: Doubles, noise: float, by_row: Doubles, by_column: Doubles
) -> None:
    """Raise the variances of columns that the training missed, as it does a ray in a fade.

    Columns that it showed keep theirs: it has a pilot on every carrier, so nothing aliases there.
    """
    count = extent(by_row)
    shape, down, strongest = np.empty(count), np.empty(count), 0.0
    for row in range(count):
        shape[row] = by_row[row] * precision[row] / noise
        strongest = max(strongest, shape[row])
    for column in range(seen.shape[1]):
        if by_column[column] * strongest < 2 * _PLAIN:
            for row in range(count):
                down[row] = seen[row, column]
            variance = _likeliest(down, shape, _PLAIN / strongest)
            if variance * strongest > 1 and _evidence(down, shape, variance) > _COST_OF_COLUMN:
                for other in range(column + 1):  # the columns in use have no gaps
                    by_column[other] = max(by_column[other], _FAINT / strongest)
                by_column[column] = max(by_column[column], variance)


@kernel
def _likeliest(seen: Doubles, shape: Doubles, guess: float) -> float:
    """The v for which powers `seen` have means 1 + v * `shape`: a step of Fisher's scoring."""
    excess, total = 0.0, 0.0
    for n in range(len(shape)):
        share = shape[n] / (1 + guess * shape[n]) ** 2
        excess, total = excess + share * (seen[n] - 1), total + share * shape[n]
    return excess / total


@kernel
def _evidence(seen: Doubles, shape: Doubles, variance: float) -> float:
    """The log-likelihood of that `variance`, over that of noise alone."""
    total = 0.0
    for n in range(len(shape)):
        ratio = variance * shape[n]
        total += seen[n] * ratio / (1 + ratio) - math.log(1 + ratio)
    return total


@kernel
def _solve(
    values: Samples,
    fitted: Samples,
    weight: Reals,
    pilots: Pilots,
    terms: Samples,
    gradient: Samples,
    precision: Doubles,
    penalty: Doubles,
    misfit: float,
) -> None:
    """Move `terms` and `fitted` towards the least misfit plus `penalty` times the terms' power."""
    rows, columns = penalty.shape
    descent, change = np.empty((rows, columns), np.complex64), np.empty_like(fitted)
    for step in range(_MOST_STEPS):
        if step:
            gradient = _gradient(values, fitted, weight, pilots, rows, columns)
        promised = curvature = 0.0
        for row in range(rows):
            for column in range(columns):
                slope = gradient[row, column] - scaled(terms[row, column], penalty[row, column])
                inverse = 1 / (precision[row] + penalty[row, column])
                descent[row, column] = scaled(slope, inverse)
                promised += power(slope) * inverse
                curvature += penalty[row, column] * power(descent[row, column])
        if not promised > _SETTLED * misfit:
            break
        evaluate(descent, rows, columns, pilots, change)
        energy = f32(0)
        for n in range(len(change)):
            energy += weight[n] * power(change[n])
        length = f32(promised / (curvature + energy))
        for n in range(len(change)):
            fitted[n] += scaled(change[n], length)
        for row in range(rows):
            for column in range(columns):
                terms[row, column] += scaled(descent[row, column], length)


@kernel
def _gradient(
    values: Samples, fitted: Samples, weight: Reals, pilots: Pilots, rows: int, columns: int
) -> Samples:
    """The weighted residue's correlation with each term's function."""
    along, across, used = pilots.along_at_slots, pilots.across, pilots.across.shape[1]
    gradient, curve = np.empty((rows, columns), np.complex64), np.empty(used, np.complex64)
    residue = np.empty_like(values)
    for n in range(len(values)):
        residue[n] = scaled(values[n] - fitted[n], weight[n])
    for row in range(rows):
        for k in range(used):
            curve[k] = 0
        for start in range(0, len(values), used):
            for k in range(used):
                slot = np.uintp(start + k)
                curve[k] += scaled(residue[slot], along[row, slot])
        for column in range(columns):
            total = np.complex64(0)
            for k in range(used):
                total += scaled(curve[k], across[column, k])
            gradient[row, column] = total
    return gradient


@kernel
def _precision(weight: Reals, pilots: Pilots, rows: int) -> Doubles:
    """The inverse of the noise on a term in each row."""
    along, precision = pilots.along_at_slots, np.empty(rows)
    for row in range(rows):
        total = f32(0)
        for n in range(len(weight)):
            total += weight[n] * along[row, n] * along[row, n]
        precision[row] = total / pilots.across.shape[1] + TINY
    return precision


@kernel
def _misfit(values: Samples, fitted: Samples, weight: Reals) -> float:
    total = f32(0)
    for n in range(len(values)):
        total += weight[n] * power(values[n] - fitted[n])
    return float(total)

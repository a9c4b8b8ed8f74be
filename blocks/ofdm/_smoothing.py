"""What the training's noisy frequency response shows of a channel's echoes."""

import math

import numpy as np
from numpy import float32 as f32

from dstc.blocks.base import Samples, kernel
from dstc.blocks.ofdm._fft import transform_rows
from dstc.blocks.ofdm._modem import delay_ramp
from dstc.blocks.ofdm._noise_map import usual_power
from dstc.blocks.ofdm._numerology import USED_SHARE
from dstc.blocks.ofdm._pilots import TINY, Doubles, Pilots, Reals, power, scaled

_COST_OF_TERM = 2.2  # noise variances that a term must explain; 2 is break-even
_NOISE_TERMS = 10  # no echo within the prefix reaches the last functions, so they show the noise
_FEW_TERMS = 7  # a response with no more has no echo that the band could resolve
_NEIGHBOURS = 5  # terms whose mean power is taken for the variance of the first of them
_TAIL = 0.3  # how the variance falls with each term that the training is too weak to show
_CLEAR = 12.0  # times the noise in the delay profile, which noise passes once in 160,000 bins
_SIDELOBES = 1e-4  # of the strongest ray


@kernel
def mean_delay(response: Samples) -> float:
    """The power-weighted delay of a frequency response, in samples."""
    turn, used = 0j, len(response)
    for k in range(used - 1):
        if k != used // 2 - 1:  # the pair around DC is two carriers apart
            turn += response[k] * response[k + 1].conjugate()
    return math.atan2(turn.imag, turn.real) * round(used / USED_SHARE) / (2 * np.pi)


@kernel
def smooth_over_carriers(
    values: Samples,
    precision: Reals,
    pilots: Pilots,
    terms: Samples,
    variances: Doubles,
) -> tuple[Samples, float, float]:
    """Fit the `values` with a delay's ramp times a sum of the functions across the carriers.

    `precision` is the inverse of each value's noise. This fills in the zeroed `terms` of the sum,
    and their `variances`. It returns the ramp; the span of the echoes in samples; and the share of
    their power that spills into other symbols, for lying outside the prefix.
    """
    used, across = len(values), pilots.across
    centred, least_noise = np.empty(used, np.complex64), 0.0
    for k in range(used):
        centred[k] = scaled(values[k], np.sqrt(precision[k]))
        least_noise += f32(1) / (precision[k] * f32(used))
    delay, span, spill = mean_delay(centred), 0.0, 0.0
    ramp = delay_ramp(delay, 1.0, used)
    for k in range(used):
        centred[k] = values[k] * ramp[k].conjugate()
    found, count, noise = _expand(centred, across, least_noise)
    if count > _FEW_TERMS:
        # Echoes trail behind their mean, and need the fewest terms about the middle of their span.
        first, last, spill = _echoes(
            centred, pilots.taper, pilots.early - delay, pilots.late - delay
        )
        span, shift = last - first, delay_ramp((first + last) / 2, 1.0, used)
        for k in range(used):
            centred[k] *= shift[k].conjugate()
        other = _expand(centred, across, least_noise)
        if other[1] < count or other[2] < 0.5 * noise:
            found, count, noise = other
            ramp = delay_ramp(delay + (first + last) / 2, 1.0, used)
    _variances(found, count, noise, variances)
    for column in range(count):
        terms[column] = scaled(found[column], variances[column] / (variances[column] + noise))
    return ramp, span, spill


@kernel
def _expand(values: Samples, across: Reals, least_noise: float) -> tuple[Samples, int, float]:
    """The terms of `values`; how many of them minimise the error (Mallows' Cp); and their noise."""
    columns, used = across.shape
    terms, seen = np.empty(columns, np.complex64), 0.0
    for column in range(columns):
        term = np.complex64(0)
        for k in range(used):
            term += scaled(values[k], across[column, k])
        terms[column] = term
        seen += power(term) if column >= columns - _NOISE_TERMS else 0.0
    noise = max(least_noise, seen / _NOISE_TERMS)
    count, profit, best_profit = 1, 0.0, 0.0
    for column in range(1, columns):
        profit += power(terms[column]) - _COST_OF_TERM * noise
        if profit > best_profit:
            count, best_profit = column + 1, profit
    return terms, count, noise


@kernel
def _variances(terms: Samples, count: int, noise: float, variances: Doubles) -> None:
    """One draw of a term says little of its variance, so those that follow it count too."""
    for column in range(count):
        total, end = 0.0, min(count, column + _NEIGHBOURS)
        for other in range(column, end):
            total += max(power(terms[other]) - noise, _TAIL * noise)
        variances[column] = max(total / (end - column), (power(terms[column]) - noise) / 2)
    variance, slowness = min(variances[count - 1], 2 * noise), 1 + count // 10
    for column in range(count, min(len(terms), count + slowness)):
        variance *= _TAIL ** (1 / slowness)
        variances[column] = variance


@kernel
def _echoes(values: Samples, taper: Reals, early: float, late: float) -> tuple[float, float, float]:
    """The first and last peak of the delay profile, and the share of power that peaks spill.

    A ray that is n samples before `early` or after `late` spills 2n / size of its power.
    """
    used, size = len(values), round(len(values) / USED_SHARE)
    spectrum, half = np.zeros((1, size), np.complex64), used // 2
    for k in range(used):
        spectrum[0, k + (k >= half)] = scaled(values[k], taper[k]).conjugate()
    spectrum[0, half] = scaled(spectrum[0, half - 1] + spectrum[0, half + 1], f32(0.5))
    transform_rows(spectrum)
    profile, strongest, before = np.empty(size, f32), f32(0), 3 * size // 8
    for n in range(size):
        profile[n] = power(spectrum[0, (n - before) % size])
        strongest = max(strongest, profile[n])
    least = max(_CLEAR * usual_power(profile, 4.0), _SIDELOBES * strongest)
    first, last, spilt, total = 0.0, 0.0, 0.0, TINY
    for n in range(1, size - 1):
        if profile[n] > least and profile[n - 1] <= profile[n] > profile[n + 1]:
            last = float(n - before)
            first = last if total == TINY else first
            spilt += profile[n] * max(0.0, early - last, last - late) * 2 / size
            total += profile[n]
    return first, last, spilt / total

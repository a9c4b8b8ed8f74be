"""From a received grid to codewords with their channels, for one transmitter or two."""

import cmath
import math
from typing import NamedTuple

import numpy as np
from numpy import float32 as f32
from numpy.typing import NDArray

from dstc.blocks.base import Samples, StationName, kernel
from dstc.blocks.ofdm._channel_fit import fit_channel
from dstc.blocks.ofdm._images import without_image
from dstc.blocks.ofdm._noise_map import noise_in_empty_bins, whitening
from dstc.blocks.ofdm._numerology import DATA_CARRIERS, SYMBOL, USED_CARRIERS
from dstc.blocks.ofdm._pilots import (
    TINY,
    TRAINING_PAIRS,
    Pilots,
    Places,
    Reals,
    pilots_of,
    power,
    scaled,
    turned,
)
from dstc.blocks.ofdm._smoothing import mean_delay

_LEAST_SNR = 1e-3  # what silence is reported as
_MOST_FITS = 3  # a clean burst needs one
_SMALL = 0.025  # an error that a fit bears: a turn of 125 Hz at 5 MS/s, or an image of -32 dB


class ChannelEstimate(NamedTuple):
    """One transmitter as a burst shows it. Channels are in units of the noise's RMS.

    With several antennas the arrays have a leading axis, and each antenna has its own noise.
    Where interference hit, `h` is small; `response` and the SNRs hold between hits.
    """

    h: Samples  # (N,): for each codeword
    response: Samples  # (52,): in the middle of the burst
    snr_db: float  # of all antennas combined
    delay: float  # samples late
    frequency: float  # cycles per sample
    antenna_snr_db: tuple[float, ...] = ()  # -30 at one that hears nothing


class Reception(NamedTuple):
    """``y[n] = sum(path.h[n] * sent[n]) + noise`` of unit variance, header codewords first."""

    y: Samples  # (N, 2), or (antennas, N, 2)
    paths: list[ChannelEstimate]


class _Fit(NamedTuple):
    """What `fit_channel` gives."""

    gain: Samples
    response: Samples
    slope: Samples
    turn: float
    sureness: float
    strength: float


def estimate(grid: Samples, stations: tuple[StationName, ...]) -> Reception:
    """Estimate the noise, and the channel of each of the transmitting `stations` separately.

    `grid` is from `demodulate`. An antenna with silence or non-finite samples has channels of zero.
    """
    pilots, antennas = pilots_of(stations, grid.shape[-2]), 0 if grid.ndim == 2 else slice(None)
    grid = np.ascontiguousarray(grid.reshape(-1, *grid.shape[-2:])[:, pilots.first_symbol :])
    if not all(map(cmath.isfinite, grid[:, 0, 0].tolist())):  # DC removal spreads any bad sample
        grid = np.where(np.isfinite(grid[:, :1, :1]), grid, 0)

    # Channels need the noise and the turns, and those need the channels.
    places = pilots.places
    weight, excess, floor = noise_in_empty_bins(grid, places)
    turns, sureness = [0.0] * len(stations), [0.0] * len(stations)
    for _ in range(_MOST_FITS):
        fits, moved, turning, strength = [], 0.0, 0.0, 0.0
        for user in range(len(stations)):
            turn = turns[user]
            other_turn = turn + sureness[user - 1] * (turns[user - 1] - turn)
            fit = _Fit(*fit_channel(grid, weight, places, pilots.sent[user], turn, other_turn))
            turns[user], sureness[user] = fit.turn, fit.sureness
            moved = max(moved, fit.sureness * abs(fit.turn - turn))
            turning, strength = turning + fit.strength * fit.turn, strength + fit.strength
            fits.append(fit)
        # h holds for the middle of a pair, so both symbols are turned there. Two transmitters
        # share the error by their strengths.
        turn = turning / strength
        residue, signal = _residue(grid, pilots, fits, turn)
        if len(fits) == 1:
            grid, image = without_image(grid, residue, weight, places, *fits[0][:2])
            if image:
                moved, (residue, signal) = max(moved, image), _residue(grid, pilots, fits, turn)
        scale, steady, again = whitening(grid, signal, residue, places, excess, floor, weight)
        if not again and moved < _SMALL:
            break

    paths = []
    for fit in fits:
        h, response, snr, delay = _whitened_channel(*fit[:3], pilots.data_carriers, scale, steady)
        snrs, frequency = snr.tolist(), fit.turn / (2 * math.pi * 2 * SYMBOL)
        total, *each = [10 * math.log10(max(x, _LEAST_SNR)) for x in (sum(snrs), *snrs)]
        paths.append(
            ChannelEstimate(h[antennas], response[antennas], total, delay, frequency, tuple(each))
        )
    return Reception(_whitened_data(grid, pilots.data_carriers, scale, turn)[antennas], paths)


def _residue(grid: Samples, pilots: Pilots, fits: list[_Fit], turn: float) -> tuple[Samples, Reals]:
    """What the `fits` leave of both symbols of each pilot, and their power on each carrier."""
    residue, signal = _symbols_at(grid, pilots.places, turn), np.zeros(fits[0].slope.shape, f32)
    for user, fit in enumerate(fits):
        _take_pilots(residue, signal, pilots.places, *fit[:3], pilots.sent[user])
    return residue, signal


@kernel
def _symbols_at(grid: Samples, places: Places, turn: float) -> Samples:
    values, early = np.empty((len(grid), 2 * len(places)), np.complex64), turned(turn / 4)
    for antenna in range(len(grid)):
        for n in range(len(places)):
            symbol, k = np.uintp(2 * places[n, 0]), places[n, 1]
            values[antenna, 2 * n] = grid[antenna, symbol, k] * early
            values[antenna, 2 * n + 1] = grid[antenna, symbol + np.uintp(1), k] * early.conjugate()
    return values


@kernel
def _take_pilots(
    values: Samples,
    signal: Reals,
    places: Places,
    gain: Samples,
    response: Samples,
    slope: Samples,
    sent: Samples,
) -> None:
    middle = f32(gain.shape[1] / 2)
    for antenna in range(len(gain)):
        for k in range(USED_CARRIERS):
            signal[antenna, k] += power(response[antenna, k])
        for n in range(len(places)):
            pair, k = places[n, 0], places[n, 1]
            moved = scaled(slope[antenna, k], f32(pair) - middle)
            h = gain[antenna, pair] * (response[antenna, k] + moved)
            values[antenna, 2 * n] -= h * sent[n, 0]
            values[antenna, 2 * n + 1] -= h * sent[n, 1]


@kernel
def _whitened_data(
    grid: Samples, carriers: NDArray[np.uint8], scale: Reals, turn: float
) -> Samples:
    y = np.empty((len(grid), carriers.size, 2), np.complex64)
    both, early = np.empty((2, USED_CARRIERS), np.complex64), turned(turn / 4)
    for antenna in range(len(grid)):
        for row in range(len(carriers)):
            pair, out = row + TRAINING_PAIRS, y[antenna, row * DATA_CARRIERS :]
            first, second = grid[antenna, 2 * pair], grid[antenna, 2 * pair + 1]
            factor = scale[antenna, pair]
            for k in range(USED_CARRIERS):
                both[0, k] = scaled(first[k] * early, factor[k])
                both[1, k] = scaled(second[k] * early.conjugate(), factor[k])
            for slot in range(DATA_CARRIERS):
                k = carriers[row, slot]
                out[slot, 0], out[slot, 1] = both[0, k], both[1, k]
    return y


@kernel
def _whitened_channel(
    gain: Samples,
    response: Samples,
    slope: Samples,
    carriers: NDArray[np.uint8],
    scale: Reals,
    steady: Reals,
) -> tuple[Samples, Samples, Reals, float]:
    """For each antenna h, the response and the SNR; and the delay."""
    antennas, pairs = gain.shape
    h, snr = np.empty((antennas, carriers.size), np.complex64), np.empty(antennas, f32)
    middle = np.empty((antennas, USED_CARRIERS), np.complex64)
    delay, total = 0.0, TINY
    for antenna in range(antennas):
        values, energy = middle[antenna], f32(0)
        for row in range(len(carriers)):
            pair, out = row + TRAINING_PAIRS, h[antenna, row * DATA_CARRIERS :]
            time, common, factor = f32(pair - pairs / 2), gain[antenna, pair], scale[antenna, pair]
            for k in range(USED_CARRIERS):
                value = common * (response[antenna, k] + scaled(slope[antenna, k], time))
                values[k] = scaled(value, factor[k])
            for slot in range(DATA_CARRIERS):
                out[slot] = values[carriers[row, slot]]
        for k in range(USED_CARRIERS):
            values[k] = scaled(response[antenna, k] * gain[antenna, pairs // 2], steady[antenna, k])
            energy += power(values[k])
        snr[antenna] = energy / USED_CARRIERS
        delay, total = delay + float(energy) * mean_delay(values), total + float(energy)
    return h, middle, snr, delay / total

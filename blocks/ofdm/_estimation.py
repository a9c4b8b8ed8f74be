"""From a received grid to codewords with their channels, for one transmitter or two."""

import cmath
import math
from typing import Any, NamedTuple

import numpy as np
from numpy import float32 as f32
from numpy.typing import NDArray

from dstc.blocks.base import Samples, StationName, kernel
from dstc.blocks.ofdm._channel_fit import Fit, fit_channel
from dstc.blocks.ofdm._noise_map import noise_in_empty_bins, whitening
from dstc.blocks.ofdm._numerology import SHORT, USED_SHARE, Numerology
from dstc.blocks.ofdm._pilots import (
    TINY,
    TRAINING_PAIRS,
    Doubles,
    Pilots,
    Reals,
    pilots_of,
    scaled,
    turned,
)
from dstc.blocks.ofdm._sender_image import without_image
from dstc.blocks.ofdm._smoothing import mean_delay

_LEAST_SNR = 1e-3  # what silence is reported as
_MOST_FITS = 3  # a clean burst needs one
_SMALL = 0.025  # an error that a fit bears: 125 Hz at 5 MS/s on 64/16, or an image of -32 dB
# Where the fields of a `Fit` are in a row of numbers.
_STEP, _RELIABILITY, _, _SPREAD, _OUTRUN, _SPAN, _SPILL, _MOVED, _FIT_FIELDS = range(
    len(Fit._fields) + 1
)
_FIGURES = 8  # of a transmitter, before its antennas' SNRs


class ChannelEstimate(NamedTuple):
    """One transmitter as a burst shows it. Channels are in units of the noise's RMS.

    With several antennas the arrays have a leading axis, and each antenna has its own noise.
    Where interference hit, `h` is small; `response` and the SNRs hold between hits. The noise is
    all that the estimate leaves unexplained, so it includes what echoes and movement add.
    """

    h: Samples  # The gain for each codeword, as (N,).
    response: Samples  # The gain on each used carrier, in the middle of the burst.
    snr_db: float  # The SNR of all antennas combined.
    delay: float  # How many samples late the burst came.
    frequency: float  # The frequency error, in cycles per sample.
    antenna_snr_db: tuple[float, ...] = ()  # The SNRs apart. One that hears nothing has -30.
    # The SNR over the noise in the empty bins, where echoes leak a little.
    thermal_snr_db: float = math.nan
    doppler: float = 0.0  # The greatest shift of a Jakes spectrum as wide, in cycles per sample.
    echo_span: float = 0.0  # Samples from the first ray to the last, or 0 if not resolved.
    echo_share: float = 0.0  # The share of the noise that is its echoes beyond the prefix.
    # The share of the noise that is movement which a pair or the pilots miss.
    movement_share: float = 0.0


class Reception(NamedTuple):
    """One burst's codewords and channels, with the header's codewords first.

    They are scaled so that `y[n] = sum(path.h[n] * sent[n]) + noise` of unit variance.
    """

    y: Samples  # The received codewords, (N, 2) or (antennas, N, 2).
    paths: dict[StationName, ChannelEstimate]  # The channel of each transmitter.


def estimate(
    grid: Samples, stations: tuple[StationName, ...], numerology: Numerology = SHORT
) -> Reception:
    """Estimate the noise, and the channel of each of the transmitting `stations` separately.

    `grid` is from `demodulate`. An antenna with silence or non-finite samples has channels of zero.
    """
    return estimate_with_scale(grid, stations, numerology)[0]


def estimate_with_scale(
    grid: Samples, stations: tuple[StationName, ...], numerology: Numerology
) -> tuple[Reception, Reals]:
    """Also what the grid was multiplied by, as (antennas, pairs with the training's, carriers)."""
    grids, antennas = (grid[None], 0) if grid.ndim == 2 else (grid, slice(None))
    pilots = pilots_of(stations, grid.shape[-2], numerology)
    y, h, responses, figures, scale = _estimate(np.ascontiguousarray(grids), *pilots)
    paths = {}
    for user, row in enumerate(figures.tolist()):
        channel = h[user, antennas], responses[user, antennas]
        paths[stations[user]] = ChannelEstimate._make(
            (*channel, *row[:3], tuple(row[_FIGURES:]), *row[3:_FIGURES])
        )
    return Reception(y[antennas], paths), scale


@kernel
def _estimate(grid: Samples, *tables: Any) -> tuple[Samples, Samples, Samples, Doubles, Reals]:
    """y; for each transmitter h, the response, and the other fields in a row; and y's scale.

    A fit needs the noise and the frequency offsets, and only a fit shows those well. So it starts
    from the noise in the empty bins and no offset, and fits again while either has changed much.
    """
    pilots = Pilots(*tables)
    grid = _last_symbols(grid, 2 * pilots.along.shape[1])
    places, carriers, used = pilots.places, pilots.data_carriers, pilots.across.shape[1]
    users, (antennas, symbols, size) = len(pilots.sent), grid.shape
    weight, excess, floor, thermal = noise_in_empty_bins(grid, places)
    channels = np.empty((antennas, users, symbols // 2, used), np.complex64)
    signal, fits = np.empty((antennas, users, used), f32), np.zeros((users, _FIT_FIELDS))
    for _ in range(_MOST_FITS):
        leverage, step, change = _fit_all(grid, weight, pilots, channels, signal, fits)
        residue = _pilot_residue(grid, pilots, channels, step)
        if users == 1:
            grid, image = without_image(grid, residue, weight, places, channels)
            if image:
                residue, change = _pilot_residue(grid, pilots, channels, step), max(change, image)
        scale, steady, surprised = whitening(
            grid, channels, residue, leverage, places, excess, floor, weight
        )
        if not surprised and change < _SMALL:
            break
    h = np.empty((users, antennas, carriers.size), np.complex64)
    response = np.empty((users, antennas, used), np.complex64)
    figures = np.empty((users, _FIGURES + antennas))
    for user in range(users):
        for antenna in range(antennas):
            for k in range(used):
                middle = channels[antenna, user, symbols // 4, k]
                response[user, antenna, k] = scaled(middle, steady[antenna, k])
            _whiten_channel(channels[antenna, user], carriers, scale[antenna], h[user, antenna])
        symbol = size + pilots.late - pilots.early
        _describe(fits[user], signal, user, response[user], steady, thermal, symbol, figures[user])
    return _whitened_data(grid, carriers, scale, step), h, response, figures, scale


@kernel
def _last_symbols(grid: Samples, count: int) -> Samples:
    """With zeros for an antenna that had a bad sample, which DC removal has spread over all."""
    antennas, symbols, size = grid.shape
    if antennas == 1 and cmath.isfinite(grid[0, -count, 0]):
        return grid[0, symbols - count :].reshape(1, count, size)
    kept = np.empty((antennas, count, size), np.complex64)
    for antenna in range(antennas):
        is_finite = cmath.isfinite(grid[antenna, -count, 0])
        values, out = grid[antenna, symbols - count :].reshape(-1), kept[antenna].reshape(-1)
        for n in range(len(out)):
            out[n] = values[n] if is_finite else np.complex64(0)
    return kept


@kernel
def _fit_all(
    grid: Samples,
    weight: Reals,
    pilots: Pilots,
    channels: Samples,
    signal: Reals,
    fits: Doubles,
) -> tuple[Reals, float, float]:
    """Fit each transmitter's `channels` and `signal`, and renew its `Fit`, a row of `fits`.

    Returns their leverage; the mean of the steps by the transmitters' strengths, which is the one
    that the receiver undoes within a pair; and the largest change of a reliable step, beyond what
    its Doppler spread leaves open.
    """
    leverage = np.zeros((len(grid), 2), f32)
    change = weighted_steps = strengths = 0.0
    for user in range(len(fits)):
        before, other = fits[user, _STEP], fits[user - 1]
        # An absent transmitter's step is noise, and then this one's own stands in for it.
        other_step = before + other[_RELIABILITY] * (other[_STEP] - before)
        while True:
            steps, moved = (fits[user, _STEP], other_step), fits[user, _MOVED] > 0
            fit = fit_channel(grid, weight, pilots, user, steps, moved, channels, signal, leverage)
            for field in range(len(fit)):
                fits[user, field] = fit[field]
            if moved or not fit.moved:
                break
        change = max(change, fit.reliability * abs(fit.step - before) - 2 * fit.spread)
        weighted_steps += fit.strength * fit.step
        strengths += fit.strength
    return leverage, weighted_steps / strengths, change


@kernel
def _pilot_residue(grid: Samples, pilots: Pilots, channels: Samples, step: float) -> Samples:
    """What the `channels` leave of the two symbols of each pilot."""
    places, sent = pilots.places, pilots.sent
    residue, early = np.empty((len(grid), 2 * len(places)), np.complex64), turned(step / 4)
    for antenna in range(len(grid)):
        for n in range(len(places)):
            pair, k = places[n, 0], places[n, 1]
            first = grid[antenna, np.uintp(2 * pair), k] * early
            second = grid[antenna, np.uintp(2 * pair + 1), k] * early.conjugate()
            for user in range(len(sent)):
                h = channels[antenna, user, pair, k]
                first, second = first - h * sent[user, n, 0], second - h * sent[user, n, 1]
            residue[antenna, 2 * n], residue[antenna, 2 * n + 1] = first, second
    return residue


@kernel
def _whitened_data(
    grid: Samples, carriers: NDArray[np.uint16], scale: Reals, step: float
) -> Samples:
    (antennas, _, used), (rows, width) = scale.shape, carriers.shape
    y, early = np.empty((antennas, 2 * carriers.size), np.complex64), turned(step / 4)
    both = np.empty(2 * used, np.complex64)
    whole, out = both.view(np.complex128), y.view(np.complex128)  # a codeword is moved at once
    for antenna in range(antennas):
        for row in range(rows):
            pair = np.uintp(row + TRAINING_PAIRS)
            first, second = pair + pair, pair + pair + np.uintp(1)
            for k in range(used):
                factor = scaled(early, scale[antenna, pair, k])
                both[2 * k] = grid[antenna, first, k] * factor
                both[2 * k + 1] = grid[antenna, second, k] * factor.conjugate()
            for slot in range(width):
                out[antenna, np.uintp(row * width + slot)] = whole[carriers[row, slot]]
    return y.reshape(antennas, carriers.size, 2)


@kernel
def _whiten_channel(
    channel: Samples, carriers: NDArray[np.uint16], scale: Reals, h: Samples
) -> None:
    """This overwrites `channel`."""
    gains, factors = channel.reshape(-1), scale.reshape(-1)
    for n in range(len(gains)):
        gains[n] = scaled(gains[n], factors[n])
    whole, out = channel.view(np.uint64), h.view(np.uint64)  # I and Q are moved at once
    rows, width = carriers.shape
    for row in range(rows):
        for slot in range(width):
            out[np.uintp(row * width + slot)] = whole[row + TRAINING_PAIRS, carriers[row, slot]]


@kernel
def _describe(
    fit: Doubles,
    signal: Reals,
    user: int,
    response: Samples,
    steady: Reals,
    thermal: Reals,
    symbol: int,
    figures: Doubles,
) -> None:
    """Fill in the `figures` of a transmitter's estimate, in the order of its fields."""
    step, spread, outrun = fit[_STEP], fit[_SPREAD], fit[_OUTRUN]
    antennas, used = response.shape
    delay, total, over_thermal, best = 0.0, TINY, TINY, 0.0
    for antenna in range(antennas):
        energy = whitened = f32(0)
        for k in range(used):
            energy += signal[antenna, user, k]
            whitened += signal[antenna, user, k] * steady[antenna, k] * steady[antenna, k]
        snr = float(whitened) / used
        figures[_FIGURES + antenna] = _decibels(snr)
        delay, total, best = (
            delay + snr * mean_delay(response[antenna]),
            total + snr,
            max(best, snr),
        )
        over_thermal += energy / thermal[antenna] / used
    # Each symbol is a quarter of a pair from the pair's gain, and moves within its FFT window too.
    blur = spread**2 * (1 / 16 + (used / USED_SHARE / (2 * symbol)) ** 2 / 12)
    to_cycles = 1 / (2 * np.pi * 2 * symbol)
    figures[0], figures[1], figures[2] = _decibels(total), delay / total, step * to_cycles
    figures[3], figures[4] = _decibels(over_thermal), math.sqrt(2) * spread * to_cycles
    figures[5], figures[6] = fit[_SPAN], min(1.0, fit[_SPILL] * best)
    figures[7] = min(1.0, max(blur * best, outrun * (1 - total / over_thermal)))


@kernel
def _decibels(snr: float) -> float:
    return 10 * math.log10(max(snr, _LEAST_SNR))

"""From a received grid to codewords with their channels, for one transmitter or two."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dstc.blocks.base import Samples, StationName, inlined, kernel
from dstc.blocks.ofdm._channel_fit import ChannelFit, fit_channel
from dstc.blocks.ofdm._layout import layout_of
from dstc.blocks.ofdm._numerology import USED_CARRIERS

_NOISE_FLOOR = 1e-7  # of the received power: about what float32 resolves
_TINY = 1e-30
_LEAST_SNR = 1e-3  # what silence is reported as
# A carrier this many times noisier than the median has a spur on it, and counts for less.
_SPUR = 2.5


class ChannelEstimate(NamedTuple):
    """One transmitter as a burst shows it. Channels are in units of the noise's RMS.

    With several antennas the arrays have a leading axis, and each antenna has its own noise.
    """

    h: Samples  # (N,): for each codeword
    response: Samples  # (52,): in the middle of the burst
    snr_db: float  # of all antennas combined
    delay: float  # samples late
    frequency: float  # cycles per sample
    antenna_snr_db: tuple[float, ...] = ()  # -30 at one that hears nothing


class Reception(NamedTuple):
    """``y[n] = sum(path.h[n] * sent[n]) + noise`` of unit variance, header codewords first."""

    y: Samples  # (N, 2)
    paths: list[ChannelEstimate]


def estimate(grid: Samples, stations: tuple[StationName, ...]) -> Reception:
    """Estimate the noise, and the channel of each of the transmitting `stations` separately.

    Silence and non-finite samples give channels of zero.
    """
    if grid.ndim == 3:
        ys, paths = zip(*(estimate(antenna, stations) for antenna in grid), strict=True)
        return Reception(np.stack(ys), [_combined(user) for user in zip(*paths, strict=True)])
    y, h, responses, measures = _estimate(grid, *_known(stations, len(grid)))
    rows = enumerate(measures.tolist())
    return Reception(
        y, [ChannelEstimate(h[n], responses[n], *row, antenna_snr_db=(row[0],)) for n, row in rows]
    )


def _combined(antennas: tuple[ChannelEstimate, ...]) -> ChannelEstimate:
    h, response, snr_db, delay, frequency, _ = zip(*antennas, strict=True)
    snr = 10 ** (np.array(snr_db) / 10)
    means = np.average([delay, frequency], axis=1, weights=snr).tolist()
    total_db = 10 * math.log10(snr.sum())
    return ChannelEstimate(np.stack(h), np.stack(response), total_db, means[0], means[1], snr_db)


@lru_cache(maxsize=128)
def _known(
    stations: tuple[StationName, ...], symbols: int
) -> tuple[Samples, Samples, NDArray[np.uint8], NDArray[np.uint8]]:
    pairs = (symbols - len(layout_of(stations[0]).training)) // 2
    layouts = [layout_of(station, pairs) for station in stations]
    trainings = np.stack([layout.training for layout in layouts])
    pilots = np.stack([layout.pilots for layout in layouts])
    return trainings, pilots, layouts[0].pilot_carriers, layouts[0].data_carriers


@kernel
def _estimate(
    grid: Samples,
    trainings: Samples,
    pilots: Samples,
    pilot_carriers: NDArray[np.uint8],
    data_carriers: NDArray[np.uint8],
) -> tuple[Samples, Samples, Samples, NDArray[np.float64]]:
    users, training = trainings.shape[:2]
    if not np.isfinite(grid[0, 0]):  # DC removal has spread any bad sample over the whole grid
        grid = np.zeros_like(grid)
    unexplained, body = grid[:training].copy(), grid[training:]
    floor = _NOISE_FLOOR * _power(unexplained.ravel()) + _TINY
    trained = [_take_training(unexplained, trainings[user]) for user in range(users)]
    noise = _power(unexplained.ravel()) * training / (training - users) + floor
    fits = [
        fit_channel(trained[user], training, noise, body, pilot_carriers, pilots[user])
        for user in range(users)
    ]
    residual = _gather(body, pilot_carriers, np.ones(USED_CARRIERS, np.float32))
    for user in range(users):
        _take_pilots(residual, pilot_carriers, fits[user], pilots[user].reshape(-1, 2))
    scale = _inverse_noise_rms(residual, pilot_carriers.ravel(), floor)

    h = np.empty((users, data_carriers.size), np.complex64)
    responses, measures = np.empty((users, USED_CARRIERS), np.complex64), np.empty((users, 3))
    for user, fit in enumerate(fits):
        _channel_at(data_carriers, fit, scale, h[user])
        for k in range(USED_CARRIERS):
            responses[user, k] = fit.response[k] * scale[k] * fit.gain[len(fit.gain) // 2]
        measures[user, 0] = 10 * math.log10(max(_power(responses[user]), _LEAST_SNR))
        measures[user, 1], measures[user, 2] = fit.delay, fit.frequency
    return _gather(body, data_carriers, scale), h, responses, measures


@kernel
def _power(values: Samples) -> float:
    total = 0.0
    for value in values:
        total += value.real**2 + value.imag**2
    return total / len(values)


@kernel
def _take_pilots(
    received: Samples, carriers: NDArray[np.uint8], fit: ChannelFit, sent: Samples
) -> None:
    h = np.empty(len(sent), np.complex64)
    _channel_at(carriers, fit, np.ones(USED_CARRIERS, np.float32), h)
    for n in range(len(sent)):
        received[n, 0] -= h[n] * sent[n, 0]
        received[n, 1] -= h[n] * sent[n, 1]


@kernel
def _take_training(received: Samples, sent: Samples) -> Samples:
    """The raw response to the training `sent`, whose part is removed from `received`."""
    response = np.zeros(USED_CARRIERS, np.complex64)
    for symbol in range(len(sent)):
        for k in range(USED_CARRIERS):
            response[k] += received[symbol, k] * np.conj(sent[symbol, k]) * (1 / len(sent))
    for symbol in range(len(sent)):
        for k in range(USED_CARRIERS):
            received[symbol, k] -= response[k] * sent[symbol, k]
    return response


@kernel
def _inverse_noise_rms(
    residual: Samples, carriers: NDArray[np.uint8], floor: float
) -> NDArray[np.float32]:
    power, count = np.zeros(USED_CARRIERS), np.zeros(USED_CARRIERS)
    for n in range(len(carriers)):
        for symbol in range(2):
            power[carriers[n]] += residual[n, symbol].real ** 2 + residual[n, symbol].imag ** 2
        count[carriers[n]] += 2
    power /= count
    limit = _SPUR * _median(power)
    total, clean = 0.0, 0
    for k in range(USED_CARRIERS):
        if power[k] <= limit:
            total, clean = total + power[k], clean + 1
    scale = np.empty(USED_CARRIERS, np.float32)
    for k in range(USED_CARRIERS):
        scale[k] = 1 / math.sqrt((total / clean if power[k] <= limit else power[k]) + floor)
    return scale


@inlined
def _median(values: NDArray[np.float64]) -> float:
    """By counting, which for 52 values runs and compiles faster than a sort."""
    median = np.inf
    for value in values:
        not_above = 0
        for k in range(len(values)):
            not_above += values[k] <= value
        if 2 * not_above > len(values):
            median = min(median, value)
    return median


@inlined
def _scaled(value: np.complex64, factor: np.float32) -> complex:
    return complex(value.real * factor, value.imag * factor)


@kernel
def _gather(body: Samples, carriers: NDArray[np.uint8], scale: NDArray[np.float32]) -> Samples:
    pairs, width = carriers.shape
    codewords = np.empty((pairs, width, 2), np.complex64)
    for pair in range(pairs):
        first, second = body[2 * pair], body[2 * pair + 1]
        for slot in range(width):
            k = carriers[pair, slot]
            codewords[pair, slot, 0] = _scaled(first[k], scale[k])
            codewords[pair, slot, 1] = _scaled(second[k], scale[k])
    return codewords.reshape(-1, 2)


@kernel
def _channel_at(
    carriers: NDArray[np.uint8], fit: ChannelFit, scale: NDArray[np.float32], h: Samples
) -> None:
    pairs, width = carriers.shape
    response, slope = fit.response, fit.slope
    for pair in range(pairs):
        time, gain = np.float32(pair - pairs / 2), fit.gain[pair]
        for slot in range(width):
            k = carriers[pair, slot]
            value = gain * (response[k] + _scaled(slope[k], time))
            h[np.uintp(pair * width + slot)] = _scaled(value, scale[k])

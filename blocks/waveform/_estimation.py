"""From a received grid to codewords with their channels, for one transmitter or two."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dstc.blocks._jit import inlined, kernel
from dstc.blocks._types import Samples
from dstc.blocks.waveform._channel_fit import ChannelFit, fit_channel
from dstc.blocks.waveform._layout import BurstLayout
from dstc.blocks.waveform._numerology import USED_CARRIERS

_NOISE_FLOOR = 1e-7  # of the received power: about what float32 resolves
_TINY = 1e-30
# A carrier this many times noisier than the median has a spur on it, and counts for less.
_SPUR = 2.5


class Path(NamedTuple):
    """One transmitter as a burst shows it. Channels are in units of the noise's RMS."""

    h: Samples  # (N,): for each codeword
    response: Samples  # (52,): in the middle of the burst
    snr_db: float
    delay: float  # samples late
    frequency: float  # cycles per sample


class Reception(NamedTuple):
    """``y[n] = sum(path.h[n] * sent[n]) + noise`` of unit variance, header codewords first."""

    y: Samples  # (N, 2)
    paths: list[Path]


def estimate(grid: Samples, layouts: Sequence[BurstLayout]) -> Reception:
    """Estimate the noise, and the channel of each transmitter in `layouts` separately.

    Silence and non-finite samples give channels of zero.
    """
    training = len(layouts[0].training)
    if not np.isfinite(grid[0, 0]):  # DC removal has spread any bad sample over the whole grid
        grid = np.zeros_like(grid)
    unexplained = grid[:training].copy()
    floor = _NOISE_FLOOR * float(np.vdot(unexplained, unexplained).real) / unexplained.size + _TINY
    trained = [_take_training(unexplained, layout.training) for layout in layouts]
    freedom = (training - len(layouts)) * USED_CARRIERS
    noise = float(np.vdot(unexplained, unexplained).real) / freedom + floor
    fits = [fit_channel(grid, *known, noise) for known in zip(layouts, trained, strict=True)]

    body, carriers = grid[training:], layouts[0].pilot_carriers
    ones = np.ones(USED_CARRIERS, np.float32)
    residual = _gather(body, carriers, ones)
    for layout, fit in zip(layouts, fits, strict=True):
        h = _channel_at(carriers, fit.gain, fit.response, fit.slope, ones)
        residual -= h[:, None] * layout.pilots.reshape(-1, 2)
    scale = _inverse_noise_rms(residual, carriers.ravel(), floor)
    paths = [_path(fit, layouts[0].data_carriers, scale) for fit in fits]
    return Reception(_gather(body, layouts[0].data_carriers, scale), paths)


def _path(fit: ChannelFit, carriers: NDArray[np.uint8], scale: NDArray[np.float32]) -> Path:
    h = _channel_at(carriers, fit.gain, fit.response, fit.slope, scale)
    response = fit.response * scale * fit.gain[len(fit.gain) // 2]
    snr = float(np.vdot(response, response).real) / USED_CARRIERS
    return Path(h, response, 10 * math.log10(max(snr, 1e-3)), fit.delay, fit.frequency)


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
    carriers: NDArray[np.uint8],
    gain: Samples,
    response: Samples,
    slope: Samples,
    scale: NDArray[np.float32],
) -> Samples:
    pairs, width = carriers.shape
    h = np.empty((pairs, width), np.complex64)
    for pair in range(pairs):
        time, pair_gain = np.float32(pair - pairs / 2), gain[pair]
        for slot in range(width):
            k = carriers[pair, slot]
            h[pair, slot] = _scaled(pair_gain * (response[k] + _scaled(slope[k], time)), scale[k])
    return h.reshape(-1)

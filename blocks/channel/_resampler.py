"""Fractional delay, clock drift, multipath and carrier offset, as one time-varying filter."""

import functools
import math
from typing import TypeAlias

import numpy as np
from numpy import float32 as f32, uint64 as u64
from numpy.typing import NDArray

from dstc.blocks.base import kernel
from dstc.blocks.channel._noise import Planar
from dstc.blocks.ofdm import FFT_SIZE, USED_CARRIERS

Gains: TypeAlias = NDArray[np.complex64]  # (blocks, taps); a single row holds for every block

REACH = 10  # samples that the interpolator reads on either side
LONGEST_BLOCK = 128  # samples between two updates of the filter
_FRACTIONS = 2048  # tabulated delays to a sample
_GROUP = 4  # taps applied in one pass over a block
_LANES = 16  # of the widest registers
# In turns per sample. The spare carrier is room for a node's frequency pre-correction.
_BAND_EDGE = (USED_CARRIERS / 2 + 1) / FFT_SIZE
_LARGEST_STEP = 0.008  # radians between blocks; holding a phase for a block then errs by -53 dB


@functools.cache
def interpolators() -> NDArray[f32]:
    """Row r reads a signal at r / _FRACTIONS of a sample, with least squared error in the band."""
    offsets = np.arange(1 - REACH, REACH + 1)
    fractions = np.arange(_FRACTIONS + 1) / _FRACTIONS
    gram = np.sinc(2 * _BAND_EDGE * (offsets[:, None] - offsets))
    targets = np.sinc(2 * _BAND_EDGE * (offsets[:, None] - fractions))
    return np.ascontiguousarray(np.linalg.solve(gram, targets).T, f32)


def block_size(drift: float, doppler: float) -> int:
    """How long the filter may stand still, for `drift` samples and `doppler` turns per sample."""
    speed = 2 * math.pi * max(abs(drift) * _BAND_EDGE, doppler)
    block = LONGEST_BLOCK
    while block > 1 and block * speed > _LARGEST_STEP:
        block //= 2
    return block


def margin_for(taps: int) -> int:
    """How many zeros `resample` needs on each side of a burst to give all of its response."""
    return taps + 2 * REACH + 2 * LONGEST_BLOCK


@kernel
def resample(
    signal: Planar,
    position: float,
    ratio: float,
    table: NDArray[f32],
    gains: Gains,
    carrier: complex,
    ramp: Planar,
    block_turn: complex,
    output: Planar,
    first: int,
    count: int,
) -> None:
    """output[first + n] += carrier exp(j w n) sum over k of gains[k] signal(position + ratio n - k)

    for each n below `count` that falls in `output`. `ramp` is exp(j w n) over one block and
    `block_turn` is exp(j w block). Delay and gains are those of the middle of each block. `table`
    is `interpolators()`.
    """
    block, taps = ramp.shape[1], gains.shape[1]
    length = (taps + _GROUP - 1) // _GROUP * _GROUP
    span = (block + length - 2 + _LANES) // _LANES * _LANES
    weights = np.empty(2 * REACH, f32)
    fir_real, fir_imag = np.zeros(length, f32), np.zeros(length, f32)
    real, imag = np.empty(span, f32), np.empty(span, f32)
    sum_real, sum_imag = np.empty(block, f32), np.empty(block, f32)
    end = min(count, output.shape[1] - first)
    for index in range((end + block - 1) // block):
        begin, turn = index * block, carrier
        carrier *= block_turn
        low = max(-first - begin, 0)
        if low >= block:
            continue
        place = position + ratio * begin + (ratio - 1) * (block - 1) / 2
        whole = math.floor(place)
        row = u64((place - whole) * _FRACTIONS + 0.5)
        for n in range(2 * REACH):
            weights[n] = table[row, n]
        start = whole - taps - REACH + 2
        for n in range(span):
            i = q = f32(0)
            for k in range(2 * REACH):
                at = u64(start + n + k)  # unsigned, so that no check for a negative index is made
                i += weights[k] * signal[0, at]
                q += weights[k] * signal[1, at]
            real[n], imag[n] = i, q

        for tap in range(taps):
            gain = turn * gains[min(index, len(gains) - 1), taps - 1 - tap]
            fir_real[tap], fir_imag[tap] = gain.real, gain.imag
        for tap in range(0, length, _GROUP):
            for n in range(block):
                i, q = (sum_real[n], sum_imag[n]) if tap else (f32(0), f32(0))
                for k in range(_GROUP):
                    a, b, at = fir_real[u64(tap + k)], fir_imag[u64(tap + k)], u64(tap + k + n)
                    i += a * real[at] - b * imag[at]
                    q += a * imag[at] + b * real[at]
                sum_real[n], sum_imag[n] = i, q

        for n in range(min(block, end - begin) - low):
            held, at = u64(low + n), u64(first + begin + low + n)
            i, q, cosine, sine = sum_real[held], sum_imag[held], ramp[0, held], ramp[1, held]
            output[0, at] += i * cosine - q * sine
            output[1, at] += i * sine + q * cosine

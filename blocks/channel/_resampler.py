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
) -> None:
    """output[n] = carrier exp(j w n) sum over k of gains[k] signal(position + ratio n - k).

    `ramp` is exp(j w n) over one block and `block_turn` is exp(j w block). `output` holds whole
    blocks. Delay and gains are those of the middle of each block. `table` is `interpolators()`.
    """
    block, taps = ramp.shape[1], gains.shape[1]
    length = (2 * REACH + taps - 1 + _GROUP - 1) // _GROUP * _GROUP
    fir_real, fir_imag = np.empty(length, f32), np.empty(length, f32)
    sum_real, sum_imag = np.empty(block, f32), np.empty(block, f32)
    real, imag, out_real, out_imag = signal[0], signal[1], output[0], output[1]
    cosine, sine = ramp[0], ramp[1]
    for index in range(output.shape[1] // block):
        place = position + ratio * index * block + (ratio - 1) * (block - 1) / 2
        whole = math.floor(place)
        row = u64((place - whole) * _FRACTIONS + 0.5)
        for n in range(length):
            fir_real[n] = fir_imag[n] = 0
        for tap in range(taps):
            gain = np.complex64(carrier * gains[min(index, len(gains) - 1), taps - 1 - tap])
            for n in range(2 * REACH):
                fir_real[u64(tap + n)] += gain.real * table[row, n]
                fir_imag[u64(tap + n)] += gain.imag * table[row, n]
        carrier *= block_turn

        for n in range(block):
            sum_real[n] = sum_imag[n] = 0
        first = whole - taps - REACH + 2
        for tap in range(0, length, _GROUP):
            a0, a1, a2, a3 = fir_real[tap], fir_real[tap + 1], fir_real[tap + 2], fir_real[tap + 3]
            b0, b1, b2, b3 = fir_imag[tap], fir_imag[tap + 1], fir_imag[tap + 2], fir_imag[tap + 3]
            for n in range(block):
                at = u64(first + tap + n)  # unsigned, so that no check for a negative index is made
                i0, i1, i2, i3 = real[at], real[at + u64(1)], real[at + u64(2)], real[at + u64(3)]
                q0, q1, q2, q3 = imag[at], imag[at + u64(1)], imag[at + u64(2)], imag[at + u64(3)]
                sum_real[n] += (a0 * i0 + a1 * i1 + a2 * i2 + a3 * i3) - (
                    b0 * q0 + b1 * q1 + b2 * q2 + b3 * q3
                )
                sum_imag[n] += (a0 * q0 + a1 * q1 + a2 * q2 + a3 * q3) + (
                    b0 * i0 + b1 * i1 + b2 * i2 + b3 * i3
                )

        for n in range(block):
            at = u64(index * block + n)
            out_real[at] = sum_real[n] * cosine[n] - sum_imag[n] * sine[n]
            out_imag[at] = sum_real[n] * sine[n] + sum_imag[n] * cosine[n]

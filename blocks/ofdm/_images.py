"""IQ images: a mixer whose I and Q differ turns x into x + mu conj(x), a mirrored spectrum.

A receiver's own image is removed from its samples. A transmitter's is removed from the grid if it
sends alone and its mixer is on the receiver's frequency, as the relay's is for a locked node.
"""

import numpy as np
from numpy import float32 as f32
from numpy.typing import NDArray

from dstc.blocks.base import Samples, kernel
from dstc.blocks.ofdm._numerology import (
    DOWNLINK_HEADER_PAIRS,
    DOWNLINK_TRAINING,
    SYMBOL,
    USED_CARRIERS,
)
from dstc.blocks.ofdm._pilots import TINY, Places, Reals, power, scaled

_KEPT = 1 - 1 / 40_000  # of what was learnt, with each symbol: about 250 bursts are remembered
_SURE = 5.0  # times its variance, which an image's power must exceed
# Known symbols, and the pilots of a burst without a packet, are alike each time and would bias it.
_FIRST_PAYLOAD = DOWNLINK_TRAINING + 2 * DOWNLINK_HEADER_PAIRS
_FULL = 2.5  # a symbol within this factor of the training's energy is neither empty nor hit
_WORTHWHILE = 0.04  # of the noise: a weaker image of a transmitter is left alone
_ENOUGH = 256  # pilots, which leave an image 24 dB below the noise
_TINY = f32(TINY)


class ReceiverImage:
    """What one receiver has learnt of its mixers. Give the same one to each `demodulate`.

    What comes from the air has E[x^2] = 0, so mu = E[r^2] / (2 E[|r|^2]) for the samples r.
    One burst gives that to -42 dB, which is why it is remembered.
    """

    def __init__(self) -> None:
        self._sums = np.zeros((0, 4))

    def sums(self, antennas: int) -> NDArray[np.float64]:
        """For each antenna: the real and imaginary sum of r^2, its variance, and that of |r|^2."""
        if len(self._sums) != antennas:
            self._sums = np.zeros((antennas, 4))
        return self._sums


@kernel
def mixer_faults(parts: Reals, sums: NDArray[np.float64]) -> tuple[complex, complex]:
    """The DC and the mu of one antenna's interleaved I and Q. Adds to the `sums` of its image."""
    symbols = len(parts) // (2 * SYMBOL)
    moments, dc, total = np.empty((symbols, 5)), 0j, TINY
    for symbol in range(symbols):
        one = parts[2 * SYMBOL * symbol :]
        i = q = ii = qq = iq = f32(0)
        for n in range(SYMBOL):
            real, imag = one[2 * n], one[2 * n + 1]
            i, q = i + real, q + imag
            ii, qq, iq = ii + real * real, qq + imag * imag, iq + real * imag
        moments[symbol, 0], moments[symbol, 1] = i, q
        moments[symbol, 2], moments[symbol, 3], moments[symbol, 4] = ii - qq, 2 * iq, ii + qq
        if ii + qq != 0:  # a symbol counts by its quietness, which keeps interference out
            quietness = 1 / float(ii + qq)
            dc, total = dc + scaled(complex(i, q), quietness), total + SYMBOL * quietness
    dc = scaled(dc, 1 / total)
    training = 0.0
    for symbol in range(symbols):
        mean = complex(moments[symbol, 0], moments[symbol, 1])
        rest = mean + mean - scaled(dc, SYMBOL)
        square = complex(moments[symbol, 2], moments[symbol, 3]) - dc * rest
        energy = moments[symbol, 4] - (dc.conjugate() * rest).real
        if symbol == 1:
            training = energy
        if symbol >= _FIRST_PAYLOAD and training / _FULL < energy < training * _FULL:
            square = scaled(square, 1 / energy)
            sums[0], sums[1] = _KEPT * sums[0] + square.real, _KEPT * sums[1] + square.imag
            sums[2], sums[3] = _KEPT**2 * sums[2] + power(square), _KEPT * sums[3] + 1
    square = complex(sums[0], sums[1])
    trust = max(0.0, 1 - (_SURE * sums[2] / (power(square) + TINY)) ** 2)
    return dc, scaled(square, trust / (2 * sums[3] + TINY))


@kernel
def without_image(
    grid: Samples, residue: Samples, weight: Reals, places: Places, gain: Samples, response: Samples
) -> tuple[Samples, float]:
    """`grid` less the image that a lone transmitter's pilots show in their `residue`, and |mu|.

    The image on carrier k is mu h[k] conj(x[-k]), and x[-k] is about grid[-k] / h[-k]. So it is
    grid[-k], conjugated, times a `spin` for the pair and a factor `across` the carriers.
    """
    antennas, pairs = gain.shape
    spin = np.empty((antennas, pairs), np.complex64)
    across, last = np.empty((antennas, USED_CARRIERS), np.complex64), np.uintp(USED_CARRIERS - 1)
    matched, energy, misfit, count = np.complex64(0), _TINY, f32(0), 0
    for antenna in range(antennas):
        faded = _TINY  # a mirror below this tells little
        for k in range(USED_CARRIERS):
            faded += power(response[antenna, k]) * f32(0.02 / USED_CARRIERS)
        for k in range(USED_CARRIERS):
            mirror = response[antenna, USED_CARRIERS - 1 - k]
            inverse = f32(1) / (power(mirror) + faded)
            across[antenna, k] = scaled(response[antenna, k] * mirror, inverse)
        for pair in range(pairs):
            value = gain[antenna, pair]
            spin[antenna, pair] = scaled(value * value, f32(1) / (power(value) + _TINY))
        for n in range(len(places) if len(places) < _ENOUGH else _ENOUGH):
            pair, k = places[n, 0], places[n, 1]
            mirror = grid[antenna, np.uintp(2 * pair), last - k]
            image = spin[antenna, pair] * across[antenna, k] * mirror.conjugate()
            left, share = residue[antenna, 2 * n], weight[antenna, n]
            matched += scaled(left * image.conjugate(), share)
            energy, misfit = energy + share * power(image), misfit + share * power(left)
            count += 1
    mu = scaled(matched, f32(1) / energy)
    if not power(mu) * energy > misfit * (_WORTHWHILE + _SURE / count):
        return grid, 0.0
    cleaned = np.empty((len(grid), grid.shape[1], USED_CARRIERS), np.complex64)
    for antenna in range(len(grid)):
        for symbol in range(grid.shape[1]):
            factor, row = mu * spin[antenna, symbol // 2], grid[antenna, symbol]
            for k in range(USED_CARRIERS):
                image = factor * across[antenna, k] * row[USED_CARRIERS - 1 - k].conjugate()
                cleaned[antenna, symbol, k] = row[k] - image
    return cleaned, float(np.sqrt(power(mu)))

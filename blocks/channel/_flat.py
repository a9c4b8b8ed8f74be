"""The paper's channel: flat block fading and white noise, with no waveform."""

import math

import numpy as np
from numpy import float32 as f32

from dstc.blocks.base import InputError, Samples, kernel
from dstc.blocks.channel._models import Fading
from dstc.blocks.channel._noise import add_noise

_LOWEST_SNR_DB = -300.0  # keeps the noise inside float32


class FlatChannel:
    """y = sum of h x over the senders + CN(0, 10^(-snr_db / 10)), with one h to a codeword.

    Gains have unit mean power. The phase of the line of sight is uniform and drawn anew with each
    gain, or else 0. A gain without fading is its line of sight alone. Every call draws fresh
    values, which `key` and the earlier calls determine.
    """

    def __init__(self, fading: Fading, random_los_phase: bool, snr_db: float, key: int) -> None:
        if not snr_db >= _LOWEST_SNR_DB:
            raise InputError(f"the SNR is {snr_db} dB: give a number from {_LOWEST_SNR_DB:g} up")
        self._line_of_sight, self._scatter = fading.line_of_sight, fading.scatter
        self._turns = random_los_phase and self._line_of_sight > 0
        self._noise_var = math.pow(10.0, -snr_db / 10)
        self._key, self._drawn = key, 0

    def fades(self, count: int) -> Samples:
        """Independent gains (count,)."""
        gains = self._normals(count, self._scatter**2)
        if self._turns:
            _add_line_of_sight(gains, self._normals(count, 1.0), self._line_of_sight)
        elif self._line_of_sight:
            gains += self._line_of_sight
        return gains

    def receive(self, *senders: tuple[Samples, Samples]) -> Samples:
        """What is heard, (N, 2), of senders given as gains (N,) and codewords (N, 2)."""
        count = len(senders[0][0])
        heard = self._normals(2 * count, self._noise_var)
        for gains, codewords in senders:
            if gains.shape != (count,) or codewords.shape != (count, 2):
                raise InputError(
                    f"gains and codewords have shapes {gains.shape} and {codewords.shape}: "
                    f"give ({count},) and ({count}, 2)"
                )
            _add_faded(heard, gains, codewords.reshape(-1))
        return heard.reshape(count, 2)

    def _normals(self, count: int, variance: float) -> Samples:
        """CN(0, variance). All the parts are independent, so any two of them make a sample."""
        parts = np.zeros((2, count), f32)
        if variance:
            add_noise(parts, self._key, self._drawn, variance)
        self._drawn += count
        return parts.reshape(-1).view(np.complex64)


@kernel
def _add_line_of_sight(gains: Samples, bearings: Samples, amplitude: float) -> None:
    """Each line of sight takes the phase of its bearing, or 0 where that is zero."""
    for n in range(len(gains)):
        i, q = bearings[n].real, bearings[n].imag
        i = i if i * i + q * q > 0 else f32(1)
        scale = f32(amplitude) / np.sqrt(i * i + q * q)
        gains[n] += np.complex64(complex(scale * i, scale * q))


@kernel
def _add_faded(heard: Samples, gains: Samples, symbols: Samples) -> None:
    for n in range(len(gains)):
        gain = gains[n]
        first, second = gain * symbols[2 * n], gain * symbols[2 * n + 1]
        heard[2 * n] += first
        heard[2 * n + 1] += second

"""The paper's channel: flat block fading and white noise, with no waveform."""

import math

import numpy as np
from numpy import float32 as f32

from dstc.blocks._errors import InputError
from dstc.blocks._jit import kernel
from dstc.blocks._types import Samples
from dstc.blocks.channel._models import Fading
from dstc.blocks.channel._noise import Planar, add_noise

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
        scattered = self._normals(count, self._scatter**2)
        bearings = self._normals(count, 1.0 if self._turns else 0.0)
        return _add_line_of_sight(scattered, bearings, self._line_of_sight)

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
        return _interleave(heard).reshape(count, 2)

    def _normals(self, count: int, variance: float) -> Planar:
        values = np.zeros((2, count), f32)
        if variance:
            add_noise(values, self._key, self._drawn, variance)
        self._drawn += count
        return values


@kernel
def _add_line_of_sight(scattered: Planar, bearings: Planar, amplitude: float) -> Samples:
    """Each line of sight takes the phase of its bearing, or 0 where that is zero."""
    gains = np.empty(scattered.shape[1], np.complex64)
    parts = gains.view(f32)
    for n in range(len(gains)):
        i, q = bearings[0, n], bearings[1, n]
        i = i if i * i + q * q > 0 else f32(1)
        scale = f32(amplitude) / np.sqrt(i * i + q * q)
        parts[2 * n] = scattered[0, n] + scale * i
        parts[2 * n + 1] = scattered[1, n] + scale * q
    return gains


@kernel
def _add_faded(heard: Planar, gains: Samples, symbols: Samples) -> None:
    real, imag = heard[0], heard[1]
    for n in range(len(gains)):
        first, second = gains[n] * symbols[2 * n], gains[n] * symbols[2 * n + 1]
        real[2 * n] += first.real
        real[2 * n + 1] += second.real
        imag[2 * n] += first.imag
        imag[2 * n + 1] += second.imag


@kernel
def _interleave(planar: Planar) -> Samples:
    samples = np.empty(planar.shape[1], np.complex64)
    parts = samples.view(f32)
    for n in range(len(samples)):
        parts[2 * n], parts[2 * n + 1] = planar[0, n], planar[1, n]
    return samples

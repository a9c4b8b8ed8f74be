"""The gains of a path's taps, which lie one sample apart, or of its rays."""

import copy
import functools
import math
from typing import Self

import numpy as np
from numpy.typing import NDArray

from dstc.blocks.base import kernel
from dstc.blocks.channel._models import AirModel, Fading
from dstc.blocks.channel._noise import Planar, add_noise, random_key
from dstc.blocks.channel._taps import Taps
from dstc.blocks.ofdm import SHORT, Gains

_PROFILE_SPREADS = 7  # the length of a profile, by which an exponential has fallen 30 dB
_RAYS = 32  # sinusoids to a tap, of which one is kept for the line of sight

_Delays = tuple[float, ...] | None  # of each gain, in samples; None: 0, 1, 2 and so on


def power_profile(spread: float) -> NDArray[np.float64]:
    """Powers proportional to q**k that sum to 1, with an RMS delay of `spread` samples."""
    delays = np.arange(math.ceil(_PROFILE_SPREADS * spread) + 1)
    low, high = 0.0, 1.0
    for _ in range(50):
        decay = (low + high) / 2
        powers: NDArray[np.float64] = decay**delays / np.sum(decay**delays)
        too_wide = powers @ delays**2 - (powers @ delays) ** 2 > spread**2
        low, high = (low, decay) if too_wide else (decay, high)
    return powers


def make_taps(
    model: AirModel,
    profile: NDArray[np.float64],
    stream: np.random.Generator,
    fading: Fading | str | None = None,
    delays: _Delays = None,
    sight_shift: float | None = None,
) -> Taps:
    """The fading process of one path, which may have a `fading` of its own.

    `sight_shift` is the line of sight's share of the largest Doppler shift; by default it is drawn.
    """
    fading = Fading.parse(fading or model.fading)
    if fading.k_db is None:
        return FixedTaps(profile, stream, delays)
    if model.doppler_hz:
        doppler = model.doppler_hz / model.sample_rate
        return _JakesTaps(fading, profile, doppler, stream, sight_shift)
    return _BurstTaps(fading, profile, model.still, stream, delays)


def _phase_spread(correlation: float) -> float:
    """The deviation of a normal phase d for which E[exp(j d)] = correlation."""
    return math.sqrt(2 * math.log(1 / max(correlation, 1e-9)))


@functools.lru_cache(maxsize=16)
def _coherence(taps: int, delays: _Delays) -> NDArray[np.float64]:
    """The matrix C for which h* C h is the mean power gain of taps h over the used carriers."""
    carriers = np.arange(1, SHORT.used_carriers // 2 + 1) / SHORT.fft_size
    angles = 2 * np.pi * np.outer(delays or np.arange(taps), carriers)
    cosines, sines = np.cos(angles), np.sin(angles)
    return np.asarray((cosines @ cosines.T + sines @ sines.T) / carriers.size)


def _echoes(profile: NDArray[np.float64], phases: NDArray[np.float64], delays: _Delays) -> Gains:
    """Taps of the profile's powers, scaled to a mean power gain of 1 over the used carriers."""
    taps = np.sqrt(profile) * np.exp(1j * phases)
    taps /= math.sqrt(np.vdot(taps, _coherence(taps.size, delays) @ taps).real)
    return np.array([taps], np.complex64)


class FixedTaps:
    """Echoes at random phases that never change."""

    def __init__(
        self, profile: NDArray[np.float64], stream: np.random.Generator, delays: _Delays = None
    ) -> None:
        self._profile, self._phases = profile, stream.uniform(0, 2 * np.pi, profile.size)
        self._delays, self._gains = delays, _echoes(profile, self._phases, delays)

    def beside(self, correlation: float, stream: np.random.Generator) -> Self:
        other = copy.copy(self)
        other._phases = stream.normal(self._phases, _phase_spread(correlation))
        other._gains = _echoes(self._profile, other._phases, self._delays)
        return other

    def gains(self, burst_time: int, start: float, step: float, blocks: int) -> Gains:
        return self._gains


class _BurstTaps:
    """Drawn anew for each burst, or if `still` only once."""

    def __init__(
        self,
        fading: Fading,
        profile: NDArray[np.float64],
        still: bool,
        stream: np.random.Generator,
        delays: _Delays,
    ) -> None:
        self._profile, self._still, self._key = profile, still, random_key(stream)
        self._line_of_sight, self._delays = float(fading.line_of_sight), delays
        self._deviations = (fading.scatter * np.sqrt(profile)).astype(np.float32)
        self._second: tuple[int, float] | None = None  # a second antenna's key and correlation

    def beside(self, correlation: float, stream: np.random.Generator) -> Self:
        other = copy.copy(self)
        other._second = random_key(stream), correlation
        return other

    def gains(self, burst_time: int, start: float, step: float, blocks: int) -> Gains:
        time = 0 if self._still else burst_time
        parts = _draw(self._key, time, len(self._profile))
        if self._second:
            key, correlation = self._second
            own = _draw(key, time, len(self._profile))
            # Scatter is mixed. A ray keeps its strength, so only its phase can differ.
            rays = slice(0 if self._line_of_sight == 1 else -1, None)
            phases = np.arctan2(parts[1, rays], parts[0, rays])
            phases += math.sqrt(2) * _phase_spread(correlation) * own[0, rays]
            parts *= correlation
            parts += math.sqrt(1 - correlation**2) * own
            parts[:, rays] = np.cos(phases), np.sin(phases)
        if self._line_of_sight == 1:
            return _echoes(self._profile, np.arctan2(parts[1, :-1], parts[0, :-1]), self._delays)
        return _rician_taps(parts, self._deviations, self._line_of_sight)


@kernel
def _draw(key: int, time: int, taps: int) -> Planar:
    """One value for each tap, and a last that gives the line of sight its phase."""
    parts = np.zeros((2, taps + 1), np.float32)
    add_noise(parts, key, time * (taps + 1), 1.0)
    return parts


@kernel
def _rician_taps(draws: Planar, deviations: NDArray[np.float32], ray: float) -> Gains:
    gains = np.empty((1, len(deviations)), np.complex64)
    for tap in range(len(deviations)):
        gains[0, tap] = deviations[tap] * complex(draws[0, tap], draws[1, tap])
    phase = math.atan2(draws[1, -1], draws[0, -1])
    gains[0, 0] += complex(ray * math.cos(phase), ray * math.sin(phase))
    return gains


class _JakesTaps:
    """Sums of rays from evenly spread angles; `doppler` is in turns per sample."""

    def __init__(
        self,
        fading: Fading,
        profile: NDArray[np.float64],
        doppler: float,
        stream: np.random.Generator,
        sight_shift: float | None,
    ) -> None:
        # Half a circle holds every Doppler shift once, so no two rays of a tap beat slowly.
        angles = np.pi * (np.arange(_RAYS) - stream.random((profile.size, 1))) / (_RAYS - 1)
        angles[:, 0] = stream.uniform(0, np.pi, profile.size)
        if sight_shift is not None:
            angles[0, 0] = math.acos(sight_shift)
        self._speeds = 2 * np.pi * doppler * np.cos(angles)
        self._phases = stream.uniform(0, 2 * np.pi, angles.shape)
        self._amplitudes = np.zeros(angles.shape)
        if fading.scatter:
            self._amplitudes[:, 1:] = fading.scatter * np.sqrt(profile / (_RAYS - 1))[:, None]
            self._amplitudes[0, 0] = fading.line_of_sight
        else:
            self._amplitudes[:, 0] = np.sqrt(profile)

    def beside(self, correlation: float, stream: np.random.Generator) -> Self:
        other = copy.copy(self)
        other._phases = stream.normal(self._phases, _phase_spread(correlation))
        return other

    def gains(self, burst_time: int, start: float, step: float, blocks: int) -> Gains:
        gains = np.empty((blocks, len(self._speeds)), np.complex64)
        _sum_rays(self._amplitudes, self._phases, self._speeds, start, step, gains)
        return gains


@kernel
def _sum_rays(
    amplitudes: NDArray[np.float64],
    phases: NDArray[np.float64],
    speeds: NDArray[np.float64],
    start: float,
    step: float,
    gains: Gains,
) -> None:
    real, imag, cosine, sine = np.empty(_RAYS), np.empty(_RAYS), np.empty(_RAYS), np.empty(_RAYS)
    for tap in range(gains.shape[1]):
        for ray in range(_RAYS):
            phase, turn = phases[tap, ray] + speeds[tap, ray] * start, speeds[tap, ray] * step
            real[ray] = amplitudes[tap, ray] * math.cos(phase)
            imag[ray] = amplitudes[tap, ray] * math.sin(phase)
            cosine[ray], sine[ray] = math.cos(turn), math.sin(turn)
        for block in range(gains.shape[0]):
            total_real = total_imag = 0.0
            for ray in range(_RAYS):
                i, q = real[ray], imag[ray]
                total_real += i
                total_imag += q
                real[ray] = i * cosine[ray] - q * sine[ray]
                imag[ray] = i * sine[ray] + q * cosine[ray]
            gains[block, tap] = complex(total_real, total_imag)

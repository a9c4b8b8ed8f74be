"""The analogue faults of one radio, on transmit and on receive."""

import math
from collections.abc import Sequence

import numpy as np
from numpy import float32 as f32, uint64 as u64
from numpy.typing import NDArray

from dstc.blocks.base import Samples, kernel
from dstc.blocks.channel._models import AirModel, Antenna, FrontEnd
from dstc.blocks.channel._noise import Planar, add_noise, random_key, turn_by_phase_noise
from dstc.blocks.ofdm import CARRIER_AMPLITUDE, SHORT

NOMINAL_RMS = CARRIER_AMPLITUDE * math.sqrt(SHORT.used_carriers / SHORT.fft_size)
_STRETCH = 512  # samples; few such stretches hold a peak that clips


def _level(decibels: float) -> float:
    """The amplitude that lies `decibels` above a nominal burst's RMS."""
    return NOMINAL_RMS * math.pow(10, decibels / 20)


def _imbalance(faults: FrontEnd) -> NDArray[np.float64]:
    """The matrix that makes I + jQ into I + j g exp(j phi) Q, scaled to keep the power."""
    gain, phase = 10 ** (faults.iq_gain_db / 20), math.radians(faults.iq_phase_deg)
    matrix = np.array([[1, -gain * math.sin(phase)], [0, gain * math.cos(phase)]])
    return np.asarray(matrix * math.sqrt(2 / (1 + gain**2)))


def _mixer(matrix: NDArray[np.float64], dc_db: float | None, phase: float) -> NDArray[f32]:
    """(2, 3): what makes I and Q out of I, Q and 1."""
    offset = 0.0 if dc_db is None else _level(dc_db)
    column = [offset * math.cos(phase), offset * math.sin(phase)]
    return np.ascontiguousarray(np.column_stack([matrix, column]), f32)


def _direct_gain(mixer: NDArray[f32]) -> complex:
    (ii, iq, _), (qi, qq, _) = mixer.tolist()
    return complex(ii + qq, qi - iq) / 2


class Transceiver:
    """Transmit: corrupt start, IQ imbalance, DC, gain, amplifier, oscillator.

    Receive, for each antenna: the same oscillator, noise, IQ imbalance, DC, ADC.
    """

    def __init__(
        self,
        faults: FrontEnd,
        model: AirModel,
        stream: np.random.Generator,
        antennas: Sequence[Antenna] = (Antenna(),),
    ) -> None:
        noise_key, phase_key, start_key = (random_key(stream) for _ in range(3))
        self._noise_keys = [noise_key]
        self._noise_figures_db = [faults.noise_figure_db + each.noise_db for each in antennas]
        self.set_snr(model.snr_db)
        self._phase = phase_key, math.sqrt(2 * math.pi * faults.phase_noise_hz / model.sample_rate)
        self._start = start_key, round(faults.burst_start_us * model.sample_rate / 1e6)
        transmit_phase, *receive_phases = stream.uniform(0, 2 * math.pi, 1 + len(antennas))
        self._noise_keys += [random_key(stream) for _ in antennas[1:]]
        self._up_mixer = _mixer(_imbalance(faults), faults.dc_offset_db, transmit_phase)
        self._up_mixer *= 10 ** (faults.tx_gain_db / 20)
        self._down_mixers = [
            _mixer(_imbalance(faults).T, faults.dc_offset_db, phase) for phase in receive_phases
        ]
        clip_db, self._smoothness = faults.amplifier_clip_db, faults.amplifier_smoothness
        self._largest_envelope = math.inf if clip_db is None else _level(clip_db)
        levels = 0.0 if faults.adc_bits is None else 2.0 ** (faults.adc_bits - 1)
        self._adc = _level(faults.adc_clip_db), levels

    def set_snr(self, snr_db: float) -> None:
        self._noise_variances = [
            CARRIER_AMPLITUDE**2 * 10 ** ((figure_db - snr_db) / 10)
            for figure_db in self._noise_figures_db
        ]

    def oscillator(self, time: int) -> complex:
        """The phasor by which phase noise turns what is sent at `time`."""
        return complex(*self.phasors(time, 1)[:, 0])

    def phasors(self, time: int, count: int) -> Planar:
        """The same for `count` samples. What is received is turned back by them."""
        phasors, (key, deviation) = np.zeros((2, count), f32), self._phase
        phasors[0] = 1
        if deviation:
            turn_by_phase_noise(phasors, key, time, deviation)
        return phasors

    def mixed(self, burst: Samples) -> tuple[Planar, complex]:
        """What drives the amplifier, and the gain in that. The rest is image and DC."""
        i, q, offset = self._up_mixer.T[..., None]
        return i * burst.real + q * burst.imag + offset, _direct_gain(self._up_mixer)

    def thermal_noise(self, time: int, count: int, antenna: int) -> tuple[Planar, float]:
        """What `capture` adds from `time`, and its variance."""
        noise, variance = np.zeros((2, count), f32), self._noise_variances[antenna]
        add_noise(noise, self._noise_keys[antenna], time, variance)
        return noise, variance

    def receive_gain(self, samples: Samples, antenna: int) -> complex:
        """That of the mixer and the ADC as they gave `samples`. The rest is image and distortion.

        A limiter's gain for a Gaussian signal is the share of it that is not clipped.
        """
        (full_scale, levels), parts = self._adc, samples.view(f32)
        clipped = np.mean(np.abs(parts) > full_scale * (1 - 1.5 / levels)) if levels > 2 else 0
        return _direct_gain(self._down_mixers[antenna]) * (1 - float(clipped))

    def emit(self, time: int, burst: Samples, margin: int) -> Planar:
        """What leaves the antenna, between `margin` zeros. `burst` is as `as_samples` gives."""
        limit = math.inf if self._smoothness else self._largest_envelope
        signal = _emit(burst, time, margin, self._up_mixer, limit, *self._start, *self._phase)
        if self._smoothness:  # it keeps the phase, so it may as well follow the oscillator
            _compress(signal, self._largest_envelope, self._smoothness)
        return signal

    def capture(self, time: int, signal: Planar, samples: Samples, antenna: int = 0) -> None:
        """Fill `samples` with what the ADC makes of `signal` at the antenna, which is used up."""
        noise = self._noise_keys[antenna], self._noise_variances[antenna]
        mixer = self._down_mixers[antenna]
        _capture(signal, time, *self._phase, *noise, mixer, *self._adc, samples)


def _compress(signal: Planar, largest: float, p: float) -> None:
    """Rapp's curve, x / (1 + (|x| / largest)^2p)^(1 / 2p), in logarithms so that none overflows."""
    drive = f32(p) * np.log((signal[0] ** 2 + signal[1] ** 2) / f32(largest**2) + f32(1e-30))
    excess = np.maximum(drive, 0) + np.log(1 + np.exp(-np.minimum(np.abs(drive), 30)))
    signal *= np.exp(excess * f32(-0.5 / p))


@kernel
def all_finite(burst: Samples) -> bool:
    """Whether no sample has NaN or infinity in it."""
    parts, total = burst.view(f32), f32(0)
    for n in range(len(parts)):
        total += parts[n] * f32(0)
    return bool(total == 0)


@kernel
def _emit(
    burst: Samples,
    time: int,
    margin: int,
    mixer: NDArray[f32],
    limit: float,
    start_key: int,
    corrupt_samples: int,
    phase_key: int,
    deviation: float,
) -> Planar:
    count = burst.size
    signal = np.empty((2, count + 2 * margin), f32)
    for row in range(2):
        for n in range(margin):
            signal[row, n] = signal[row, margin + count + n] = 0
    junk = np.zeros((2, min(corrupt_samples, count)), f32)
    add_noise(junk, start_key, time, NOMINAL_RMS**2)
    start = np.empty(junk.size, f32)
    for n in range(junk.size):
        start[n] = junk[n & 1, n >> 1]
    _modulate(burst.view(f32), mixer, limit, signal, margin)
    _modulate(start, mixer, limit, signal, margin)
    if deviation:
        turn_by_phase_noise(signal, phase_key, time - margin, deviation)
    return signal


@kernel
def _capture(
    signal: Planar,
    time: int,
    phase_key: int,
    deviation: float,
    noise_key: int,
    variance: float,
    mixer: NDArray[f32],
    full_scale: float,
    levels: float,
    samples: Samples,
) -> None:
    if deviation:
        turn_by_phase_noise(signal, phase_key, time, -deviation)
    if variance:
        add_noise(signal, noise_key, time, variance)
    _demodulate(signal, mixer, full_scale, levels, samples.view(f32))


@kernel
def _modulate(
    pairs: NDArray[f32], mixer: NDArray[f32], largest: float, signal: Planar, margin: int
) -> None:
    ii, iq, i_offset = mixer[0, 0], mixer[0, 1], mixer[0, 2]
    qi, qq, q_offset = mixer[1, 0], mixer[1, 1], mixer[1, 2]
    real, imag, limit = signal[0, margin:], signal[1, margin:], f32(largest)
    for first in range(0, pairs.size // 2, _STRETCH):
        count, clips = min(_STRETCH, pairs.size // 2 - first), False
        for n in range(count):
            at = u64(first + n)
            i, q = pairs[at + at], pairs[at + at + u64(1)]
            finite = i * i + q * q < f32(np.inf)  # no DAC can send NaN or infinity
            i, q = (i if finite else f32(0)), (q if finite else f32(0))
            real[at], imag[at] = i, q = ii * i + iq * q + i_offset, qi * i + qq * q + q_offset
            clips |= i * i + q * q > limit * limit
        for n in range(count if clips else 0):
            at = u64(first + n)
            i, q = real[at], imag[at]
            envelope = np.sqrt(i * i + q * q)
            scale = limit / envelope if envelope > limit else f32(1)
            real[at], imag[at] = scale * i, scale * q


@kernel
def _demodulate(
    signal: Planar, mixer: NDArray[f32], full_scale: float, levels: float, pairs: NDArray[f32]
) -> None:
    """`levels` is the ADC's number of steps up to full scale, or 0 for no ADC."""
    ii, iq, i_offset = mixer[0, 0], mixer[0, 1], mixer[0, 2]
    qi, qq, q_offset = mixer[1, 0], mixer[1, 1], mixer[1, 2]
    real, imag = signal[0], signal[1]
    step, per_step = f32(full_scale / levels), f32(levels / full_scale)
    lowest, highest = f32(-levels), f32(levels - 1)
    for n in range(real.size):
        i, q = real[n], imag[n]
        i, q = ii * i + iq * q + i_offset, qi * i + qq * q + q_offset
        if levels:
            i, q = np.rint(i * per_step), np.rint(q * per_step)
            i, q = (i if i > lowest else lowest), (q if q > lowest else lowest)
            i, q = step * (i if i < highest else highest), step * (q if q < highest else highest)
        pairs[2 * n], pairs[2 * n + 1] = i, q

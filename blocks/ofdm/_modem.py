"""OFDM modulation and demodulation, with frequency and sample-clock correction built in."""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dstc.blocks.base import InputError, Samples, kernel, read_only, regular_array
from dstc.blocks.ofdm._fft import transform_rows
from dstc.blocks.ofdm._images import ReceiverImage, mixer_faults
from dstc.blocks.ofdm._numerology import (
    CARRIER_AMPLITUDE,
    DOWNLINK_TRAINING,
    PAD,
    SHORT,
    USED_SHARE,
    Numerology,
)
from dstc.blocks.ofdm._pilots import Reals, scaled

_PEAK = np.float32(0.99)  # of I and Q: several drivers wrap around at 1.0


class Offsets(NamedTuple):
    """How the relay's time and frequency look to a station's radio."""

    frequency: float = 0.0  # cycles per sample
    delay: float = 0.0  # samples, at the first symbol; a fraction of the prefix
    drift: float = 0.0  # samples of extra delay per sample


ALIGNED = Offsets()


def modulate(grid: Samples, offsets: Offsets = ALIGNED, numerology: Numerology = SHORT) -> Samples:
    """The burst for a grid (symbols, used carriers), with `offsets`, between two pads of zeros."""
    return _modulate(grid, *numerology, *map(float, offsets))


@kernel
def _modulate(
    grid: Samples, size: int, prefix: int, frequency: float, delay: float, drift: float
) -> Samples:
    rows = _spread(grid, size, delay, drift * (size + prefix))
    transform_rows(rows)  # between two conjugations, it is the inverse DFT
    return _add_prefixes(rows, prefix, frequency)


def duty(burst: Samples, cycle_length: int) -> float:
    """The burst's energy, over that of sending on every used carrier for a whole cycle."""
    return _energy(burst) / (CARRIER_AMPLITUDE**2 * USED_SHARE * cycle_length)


@kernel
def _energy(samples: Samples) -> float:
    parts, total = samples.view(np.float32), np.float32(0)
    for n in range(len(parts)):
        total += parts[n] * parts[n]
    return float(total)


def demodulate(
    samples: Samples,
    offsets: Offsets = ALIGNED,
    image: ReceiverImage | None = None,
    numerology: Numerology = SHORT,
) -> Samples:
    """The grid of the symbols that start at `samples[0]`, less `offsets`, DC and the IQ `image`.

    It is (symbols, FFT size): the used carriers, the empty bins at the band's edges, and DC.
    With a leading axis of antennas, the grid has it too.
    """
    heard = read_only(np.ascontiguousarray(samples, np.complex64).reshape(-1, samples.shape[-1]))
    sums = (image or ReceiverImage()).sums(len(heard))
    grid = _demodulate(heard, sums, image is not None, *_sizes(numerology), *map(float, offsets))
    return grid if samples.ndim > 1 else grid[0]


@cache
def _sizes(numerology: Numerology) -> tuple[int, ...]:
    first_payload = DOWNLINK_TRAINING + 2 * numerology.downlink_header_pairs
    return *numerology, numerology.used_carriers, numerology.early, first_payload


@kernel
def _demodulate(
    heard: Samples,
    sums: NDArray[np.float64],
    mirrored: bool,
    size: int,
    prefix: int,
    carriers: int,
    early: int,
    first_payload: int,
    frequency: float,
    delay: float,
    drift: float,
) -> Samples:
    symbol = size + prefix
    grid = np.empty((len(heard), heard.shape[1] // symbol, size), np.complex64)
    for antenna in range(len(heard)):
        parts, rows = heard[antenna].view(np.float32), grid[antenna]
        dc, mu = mixer_faults(parts, symbol, first_payload, sums[antenna])
        windows, mu = parts[2 * (prefix - early) :], mu if mirrored else 0j
        _strip_prefixes(windows, symbol, carriers, dc, mu, frequency, rows)
        transform_rows(rows)
        _collect(rows, carriers, delay + early, drift * symbol)
    return grid


@kernel
def delay_ramp(delay: float, scale: float, carriers: int) -> Samples:
    """The response of that many used `carriers` to a `delay` in samples, times `scale`."""
    ramp, half = np.empty(carriers, np.complex64), carriers // 2
    phasor, step = complex(scale), np.exp(-2j * np.pi / round(carriers / USED_SHARE) * delay)
    for k in range(half):
        phasor *= step
        ramp[half + k], ramp[half - 1 - k] = phasor, phasor.conjugate()
    return ramp


@kernel
def _spread(grid: Samples, size: int, delay: float, drift: float) -> Samples:
    """Conjugate spectra. `drift` is the delay that each symbol adds."""
    (symbols, carriers), half = grid.shape, grid.shape[1] // 2
    ramp = delay_ramp(delay, CARRIER_AMPLITUDE / np.sqrt(size), carriers)
    step, upper_ramp = delay_ramp(drift, 1.0, carriers), ramp[half:]
    spectra = np.zeros((symbols, size), np.complex64)
    for symbol in range(symbols):
        lower, below = grid[symbol], spectra[symbol, size - half :]
        upper, above = grid[symbol, half:], spectra[symbol, 1:]
        for k in range(half):
            below[k] = (lower[k] * ramp[k]).conjugate()
        for k in range(half):
            above[k] = (upper[k] * upper_ramp[k]).conjugate()
        for k in range(carriers if drift else 0):
            ramp[k] *= step[k]
    return spectra


@kernel
def _collect(spectra: Samples, carriers: int, delay: float, drift: float) -> None:
    """Undo the delay, and move DC from among the used carriers to the end."""
    ramp, step = delay_ramp(-delay, 1.0, carriers), delay_ramp(-drift, 1.0, carriers)
    for symbol in range(len(spectra)):
        row = spectra[symbol]
        upper = row[carriers // 2 :]
        dc = upper[0]
        for k in range(len(upper) - 1):
            upper[k] = upper[k + 1]
        upper[-1] = dc
        for k in range(carriers):
            row[k] *= ramp[k]
        for k in range(carriers if drift else 0):
            ramp[k] *= step[k]


@kernel
def phasors(frequency: float, count: int) -> Samples:
    """exp(2j pi frequency n), for n from 0."""
    values = np.empty(count, np.complex64)
    phasor, step = 1 + 0j, np.exp(2j * np.pi * frequency)
    for n in range(count):
        values[n] = phasor
        phasor *= step
    return values


@kernel
def _add_prefixes(bodies: Samples, prefix: int, frequency: float) -> Samples:
    (symbols, size), length = bodies.shape, bodies.shape[1] + prefix
    burst = np.empty(symbols * length + 2 * PAD, np.complex64)
    for n in range(PAD):
        burst[n] = burst[len(burst) - PAD + n] = 0
    within, between = phasors(frequency, length), phasors(frequency * length, symbols)
    within_body = within[prefix:]
    for symbol in range(symbols):
        start, phase = PAD + symbol * length, between[symbol]
        head, rest = burst[start:], burst[start + prefix :]
        body, tail = bodies[symbol], bodies[symbol, size - prefix :]
        if frequency:
            for n in range(prefix):
                head[n] = tail[n].conjugate() * within[n] * phase
            for n in range(size):
                rest[n] = body[n].conjugate() * within_body[n] * phase
        else:  # the relay's bursts
            for n in range(prefix):
                head[n] = tail[n].conjugate()
            for n in range(size):
                rest[n] = body[n].conjugate()
    parts = burst.view(np.float32)
    for n in range(len(parts)):
        parts[n] = min(max(parts[n], -_PEAK), _PEAK)
    return burst


@kernel
def _strip_prefixes(
    parts: Reals,
    length: int,
    carriers: int,
    dc: complex,
    mu: complex,
    frequency: float,
    bodies: Samples,
) -> None:
    """The windows start `length` samples apart.

    They are also scaled, and shifted so that the lowest used carrier falls on bin 0.
    """
    symbols, size = bodies.shape
    within = phasors(carriers // 2 / size - frequency, size)
    between = phasors(-frequency * length, symbols)
    offset, mirrored = np.complex64(dc), np.complex64(mu)
    for symbol in range(symbols):
        window = parts[2 * symbol * length :]
        turn = scaled(between[symbol], np.float32(1 / (CARRIER_AMPLITUDE * np.sqrt(size))))
        for n in range(size):
            sample = complex(window[2 * n], window[2 * n + 1]) - offset
            bodies[symbol, n] = (sample - mirrored * sample.conjugate()) * within[n] * turn


def burst_window(samples: ArrayLike, start: int, length: int | None) -> Samples:
    """`length` of each antenna's `samples` from `start`, or all, as contiguous complex64."""
    array = samples if type(samples) is np.ndarray else regular_array("samples", samples)
    end = start + (length or 1)
    if not (
        0 < array.ndim < 3 and array.size and array.shape[-1] >= end and array.dtype.kind in "cf"
    ):
        raise InputError(
            f"samples has shape {array.shape} and type {array.dtype}: give at least "
            f"{end} complex samples an antenna, from the first symbol of the burst"
        )
    window = array[..., start : length and end] if start or length else array
    return np.ascontiguousarray(window, np.complex64)

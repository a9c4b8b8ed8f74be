"""Finding the link in samples whose centre and rate are unknown. No live station has to."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from dstc.blocks.base import Samples, StationName, kernel
from dstc.blocks.ofdm import FFT_SIZE, PAD, SYMBOL, UPLINK_TRAINING, layout_of, modulate
from dstc.blocks.radio.recording._tuner import OCCUPIED_BAND

TRAINING = UPLINK_TRAINING * SYMBOL  # samples; a downlink's first four symbols serve as well
_LEAST_REPETITION = 0.25  # snr / (1 + snr), so -5 dB
_LEAST_MATCH = 0.08  # of the energy; noise passes with probability 1e-11 at each lag and frequency
_MOST_CANDIDATES = 12  # four to a burst, and a cycle of tdma has three bursts
_SLACK = 24  # samples between where the repetition peaks and where the training starts
_FREQUENCIES = 1024  # that the matched filter tries
_TINY = 1e-30


class Training(NamedTuple):
    start: int
    station: StationName
    frequency: float  # cycles per sample
    match: float  # the share of the energy there that it explains


def find_trainings(samples: Samples, stations: Sequence[StationName]) -> list[Training]:
    """Where bursts of `stations` may start, in order, at any frequency. Only a header is proof.

    Repeated symbols name a few places, and a bank of matched filters examines each.
    """
    rows = np.atleast_2d(samples)
    rows = np.pad(rows - rows.mean(axis=1, keepdims=True), [(0, 0), (_SLACK, _SLACK)])
    if rows.shape[1] < TRAINING + 2 * _SLACK + 1:
        return []
    scores = np.max([_repetition(row) for row in rows], axis=0)
    found = []
    for _ in range(_MOST_CANDIDATES):
        place = int(scores.argmax())
        if not scores[place] > _LEAST_REPETITION:
            break
        scores[max(0, place - 2 * _SLACK) : place + 2 * _SLACK] = 0
        first = max(0, place - _SLACK)
        near = rows[:, first : place + _SLACK + TRAINING]
        found += [_match(near, first - _SLACK, station) for station in stations]
    # A training also matches itself in part a few symbols off.
    return sorted(
        one
        for one in found
        if one.match > _LEAST_MATCH
        and not any(o.match > one.match and abs(o.start - one.start) < TRAINING for o in found)
    )


@kernel
def _repetition(samples: Samples) -> NDArray[np.float64]:
    """How alike symbols 1 and 4, and 2 and 3, are from each place: 1 for any mix of trainings.

    A tone is as alike at any other distance, which is taken off.
    """
    count = len(samples) - TRAINING
    sums = np.zeros((3, count + 2 * SYMBOL + 1), np.complex128)
    for row, lag in enumerate((3 * SYMBOL, SYMBOL, SYMBOL + SYMBOL // 2)):
        for n in range(min(count + 2 * SYMBOL, len(samples) - lag)):
            sums[row, n + 1] = sums[row, n] + samples[n + lag] * np.conj(samples[n])
    energy_to = np.zeros(len(samples) + 1)
    for n in range(len(samples)):
        energy_to[n + 1] = energy_to[n] + samples[n].real ** 2 + samples[n].imag ** 2
    scores, floor = np.empty(count), 1e-12 * energy_to[-1] + _TINY
    for n in range(count):
        outer = sums[0, n + SYMBOL] - sums[0, n]
        inner = sums[1, n + 2 * SYMBOL] - sums[1, n + SYMBOL]
        tone = sums[2, n + 2 * SYMBOL] - sums[2, n]
        alike = np.sqrt(outer.real**2 + outer.imag**2) + np.sqrt(inner.real**2 + inner.imag**2)
        alike -= np.sqrt(tone.real**2 + tone.imag**2) / 2
        scores[n] = 2 * alike / (energy_to[n + TRAINING] - energy_to[n] + floor)
    return scores


@cache
def _conjugate_training(station: StationName) -> Samples:
    known = modulate(layout_of(station).training)[PAD : PAD + TRAINING]
    unit: Samples = (known.conj() / np.linalg.norm(known)).astype(np.complex64)
    return unit


def _match(rows: Samples, first: int, station: StationName) -> Training:
    """The best lag and frequency of the training in `rows`, which start at the sample `first`."""
    rows = rows / (np.linalg.norm(rows, axis=1, keepdims=True) + np.float32(_TINY))
    windows = sliding_window_view(rows, TRAINING, axis=1)
    spectra = scipy.fft.fft(windows * _conjugate_training(station), _FREQUENCIES)
    power = (spectra.real**2 + spectra.imag**2).sum(axis=0)
    lag, peak = divmod(int(power.argmax()), _FREQUENCIES)
    frequency = (_refined(power[lag], peak) / _FREQUENCIES + 0.5) % 1 - 0.5
    return Training(first + lag, station, frequency, float(power[lag, peak]))


def _refined(values: NDArray[np.floating], peak: int) -> float:
    """The top of the parabola through `peak` and its neighbours."""
    before, at, after = values.take([peak - 1, peak, peak + 1], mode="wrap").tolist()
    return peak + float((after - before) / (2 * (2 * at - before - after) + _TINY))


def find_centre(samples: Samples, ratio: float) -> float:
    """The frequency, in cycles per sample, at which a link at 1 / `ratio` of the rate fits best."""
    bins = 32 * round(ratio + 0.5)
    blocks = samples[: len(samples) // bins * bins].reshape(-1, bins)
    levels = np.log((abs(scipy.fft.fft(blocks * np.hanning(bins))) ** 2).mean(axis=0) + _TINY)
    band = abs(scipy.fft.fftfreq(bins)) < OCCUPIED_BAND / ratio / 2
    fit = scipy.fft.ifft(scipy.fft.fft(levels) * scipy.fft.fft(band)).real
    return float(scipy.fft.fftfreq(bins)[fit.argmax()])


def find_ratio(samples: Samples, most: float) -> float | None:
    """How many `samples` there are to one of the link's, from the lag of its cyclic prefixes."""
    power = abs(scipy.fft.fft(samples.astype(np.complex128))) ** 2
    likeness = abs(scipy.fft.ifft(np.minimum(power, 4 * np.quantile(power, 0.995))))  # no spurs
    own_width = int((likeness < 0.3 * likeness[0]).argmax())
    first = max(FFT_SIZE // 2, 24 * own_width)
    lags = likeness[first : min(round(most * FFT_SIZE), len(samples) // 2)]
    if not len(lags) or not lags.max() > 8 * np.median(lags):
        return None
    return _refined(likeness, first + int(lags.argmax())) / FFT_SIZE

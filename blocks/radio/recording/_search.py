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
_LEAST_REPETITION = 0.3  # snr / (1 + snr), so -4 dB
_LEAST_MATCH = 0.08  # of the energy; noise passes with probability 1e-11 at each lag and frequency
_MOST_CANDIDATES = 24  # four to a burst, in two cycles of tdma
_SLACK = 24  # samples between where the repetition peaks and where the training starts
_FREQUENCIES, _FINE_FREQUENCIES = 512, 2048  # that the filter tries at every lag, and at the best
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
    found, left = [], scores.copy()
    for _ in range(_MOST_CANDIDATES):
        place = int(left.argmax())
        if not left[place] > _LEAST_REPETITION:
            break
        left[max(0, place - 2 * _SLACK) : place + 2 * _SLACK] = 0
        first = max(0, place - _SLACK)
        if scores[place] == scores[first : place + _SLACK].max():  # not the flank of an earlier one
            near = rows[:, first : place + _SLACK + TRAINING]
            near = near / (np.linalg.norm(near, axis=1, keepdims=True) + np.float32(_TINY))
            windows = sliding_window_view(near, TRAINING, axis=1)
            found += [_match(windows, first - _SLACK, station) for station in stations]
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


def _match(windows: Samples, first: int, station: StationName) -> Training:
    """The best lag and frequency in (antenna, lag, sample) `windows`, whose lag 0 is `first`."""
    despread = windows * _conjugate_training(station)
    lag = int(_power_spectrum(despread, _FREQUENCIES).argmax()) // _FREQUENCIES
    power = _power_spectrum(despread[:, lag], _FINE_FREQUENCIES)
    peak = int(power.argmax())
    frequency = (_refined(power, peak) / _FINE_FREQUENCIES + 0.5) % 1 - 0.5
    return Training(first + lag, station, frequency, float(power[peak]))


def _power_spectrum(antennas: Samples, size: int) -> NDArray[np.float32]:
    power: NDArray[np.float32] = (abs(scipy.fft.fft(antennas, size)) ** 2).sum(axis=0)
    return power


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
    power = abs(scipy.fft.fft(samples, scipy.fft.next_fast_len(len(samples)))) ** 2
    spur = 4 * np.quantile(power[::7], 0.995)
    likeness = abs(scipy.fft.rfft(np.minimum(power, spur)))
    own_width = int((likeness < 0.3 * likeness[0]).argmax())
    first = max(FFT_SIZE // 2, 24 * own_width)
    lags = likeness[first : min(round(most * FFT_SIZE), len(samples) // 2)]
    if not len(lags) or not lags.max() > 8 * np.median(lags):
        return None
    return _refined(likeness, first + int(lags.argmax())) / FFT_SIZE

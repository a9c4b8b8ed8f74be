"""Predicting which rates a path will carry: an inner loop on quality, an outer one on outcomes."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dstc.blocks.base import Samples
from dstc.blocks.framing import RATES, Rate
from dstc.blocks.link._forecast import Vector as Vector

CODED_RATES = tuple(rate for rate in RATES if rate.fec != "none")
# The quality in dB at which half of the packets are lost, by modulation and code rate.
# `benchmarks/tune.py rates` remakes these, with the packets of `fastest` and known gains.
_ALONE_DB = (  # in white noise
    (-1.9, 0.2, 1.2, 2.4),
    (1.3, 3.3, 4.3, 5.5),
    (4.5, 7.1, 8.4, 9.9),
    (6.7, 9.2, 10.5, 11.9),
    (11.2, 14.3, 15.9, 17.5),
    (15.5, 19.2, 21.1, 23.0),
)
# For a shared slot, which has no 256-QAM: `searched` and `TunedDetector` in flat Rician fading
# with K = 10 dB. The outer loop corrects them for another code, detector or channel.
_SHARED_DB = (
    (-2.0, -0.3, 0.5, 1.4),
    (1.8, 3.7, 4.3, 5.3),
    (5.8, 7.7, 8.3, 9.0),
    (9.5, 10.9, 11.5, 12.3),
    (17.1, 18.2, 18.7, 19.3),
)
_TWO_ANTENNAS_DB = (  # in the worst of ten fades, which is where a link loses packets
    (-1.9, 0.0, 1.0, 1.8),
    (1.4, 3.5, 4.4, 5.4),
    (4.8, 7.1, 8.0, 8.8),
    (8.3, 10.2, 11.2, 12.1),
    (13.5, 16.3, 17.3, 18.1),
)
_WIDTH_DB = 0.25  # of the logistic curve from all lost to all decoded
# An outcome moves its rate's threshold by this much times the surprise, and further in a run of
# like surprises: one loss is chance, but several mean that the threshold is far off.
_STEP_DB, _RUN_MEMORY = 0.06, 0.9
_SHARED_WITH_FASTER = 0.6  # of a correction, since faster rates fail for the same causes
_FORGOTTEN_DB = 0.001  # of each correction at each outcome, so that a shunned rate is tried again

_LOWEST_DB = -10.0


def quality_db(response: Samples) -> float:
    """The SNR of a flat channel with the capacity of `response`, ([antennas,] carriers)."""
    return _equivalent_db(_capacity(1 + _energy(response)))


def shared_qualities_db(a: Samples, b: Samples) -> tuple[float, float]:
    """The same for each of two nodes that send at once, at one rate.

    A node is decoded with the other taken as noise, or else after it: each is then held to its
    own capacity, and to half of their sum.
    """
    one, other = 1 + _energy(a), 1 + _energy(b)
    overlap = np.abs(_over_antennas(a.conj() * b).astype(np.complex128)) ** 2
    both = _capacity(np.maximum(one * other - overlap, one + other - 1))  # det(I + H* H)
    first, second = _capacity(one), _capacity(other)
    return (
        _equivalent_db(max(min(first, both / 2), both - second)),
        _equivalent_db(max(min(second, both / 2), both - first)),
    )


def _over_antennas(values: NDArray[Any]) -> NDArray[Any]:
    return values if values.ndim == 1 else np.add.reduce(values)


def _energy(response: Samples) -> Vector:
    return _over_antennas(np.square(np.abs(response), dtype=np.float64))


def _capacity(one_plus_snr: Vector) -> float:
    """In nats."""
    return float(np.add.reduce(np.log(one_plus_snr))) / len(one_plus_snr)


def _equivalent_db(capacity: float) -> float:
    snr = math.expm1(capacity)
    return max(10 * math.log10(snr), _LOWEST_DB) if snr > 0 else _LOWEST_DB


class LossModel:
    """The chance that a packet is decoded, at each of CODED_RATES, given the channel's quality.

    A `shared` slot has no chance at the densest rates, which are for a station that sends alone.
    What it needs at the others depends on the relay's `antennas`.
    """

    def __init__(self, shared: bool = False, antennas: int = 1) -> None:
        together = _SHARED_DB if antennas == 1 else _TWO_ANTENNAS_DB
        self._expected = np.ravel(together if shared else _ALONE_DB)
        self._corrections = np.zeros(len(self._expected))
        self._runs = np.zeros(len(self._expected))

    def success(self, qualities_db: Vector) -> Vector:
        """The mean over equally likely qualities."""
        thresholds = (self._expected + self._corrections).astype(np.float32)  # for a quick tanh
        margins = qualities_db.astype(np.float32) - thresholds[:, None]
        slopes, chances = np.tanh(margins * (0.5 / _WIDTH_DB)), np.zeros(len(CODED_RATES))
        chances[: len(slopes)] = 0.5 + slopes.sum(axis=1) * (0.5 / slopes.shape[1])
        return chances

    def learn(self, rate: Rate, quality: float, decoded: bool) -> None:
        if rate not in CODED_RATES:
            return
        index, corrections = CODED_RATES.index(rate), self._corrections
        margin = quality - self._expected[index] - corrections[index]
        surprise = 0.5 + 0.5 * math.tanh(0.5 * margin / _WIDTH_DB) - decoded
        self._runs[index] = _RUN_MEMORY * self._runs[index] + surprise
        step = _STEP_DB * (1 + self._runs[index] ** 2 / 2)
        corrections[self._expected > self._expected[index]] += _SHARED_WITH_FASTER * step * surprise
        corrections[index] += step * surprise
        corrections -= np.minimum(np.maximum(corrections, -_FORGOTTEN_DB), _FORGOTTEN_DB)

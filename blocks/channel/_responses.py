"""The echoes that explain a frequency response."""

import functools
import logging
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dstc.blocks.base import InputError, Samples
from dstc.blocks.channel._taps import LEAD
from dstc.blocks.ofdm import OCCUPIED_BAND, REACH, SHORT, Numerology

_log = logging.getLogger(__name__)

_Reals = NDArray[np.float64]
_Matrix = NDArray[np.complex128]

_FEWEST_POINTS, _MOST_POINTS = 64, 320  # of a response that are fitted; the cost is cubic
_LEAST_COVER = 0.1  # of the link's band
_DELAYS_PER_POINT = 4  # so the grid is four times finer than the response resolves
_ROUNDS = 25
_LEAST_NOISE = 1e-5  # of the response's power


def spectra(delays: NDArray[Any], frequencies: _Reals) -> _Matrix:
    """(delays, frequencies): the response of each echo, in samples and turns per sample."""
    return np.exp(-2j * np.pi * np.outer(delays, frequencies))


def lead_of(numerology: Numerology) -> int:
    """The taps ahead of delay 0, where a receiver puts the mean delay."""
    return LEAD + max(numerology.early - SHORT.early, 0)


@functools.lru_cache(maxsize=4)
def carrier_fit(numerology: Numerology) -> Samples:
    """(carriers, taps): the MMSE taps for a response, if echoes are the weaker the farther from 0.

    The unused carriers leave the taps open, and compact ones stay within the cyclic prefix.
    """
    prefix = max(numerology.prefix, SHORT.prefix)
    ringing = 0 if numerology == SHORT else REACH  # 52 carriers leave little room for more taps
    delays = np.arange(-lead_of(numerology), prefix + ringing + 1)
    echoes = spectra(delays, numerology.carrier_indices / numerology.fft_size)
    weighted = echoes.conj().T * np.exp(-8 * np.abs(delays) / prefix)
    fit = np.linalg.solve(weighted @ echoes + 1e-4 * np.eye(len(weighted)), weighted)
    return np.asarray(fit, np.complex64)


def points_to_fit(name: str, frequencies: _Reals, sample_rate: float) -> NDArray[np.intp]:
    """The indices of the `frequencies`, in Hz, that tell most of the link's band, in order."""
    edge, low, high = OCCUPIED_BAND * sample_rate / 2, frequencies.min(), frequencies.max()
    cover = (min(high, edge) - max(low, -edge)) / (2 * edge)
    extent = f"{name} reach from {low:.6g} to {high:.6g} Hz, and the link's band is ±{edge:.6g} Hz"
    if cover < _LEAST_COVER:
        raise InputError(f"{extent}: give frequencies in Hz from the carrier, across that band")
    if cover < 0.95:
        _log.warning("%s: the other %.0f%% of it is extrapolated", extent, 100 * (1 - cover))
    count = max(np.count_nonzero(abs(frequencies) <= sample_rate / 2), _FEWEST_POINTS)
    nearest = np.argsort(abs(frequencies))[:count]
    points = nearest[np.argsort(frequencies[nearest])]
    if len(points) > _MOST_POINTS:
        points = points[np.linspace(0, len(points) - 1, _MOST_POINTS).round().astype(np.intp)]
    return points


def fit_rays(name: str, responses: NDArray[Any], frequencies: _Reals) -> tuple[_Matrix, _Reals]:
    """Rays for `responses` (rows, points), at rising `frequencies` in turns per sample.

    Returns the matrix (points, rays) that turns a row into MMSE gains, and the delays in samples.
    The rays' mean powers and the noise are found first, by sparse Bayesian learning over all rows.
    """
    rows = responses.astype(np.complex128)
    rows /= abs(rows).max()
    measured = rows.T @ rows.conj() / np.sum(abs(rows) ** 2) * len(frequencies)  # unit power
    grid = _delay_grid(measured, frequencies)
    # Noise would be fitted too, as rays at every delay. So first find where the clear ones lie:
    # the mean power of noise along a ray, over that many rows, is rarely `margin` times its due.
    looks = min(len(rows), 10)
    clear, _ = _learn(measured, frequencies, grid, margin=1 + 4 / looks**0.5 + 8 / looks)
    slack = 1.5 * (grid[1] - grid[0])
    delays, fit = _learn(
        measured, frequencies, grid[(grid > clear[0] - slack) & (grid < clear[-1] + slack)], 1
    )
    miss = np.eye(len(frequencies)) - spectra(delays, frequencies).T @ fit
    if (lost := np.trace(miss @ measured @ miss.conj().T).real / len(frequencies)) > 0.05:
        _log.warning(
            "%.0f%% of the power of %s is not played: it is noise, or echoes too long for the "
            "spacing of the frequencies",
            100 * lost,
            name,
        )
    return fit.T, delays


def _learn(
    measured: _Matrix, frequencies: _Reals, delays: _Reals, margin: float
) -> tuple[_Reals, _Matrix]:
    """The `delays` at which the covariance `measured` shows rays, and the matrix for their gains.

    A ray dies away unless it explains `margin` times what the others and the noise leave to it.
    """
    echoes, identity = spectra(delays, frequencies).T, np.eye(len(frequencies))
    powers, noise = _power_along(measured, echoes) / len(frequencies) ** 2, 0.1

    def precision() -> _Matrix:
        return np.asarray(np.linalg.inv((echoes * powers) @ echoes.conj().T + noise * identity))

    for _ in range(_ROUNDS):
        expected = precision()
        found = expected @ measured @ expected
        powers *= _power_along(found, echoes) / (margin * _power_along(expected, echoes))
        noise = max(noise * np.trace(found).real / np.trace(expected).real, _LEAST_NOISE)
        kept = powers >= min(1e-4 * noise / len(frequencies), powers.max())
        delays, echoes, powers = delays[kept], echoes[:, kept], powers[kept]
    return delays, (echoes * powers).conj().T @ precision()


def _power_along(covariance: _Matrix, echoes: _Matrix) -> _Reals:
    """e* C e for each column e of `echoes`."""
    return np.asarray(abs(np.sum(echoes.conj() * (covariance @ echoes), axis=0)))


def _delay_grid(covariance: _Matrix, frequencies: _Reals) -> _Reals:
    """The delays that the points' mean spacing tells apart; a quarter are before the strongest."""
    step = 1 / (_DELAYS_PER_POINT * np.ptp(frequencies))
    count = _DELAYS_PER_POINT * (len(frequencies) - 1)
    search = step * np.arange(-count, 3 * count)
    powers = _power_along(covariance, spectra(search, frequencies).T)
    # Evenly spaced points repeat each peak, and then the one nearest to 0 is meant.
    peaks = search[powers >= (1 - 1e-6) * powers.max()]
    return np.asarray(peaks[abs(peaks).argmin()] + step * (np.arange(count) - count // 4))

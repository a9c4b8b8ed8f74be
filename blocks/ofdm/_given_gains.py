"""From gains and noise that another estimator has found, to the codewords that a detector takes."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dstc.blocks.base import Samples, StationName
from dstc.blocks.ofdm._estimation import Reception
from dstc.blocks.ofdm._layout import layout_of
from dstc.blocks.ofdm._numerology import Numerology

_FLOOR = 1e-7  # of the received power: about the least noise that float32 resolves
_ABSENT_DB = -12.0  # pilots show an absent node at -15 dB or less, and none under -6 dB is heard
_LEAST_SNR = 1e-3


def known_grid(station: StationName, symbols: int, numerology: Numerology) -> Samples:
    """The training and pilots of a burst of that many `symbols`, with zeros in place of data."""
    pairs = (symbols - len(layout_of(station).training)) // 2
    return layout_of(station, pairs, numerology).grid(np.zeros((0, 2), np.complex64), None)


def with_gains(
    own: Reception,
    grid: Samples,
    gains: Mapping[StationName, Samples],
    noise_var: NDArray[Any],
    numerology: Numerology,
) -> Reception:
    """The reception of `grid` by other `gains` and noise, all (antennas, symbols, used carriers).

    `own` is the link's own reception. It still says who is there, how late and how far off in
    frequency, and what spoils the channel.
    """
    antennas, symbols = slice(None) if grid.ndim == 3 else 0, grid.shape[-2]
    heard = grid.reshape(-1, *grid.shape[-2:])[..., : numerology.used_carriers]
    first = len(layout_of(station := next(iter(gains))).training)
    carriers = layout_of(station, (symbols - first) // 2, numerology).data_carriers
    rows = first + 2 * np.arange(len(carriers))[:, None]

    def at_codewords(values: NDArray[Any]) -> NDArray[Any]:
        both = values[:, rows, carriers], values[:, rows + 1, carriers]
        return np.stack(both, axis=-1).reshape(len(values), -1, 2)

    noise_var = np.maximum(noise_var, _FLOOR * np.mean(np.abs(heard) ** 2))
    scale = at_codewords(noise_var).mean(axis=-1) ** -0.5
    usual_scale = np.sort(noise_var, axis=1)[:, symbols // 2] ** -0.5  # between any hits
    # A codeword has one gain, so the turn from its first symbol to its second is taken out.
    weights = [10 ** (path.snr_db / 10) for path in own.paths.values()]
    frequency = np.average([path.frequency for path in own.paths.values()], weights=weights)
    turns = np.exp(1j * np.pi * frequency * numerology.symbol * np.array([1, -1]))
    paths = dict(own.paths)
    for station, gain in gains.items():
        if paths[station].snr_db > _ABSENT_DB:
            h = (at_codewords(gain) * turns).mean(axis=-1) * scale
            snrs = np.mean(np.mean(np.abs(gain) ** 2, axis=1) * usual_scale**2, axis=-1)
            paths[station] = paths[station]._replace(
                h=_contiguous(h[antennas]),
                response=_contiguous((gain[:, symbols // 2] * usual_scale)[antennas]),
                snr_db=_decibels(snrs.sum()),
                antenna_snr_db=tuple(map(_decibels, snrs)),
            )
    return Reception(_contiguous((at_codewords(heard) * turns * scale[..., None])[antennas]), paths)


def _contiguous(values: NDArray[Any]) -> Samples:
    return np.ascontiguousarray(values, np.complex64)


def _decibels(snr: float) -> float:
    return 10 * math.log10(max(snr, _LEAST_SNR))

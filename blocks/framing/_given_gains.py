"""From gains and noise that another estimator has found, to the codewords that a detector takes."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dstc.blocks.base import Samples, StationName
from dstc.blocks.ofdm import (
    Numerology,
    Reception,
    estimate_with_scale,
    layout_of,
    without_known_image,
)

_FLOOR = 1e-7  # of the received power: about the least noise that float32 resolves
_ABSENT_DB = -12.0  # pilots show an absent node at -15 dB or less, and none under -6 dB is heard
_LEAST_SNR = 1e-3


class Scaling(NamedTuple):
    """How a receiver made codewords of a grid (antennas, symbols, used carriers)."""

    carriers: NDArray[np.uint16]  # that hold data, in each of the pairs that end the grid
    turns: NDArray[Any]  # a codeword has one gain, so the turn within its pair is taken out
    scale: NDArray[Any]  # one over the noise's RMS, as (antennas, N)

    def places(self, values: NDArray[Any]) -> NDArray[Any]:
        """(antennas, N, 2), as they are."""
        rows = values.shape[1] - 2 * np.arange(len(self.carriers), 0, -1)[:, None]
        both = values[:, rows, self.carriers], values[:, rows + 1, self.carriers]
        return np.stack(both, axis=-1).reshape(len(values), -1, 2)

    def y(self, heard: Samples) -> Samples:
        return _contiguous(self.places(heard) * self.turns * self.scale[..., None])

    def h(self, gains: Samples) -> Samples:
        both = self.places(gains) * (self.turns / 2)
        return _contiguous((both[..., 0] + both[..., 1]) * self.scale)


def scaling_of(reception: Reception, grid: Samples, numerology: Numerology) -> Scaling:
    """That of the link's own `reception` of `grid`, or of one that a user has made from it."""
    own, scale = estimate_with_scale(grid, tuple(reception.paths), numerology)
    scaling = _unscaled(own, grid.shape[-2], numerology)
    scale = scaling.places(scale.repeat(2, axis=1))[..., 0]
    theirs, ours = (np.linalg.norm(each.y, axis=-1) for each in (reception, own))
    change = np.divide(theirs, ours, out=np.ones_like(ours), where=ours > 0)
    return scaling._replace(scale=scale * change)


def _unscaled(own: Reception, symbols: int, numerology: Numerology) -> Scaling:
    station = next(iter(own.paths))
    pairs = (symbols - len(layout_of(station).training)) // 2
    weights = [10 ** (path.snr_db / 10) for path in own.paths.values()]
    frequency = np.average([path.frequency for path in own.paths.values()], weights=weights)
    turns = np.exp(1j * np.pi * frequency * numerology.symbol * np.array([1, -1])).astype("c8")
    return Scaling(layout_of(station, pairs, numerology).data_carriers, turns, np.ones(()))


def with_gains(
    own: Reception,
    grid: Samples,
    gains: Mapping[StationName, Samples],
    noise_var: NDArray[Any],
    numerology: Numerology,
) -> tuple[Reception, Scaling]:
    """The reception of `grid` by other `gains` and noise, all (antennas, symbols, used carriers).

    `own` is the link's own reception. It still says who is there, how late and how far off in
    frequency, and what spoils the channel.
    """
    antennas, symbols = slice(None) if grid.ndim == 3 else 0, grid.shape[-2]
    heard = grid.reshape(-1, *grid.shape[-2:])[..., : numerology.used_carriers]
    noise_var = np.maximum(noise_var, _FLOOR * np.mean(np.abs(heard) ** 2))
    if len(gains) == 1:  # as the link's own estimator does
        heard = without_known_image(heard, *next(iter(gains.items())), noise_var, numerology)
    scaling = _unscaled(own, symbols, numerology)
    scaling = scaling._replace(scale=scaling.places(noise_var).mean(axis=-1) ** -0.5)
    usual_scale = np.sort(noise_var, axis=1)[:, symbols // 2] ** -0.5  # between any hits
    paths = dict(own.paths)
    for station, gain in gains.items():
        if paths[station].snr_db > _ABSENT_DB:
            snrs = np.mean(np.mean(np.abs(gain) ** 2, axis=1) * usual_scale**2, axis=-1)
            paths[station] = paths[station]._replace(
                h=scaling.h(gain)[antennas],
                response=_contiguous((gain[:, symbols // 2] * usual_scale)[antennas]),
                snr_db=_decibels(snrs.sum()),
                antenna_snr_db=tuple(map(_decibels, snrs)),
            )
    return Reception(scaling.y(heard)[antennas], paths), scaling


def _contiguous(values: NDArray[Any]) -> Samples:
    return np.ascontiguousarray(values, np.complex64)


def _decibels(snr: float) -> float:
    return 10 * math.log10(max(snr, _LEAST_SNR))

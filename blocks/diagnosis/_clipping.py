"""The marks of clipping: values at full scale, and a roughness in the training's gains."""

import math
from functools import lru_cache
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

from dstc.blocks.base import Samples, StationName
from dstc.blocks.ofdm import UPLINK_TRAINING, Numerology, layout_of

_AT_FULL_SCALE = 0.9995  # of the extreme value
_BY_CHANCE = (
    8  # extreme values: four training symbols have the same peak, and so may their prefixes
)
_LOUD = 2.0  # times the power of a quiet symbol: such a one is clipped because interference hit it
_OVERSAMPLING = 4  # an amplifier is analogue, so its distortion does not alias
_LIMITS_DB = (-2.0, 1.0, 3.0, 4.5)  # over the RMS: the limiters that an amplifier is compared with
_MOST_SCALING = 6.0  # a limiter that hardly touches the training says too little of the data


def overload(samples: Samples, symbol: int) -> tuple[float, float]:
    """The share of I and Q values at full scale, and the error that this makes, over the signal."""
    parts = samples[: len(samples) // symbol * symbol].view(np.float32).reshape(-1, 2 * symbol)
    top, bottom = parts.max(), parts.min()
    at_rails = (parts >= _AT_FULL_SCALE * top) | (parts <= _AT_FULL_SCALE * bottom)
    if np.count_nonzero(at_rails) <= _BY_CHANCE:
        return 0.0, 0.0
    if not np.any((parts > 0) & (parts < top / 4)):  # a weak signal, which has only a few codes
        return 0.0, 0.0
    powers = np.einsum("ij,ij->i", parts, parts)
    calm = at_rails[powers <= _LOUD * np.sort(powers)[len(powers) // 4]]
    share = (np.count_nonzero(calm) - _BY_CHANCE) / calm.size
    return (share, _clipping_error(share)) if share > 0 else (0.0, 0.0)


def _clipping_error(share: float) -> float:
    """By Bussgang's theorem, for a Gaussian signal of which that `share` is clipped."""
    limit = NormalDist().inv_cdf(1 - share / 2)
    power = 1 - share + limit**2 * share - 2 * limit * NormalDist().pdf(limit)
    return power / (1 - share) ** 2 - 1


def distortion(gains: Samples, sender: StationName, numerology: Numerology) -> float:
    """The power of the error that the `sender`'s amplifier makes, from its training's `gains`.

    Echoes make a channel smooth across the carriers. An amplifier adds a roughness that the known
    training fixes, so it can be told from that of any other cause, and from the other sender's.
    """
    patterns, scalings = _patterns(sender, numerology)
    basis = _smooth_basis(numerology)
    smooth = (gains @ basis.conj()) @ basis.T
    expected = patterns * smooth
    whole = _energy(expected)
    expected -= (expected @ basis.conj()) @ basis.T
    rough, visible = gains - smooth, _energy(expected) + 1e-30
    matched = np.abs(expected.conj() @ rough) ** 2 / visible
    best = int(matched.argmax())
    by_chance = 2 * (_energy(rough) - matched[best]) / (len(basis) - basis.shape[1])
    on_training = (matched[best] - by_chance) * whole[best] / visible[best] / len(gains)
    return float(on_training * scalings[best])


def roughness(gains: Samples, noise: float, numerology: Numerology) -> float:
    """The power in a training's `gains`, less that of `noise` and of echoes within the prefix."""
    basis = _smooth_basis(numerology)
    rough = float(_energy(gains) - _energy(gains @ basis.conj()))
    beyond: int = len(basis) - basis.shape[1]
    return (rough - noise / UPLINK_TRAINING * beyond) / len(basis)


def _energy(values: Samples) -> NDArray[np.float32]:
    energy: NDArray[np.float32] = (values.real**2 + values.imag**2).sum(axis=-1)
    return energy


@lru_cache(16)
def _smooth_basis(numerology: Numerology) -> Samples:
    """Orthonormal columns that span the responses of the echoes within the prefix."""
    delays = np.arange(-numerology.early, numerology.prefix - numerology.early + 1)
    turns = np.outer(numerology.carrier_indices, delays) / numerology.fft_size
    basis: Samples = np.linalg.qr(np.exp(-2j * np.pi * turns))[0].astype(np.complex64)
    return basis


@lru_cache(16)
def _patterns(sender: StationName, numerology: Numerology) -> tuple[Samples, list[float]]:
    """Each limiter's error over the training, and the power of its error on data over this."""
    sent = layout_of(sender, None, numerology).training[0]
    bins = numerology.carrier_indices.astype(int)
    spectrum = np.zeros(_OVERSAMPLING * numerology.fft_size, complex)
    spectrum[bins] = sent
    wave = np.fft.ifft(spectrum)
    envelope = np.abs(wave) / np.sqrt(np.mean(np.abs(wave) ** 2))
    patterns, scalings = [], []
    for limit in 10 ** (np.array(_LIMITS_DB) / 20):
        gains = np.fft.fft(wave / np.maximum(1, envelope / limit))[bins] / sent
        pattern = gains / gains.mean() - 1
        on_training, on_data = float(np.mean(np.abs(pattern) ** 2)), _limiting_error(limit)
        if on_data < _MOST_SCALING * on_training:
            patterns.append(pattern)
            scalings.append(on_data / on_training)
    return np.array(patterns, np.complex64), scalings


def _limiting_error(limit: float) -> float:
    """Over the signal, for a Gaussian one of unit power whose envelope is limited."""
    power = 1 - math.exp(-(limit**2))
    return power / (power + math.sqrt(math.pi) / 2 * limit * math.erfc(limit)) ** 2 - 1

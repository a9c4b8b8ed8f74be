"""Codes and noisy codewords that between them take every path through the detectors."""

from functools import cache

import numpy as np

from dstc.blocks import Constellation, SpaceTimeCode
from dstc.blocks.mapping import MODULATIONS
from dstc.blocks.spacetime import CODE_NAMES


def gaussian(rng, *shape):
    """Circular Gaussian complex64 of unit power."""
    values = rng.normal(size=shape) + 1j * rng.normal(size=shape)
    return (values / np.sqrt(2)).astype(np.complex64)


_rng = np.random.default_rng(2)
_qam = Constellation.named("16qam").points
CONSTELLATIONS = {name: Constellation.named(name) for name in MODULATIONS} | {
    name: Constellation(name, points)
    for name, points in {
        "on-off": [0, 1],
        "scattered": gaussian(_rng, 8),
        "mirrored-qam": _qam.conj() * np.exp(0.4j),
        "shuffled-qam": _rng.permutation(_qam),
    }.items()
}

_unitary = np.linalg.qr(gaussian(_rng, 2, 2, 2).astype(complex)).Q
_skewed = gaussian(_rng, 2, 2, 2)
_CUSTOM = {
    "scaled-unitary": (0.5 * _unitary[0], 2 * _unitary[1]),
    "skewed": _skewed,
    "skewed-a": (_skewed[0], _unitary[1]),
    "parallel": ([[1, 0], [0.5j, 0]], [[1, 0], [2, 0]]),
    "silent-b": (_unitary[0], np.zeros((2, 2))),
}
ANY_MODULATION = tuple(name for name in CODE_NAMES if name != "searched")
CODES = (*ANY_MODULATION, *_CUSTOM)


@cache
def make_code(name, modulation):
    """One of CODES over one of CONSTELLATIONS."""
    if name in _CUSTOM:
        return SpaceTimeCode(CONSTELLATIONS[modulation], *_CUSTOM[name])
    return SpaceTimeCode.named(name, CONSTELLATIONS[modulation])


def receive(code, rng, h_a, h_b, noise_var):
    """What the relay hears of random labels, and those labels (2, N, 2)."""
    labels = rng.integers(len(code.constellation.points), size=(2, h_a.shape[-1], 2))
    y = h_a[..., None] * code.encode("a", labels[0]) + h_b[..., None] * code.encode("b", labels[1])
    y += np.sqrt(noise_var).reshape(-1, 1) * gaussian(rng, *y.shape)
    return y, labels

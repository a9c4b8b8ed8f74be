"""The codeword matrices of the paper's Examples 1 to 8, with a row for each antenna."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from dstc.blocks.design._differences import Complexes


class Family(NamedTuple):
    """A design's codeword for given symbols, and its number of symbols by number of antennas."""

    codeword: Callable[[Complexes], Complexes]
    symbols: dict[int, int]


def _multiplexed(x: Complexes) -> Complexes:
    return x[:, None]


def _orthogonal(x: Complexes) -> Complexes:
    if len(x) == 1:
        return x[:, None]
    half = _orthogonal(x[:-1])
    last = x[-1] * np.eye(len(half))
    return np.block([[half, last], [-last.conj(), half.conj().T]])


def _quasi_orthogonal(x: Complexes) -> Complexes:
    x1, x2, x3, x4 = x
    c1, c2, c3, c4 = x.conj()
    return np.array([[x1, -c2, -c3, x4], [x2, c1, -c4, -x3], [x3, -c4, c1, -x2], [x4, c3, c2, x1]])


def _interleaved(x: Complexes) -> Complexes:
    half = len(x) // 2
    mixed = x.real + 1j * np.roll(x.imag, half)
    return np.asarray(block_diag(_orthogonal(mixed[:half]), _orthogonal(mixed[half:])))


FAMILIES = {
    "multiplexing": Family(_multiplexed, {antennas: antennas for antennas in range(2, 9)}),
    "alamouti": Family(_orthogonal, {2: 2}),
    "gcod": Family(_orthogonal, {2: 2, 4: 3, 8: 4, 16: 5}),
    "qod": Family(_quasi_orthogonal, {4: 4}),
    "ciod": Family(_interleaved, {2: 2, 4: 4}),
    "gciod": Family(_interleaved, {2: 2, 4: 4, 8: 6, 16: 8}),
}

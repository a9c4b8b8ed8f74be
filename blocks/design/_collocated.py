"""Singular fade subspaces of space-time codes whose antennas belong to one transmitter.

This is the paper's Section II.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from dstc.blocks.base import InputError, as_array, as_instance, as_integer
from dstc.blocks.design._differences import (
    TOLERANCE,
    Complexes,
    representatives,
    symbol_differences,
)
from dstc.blocks.mapping import Constellation, as_constellation

_MOST_DIFFERENCES = 6_000_000  # admits four 16-QAM symbols
_BATCH = 16384  # difference matrices at a time


class CollocatedDesign:
    """A real-linear design: C(x) = sum over k of Re(x_k) weights[k, 0] + Im(x_k) weights[k, 1].

    `weights` is (symbols, 2, antennas, channel uses), and a receive antenna hears h @ C(x).

    The named designs are the paper's Examples 1 to 8. They differ from its text in five slips:

    - In Example 7, row 3 and column 4 swap x2 and x4. The entry is x4^R + j x2^I, as the paper's
      determinant needs.
    - Example 7 is said to have error events of a diversity below 2. The least is 2, out of 4.
    - Before Example 8, non-trivial subspaces are said to exist when the coordinate product
      distance is not zero. They exist when it is zero.
    - Example 8's determinant is its product of two sums, raised to the power 2^(a-2).
    - Example 8's Case 1 gives the second half of the antennas, and Case 2 the first.

    >>> qpsk = Constellation.named("qpsk")
    >>> [
    ...     len(CollocatedDesign.named(name).singular_subspaces(qpsk))
    ...     for name in ("multiplexing", "alamouti", "ciod")
    ... ]
    [14, 0, 2]
    >>> CollocatedDesign.named("qod").diversity(qpsk)
    2
    """

    def __init__(self, weights: ArrayLike) -> None:
        self._weights = _finite("weights", weights)
        shape = self._weights.shape
        if len(shape) != 4 or shape[1] != 2 or 0 in shape:
            raise InputError(f"weights has shape {shape}: give (symbols, 2, antennas, uses)")

    @classmethod
    def named(cls, name: str, antennas: int | None = None) -> "CollocatedDesign":
        """One of multiplexing, alamouti, gcod, qod, ciod and gciod, by default the smallest."""
        if as_instance("name", name, str) not in FAMILIES:
            raise InputError(f"unknown design {name!r}: use one of {', '.join(FAMILIES)}")
        codeword, sizes = FAMILIES[name]
        count = sizes.get(min(sizes) if antennas is None else as_integer("antennas", antennas))
        if count is None:
            choices = ", ".join(map(str, sizes))
            raise InputError(f"{name} is not offered for {antennas!r} antennas: use {choices}")
        return cls([[codeword(x), codeword(1j * x)] for x in np.eye(count, dtype=np.complex128)])

    def codeword(self, symbols: ArrayLike) -> Complexes:
        """C(x), (..., antennas, channel uses), for complex `symbols` (..., symbols)."""
        x = _finite("symbols", symbols)
        if x.shape[-1:] != self._weights.shape[:1]:
            raise InputError(f"symbols has shape {x.shape}: give (..., {len(self._weights)})")
        return np.tensordot(np.stack([x.real, x.imag], axis=-1), self._weights, axes=2)

    def singular_subspaces(self, constellation: Constellation | str) -> list[Complexes]:
        """Each non-trivial {h: h @ C(dx) = 0}, as orthonormal rows (dimension, antennas)."""
        found = [_distinct(_null_projectors(batch)) for batch in self._differences(constellation)]
        strengths, vectors = np.linalg.eigh(_distinct(np.concatenate(found)))
        return [basis.T[kept] for basis, kept in zip(vectors, strengths > 0.5, strict=True)]

    def diversity(self, constellation: Constellation | str) -> int:
        """The transmit diversity order: the least rank of C(dx) over non-zero dx."""
        widest = max(map(len, self.singular_subspaces(constellation)), default=0)
        return int(self._weights.shape[2]) - widest

    def _differences(self, constellation: Constellation | str) -> Iterator[Complexes]:
        """Batches of C(dx), for one of each non-zero dx and -dx."""
        constellation = as_constellation(constellation)
        # The sorted differences read the same negated and reversed, and so do tuples of them.
        values = np.array_split(symbol_differences(constellation.points), 2)
        alphabet = np.concatenate([values[0], [0], values[1]])
        shape = (len(alphabet),) * len(self._weights)
        total = len(alphabet) ** len(shape)
        if total > _MOST_DIFFERENCES:
            raise InputError(
                f"{len(shape)} {constellation.name} symbols have {total} differences, and at most "
                f"{_MOST_DIFFERENCES} can be listed: use a smaller design or constellation"
            )
        for start in range(0, total // 2, _BATCH):
            digits = np.unravel_index(np.arange(start, min(start + _BATCH, total // 2)), shape)
            yield self.codeword(alphabet[np.column_stack(digits)])


def _finite(name: str, values: ArrayLike) -> Complexes:
    array = as_array(name, values, np.complex128).copy()
    if not np.isfinite(array).all():
        raise InputError(f"{name} holds NaN or infinity: give finite numbers")
    return array


def _null_projectors(matrices: Complexes) -> Complexes:
    """The projector onto {h: h @ C = 0} for each C in `matrices` whose rows are dependent."""
    scaled = matrices / (np.abs(matrices).max() or 1)
    # A determinant costs far less than a decomposition, and clears most matrices.
    grams = scaled @ scaled.conj().mT
    mean_power = np.trace(grams, axis1=1, axis2=2).real / grams.shape[1]
    suspect = np.abs(np.linalg.det(grams)) <= TOLERANCE * mean_power ** grams.shape[1]
    left, strengths, _ = np.linalg.svd(scaled[suspect | (mean_power <= TOLERANCE)])
    null = np.arange(left.shape[1]) >= (strengths > TOLERANCE).sum(axis=1, keepdims=True)
    bases = (left.conj() * null[:, None, :])[null.any(axis=1)]
    return np.asarray(bases @ bases.conj().mT)


def _distinct(projectors: Complexes) -> Complexes:
    entries = projectors.real + projectors.imag  # loses nothing of a Hermitian matrix
    return projectors[representatives(entries.reshape(-1, projectors.shape[1] ** 2))]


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


# The codeword matrices of the paper's Examples 1 to 8, with a row for each antenna.
FAMILIES = {
    "multiplexing": Family(_multiplexed, {antennas: antennas for antennas in range(2, 9)}),
    "alamouti": Family(_orthogonal, {2: 2}),
    "gcod": Family(_orthogonal, {2: 2, 4: 3, 8: 4, 16: 5}),
    "qod": Family(_quasi_orthogonal, {4: 4}),
    "ciod": Family(_interleaved, {2: 2, 4: 4}),
    "gciod": Family(_interleaved, {2: 2, 4: 4, 8: 6, 16: 8}),
}

"""Finding nearly parallel rows without trying every pair.

The ratio of a row's two entries is a point on the Riemann sphere. For rows a and b whose points
are a chord c apart, |det [a; b]| = |a| |b| c / 2, so small determinants are near neighbours.
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from dstc.blocks.base import InputError
from dstc.blocks.design._differences import Complexes, Indices, Reals

_SHELLS_PER_OCTAVE = 2
_MOST_PAIRS = 10_000_000  # about 1 GB of working arrays


class Shell(NamedTuple):
    """Rows of nearly one length, with a tree of their points on the sphere."""

    rows: Complexes
    shortest: float
    tree: KDTree


def lengths(rows: Complexes) -> Reals:
    """The Euclidean length of each of `rows` (N, 2)."""
    return np.hypot(np.abs(rows[:, 0]), np.abs(rows[:, 1]))


def on_sphere(rows: Complexes) -> Reals:
    """The points (N, 3) on the unit sphere of non-zero `rows` (N, 2)."""
    first, second = rows.T / lengths(rows)
    cross = 2 * first.conj() * second
    return np.column_stack([cross.real, cross.imag, np.abs(first) ** 2 - np.abs(second) ** 2])


def abs_determinants(a: Complexes, b: Complexes) -> Reals:
    """|det [a; b]| for each pair of rows of `a` and `b`, both (N, 2)."""
    return np.abs(a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0])


def closest_ratios(a: Complexes, b: Complexes) -> Complexes:
    """The r that minimises |a + r b| for each pair of rows of `a` and `b`, both (N, 2)."""
    return np.asarray(-np.vecdot(b, a) / lengths(b) ** 2)


def shells(rows: Complexes) -> list[Shell]:
    """Non-zero `rows` split by length, so that a bound on |det| is a tight bound on the chord."""
    levels = np.floor(_SHELLS_PER_OCTAVE * np.log2(lengths(rows)))
    parts = (rows[levels == level] for level in np.unique(levels))
    return [Shell(part, float(lengths(part).min()), KDTree(on_sphere(part))) for part in parts]


def close_rows(a: Shell, b: Shell, chord: float) -> tuple[Complexes, Complexes]:
    """Every pair of a row of `a` and a row of `b` within `chord`: two arrays (N, 2)."""
    if a.tree.n * b.tree.n > _MOST_PAIRS:
        check_pair_count(int(a.tree.count_neighbors(b.tree, chord)))
    in_a, in_b = close_points(a.tree, b.tree, chord)
    return a.rows[in_a], b.rows[in_b]


def close_points(first: KDTree, second: KDTree, radius: float) -> tuple[Indices, Indices]:
    """The indices in each tree of every pair of points within `radius`."""
    pairs = first.sparse_distance_matrix(second, radius, output_type="ndarray")
    return pairs["i"], pairs["j"]


def check_pair_count(count: int) -> None:
    """Refuse to list more pairs of rows than memory is likely to hold."""
    if count > _MOST_PAIRS:
        raise InputError(
            f"{count} pairs of this code's differences are parallel or nearly so, too many to "
            "list: use generators further from rank one, or a smaller constellation"
        )

"""Telling which floating-point values are the same number."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Reals: TypeAlias = NDArray[np.float64]
Complexes: TypeAlias = NDArray[np.complex128]
Indices: TypeAlias = NDArray[np.intp]

TOLERANCE = 1e-10  # on values near 1: far above rounding, far below any gap in a shipped code


def group_labels(points: Reals) -> Indices:
    """Labels 0, 1, ... for `points` (N, D), shared by those that agree within TOLERANCE.

    Groups are split at the gaps in each sorted coordinate. Rounding would instead split any
    group that lies on a rounding boundary.
    """
    labels = np.zeros(len(points), dtype=np.intp)
    for coordinate in points.T:
        order = np.lexsort((coordinate, labels))
        starts = (np.diff(labels[order]) != 0) | (np.diff(coordinate[order]) > TOLERANCE)
        labels[order[:1]] = 0
        labels[order[1:]] = np.cumsum(starts)
    return labels


def representatives(points: Reals) -> Indices:
    """The index of the first of `points` (N, D) in each group."""
    return np.unique(group_labels(points), return_index=True)[1]


def plane(values: Complexes) -> Reals:
    """Complex `values` (N,) as points (N, 2)."""
    return np.column_stack([values.real, values.imag])

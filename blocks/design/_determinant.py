"""The least determinant of a code, and with it the singularity-minimisation criterion."""

import numpy as np

from dstc.blocks.design._differences import TOLERANCE, Complexes, difference_rows, representatives
from dstc.blocks.design._directions import (
    Shell,
    abs_determinants,
    close_rows,
    lengths,
    on_sphere,
    shells,
)
from dstc.blocks.spacetime import SpaceTimeCode


def least_determinant(code: SpaceTimeCode) -> float:
    """The least |det [dx_a @ generator_a; dx_b @ generator_b]| over non-zero dx_a and dx_b.

    It is exactly 0.0 for a code that is not singularity minimal (Section III-B).

    >>> from dstc.blocks import Constellation
    >>> qpsk = Constellation.named("qpsk")
    >>> [round(least_determinant(SpaceTimeCode.named(name, qpsk)), 4) for name in ("xor", "dstc2")]
    [0.0, 0.671]
    """
    rows_a = difference_rows(code, "a", reduced=True)  # |det| ignores each row's own phase
    rows_b = difference_rows(code, "b", reduced=True)
    if not (lengths(rows_a).all() and lengths(rows_b).all()):
        return 0.0
    shells_a, shells_b = shells(_shortest_each_way(rows_a)), shells(_shortest_each_way(rows_b))
    pairs = [(a, b) for a in shells_a for b in shells_b]
    least = min(_least_among_nearest(a, b) for a, b in pairs)
    if least == 0:
        return 0.0
    # A slightly further but shorter row can still beat the nearest one.
    for a, b in pairs:
        rivals = close_rows(a, b, 2 * least / (a.shortest * b.shortest))
        least = float(abs_determinants(*rivals).min(initial=least))
    return least


def _shortest_each_way(rows: Complexes) -> Complexes:
    """Of rows that are multiples of each other, only the shortest can give the least |det|."""
    by_length = rows[np.argsort(lengths(rows))]
    return by_length[representatives(on_sphere(by_length))]


def _least_among_nearest(a: Shell, b: Shell) -> float:
    chords, nearest = b.tree.query(a.tree.data)
    if np.min(chords) <= TOLERANCE:
        return 0.0
    return float(abs_determinants(a.rows, b.rows[nearest]).min())

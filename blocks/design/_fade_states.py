"""The channel ratios h_B/h_A at which the relay cannot tell two codewords apart."""

import numpy as np

from dstc.blocks.coding._space_time import SpaceTimeCode
from dstc.blocks.design._differences import difference_rows
from dstc.blocks.design._directions import (
    check_pair_count,
    close_rows,
    closest_ratios,
    lengths,
    shells,
)
from dstc.blocks.design._grouping import TOLERANCE, Complexes, representatives


def singular_fade_states(code: SpaceTimeCode) -> Complexes:
    """Each distinct r with a + r b = 0 for non-zero difference rows a of A and b of B.

    These are the removable singular fade subspaces <[1, r]>, in order of |r|. The two that no
    code removes, r = 0 and r = infinity, are left out.

    >>> from dstc.blocks import Constellation
    >>> states = singular_fade_states(SpaceTimeCode.named("xor", Constellation.named("bpsk")))
    >>> sorted(states.real.round(9).tolist())
    [-1.0, 1.0]
    """
    shells_a = shells(_non_zero(difference_rows(code, "a")))
    shells_b = shells(_non_zero(difference_rows(code, "b", reduced=True)))
    pairs = [(a, b) for a in shells_a for b in shells_b]
    check_pair_count(sum(int(a.tree.count_neighbors(b.tree, TOLERANCE)) for a, b in pairs))
    found = [_distinct(closest_ratios(*close_rows(a, b, TOLERANCE))) for a, b in pairs]
    return _distinct(np.concatenate([np.empty(0, dtype=np.complex128), *found]))


def _non_zero(rows: Complexes) -> Complexes:
    return rows[lengths(rows) > 0]


def _distinct(ratios: Complexes) -> Complexes:
    """Compared by log size and by phase, so that the scale of the generators does not matter."""
    sizes = np.abs(ratios)
    keys = np.column_stack([np.log(sizes), ratios.real / sizes, ratios.imag / sizes])
    return ratios[representatives(keys)]

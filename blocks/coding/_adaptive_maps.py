"""Network-coding maps that remove singular fade states, found by completing Latin squares.

A map is an (M, M) table: the relay broadcasts ``table[a, b]`` for the labels a and b. The cells
that share a symbol form a cluster. The exclusive law, which lets each node find the other's label,
says that no row or column repeats a symbol. At a singular fade state z = h_b / h_a, two cells give
the same point x_a + z x_b; a map removes the state if all such cells share a cluster.
"""

from collections.abc import Iterator
from itertools import count

import numpy as np
from numpy.typing import NDArray

from dstc.blocks._types import Labels

_DIGITS = 9  # points that agree to this many are the same point


def singular_states(points: NDArray[np.complex128]) -> NDArray[np.complex128]:
    """The singular fade states other than 0 and infinity, which no map can remove."""
    steps = np.subtract.outer(points, points)[~np.eye(len(points), dtype=bool)]
    return np.unique(np.divide.outer(-steps, steps).round(_DIGITS))


def smallest_maps(points: NDArray[np.complex128], state: complex) -> list[Labels]:
    """Every exclusive-law map of the fewest symbols that removes `state`, up to their names."""
    size = len(points)
    heard = np.add.outer(points, state * points).round(_DIGITS)
    groups = [heard == point for point in dict.fromkeys(heard.ravel())]
    blank = np.full((size, size), -1)
    attempts = (list(_completions(blank, groups, symbols)) for symbols in count(size))
    return next(filter(None, attempts))


def _completions(
    square: NDArray[np.int_], groups: list[NDArray[np.bool_]], symbols: int
) -> Iterator[Labels]:
    """Gives each group of cells one symbol. New symbols come in order, so no map is met twice."""
    if not groups:
        yield square.astype(np.uint8)
        return
    cells, *rest = groups
    in_line = cells.any(axis=1, keepdims=True) | cells.any(axis=0, keepdims=True)
    taken = set(square[in_line].tolist())
    for symbol in range(min(square.max() + 2, symbols)):
        if symbol not in taken:
            yield from _completions(np.where(cells, symbol, square), rest, symbols)

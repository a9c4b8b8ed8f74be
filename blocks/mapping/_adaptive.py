"""Adaptive network coding for QPSK: the baseline of Muralidharan and Rajan, arXiv:1203.3128."""

from collections.abc import Iterator
from functools import cache
from itertools import count
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dstc.blocks.base import (
    Labels,
    NodeName,
    Samples,
    as_gains,
    as_samples,
    checked_node,
    kernel,
    read_only,
)
from dstc.blocks.mapping._constellation import Constellation

_QPSK = Constellation.named("qpsk")


class AdaptiveCode:
    """The nodes send uncoded QPSK, and the relay fits its network code to h_a and h_b.

    The candidates are the exclusive-law maps of fewest symbols that remove a singular fade state.
    The relay picks the one whose clusters lie furthest apart, four symbols on a tie, and both
    nodes are told which. Four symbols are broadcast as QPSK, and five as
    {0, 1, -1, e^(j pi/3), e^(j 2pi/3)}, centred and scaled to unit energy.

    Labels and samples are (N, 2). Gains and choices are (N,): each holds for a row.

    >>> code = AdaptiveCode()
    >>> h_a, h_b = np.complex64([[1], [1 + 1j]])
    >>> a, b = np.uint8([[[0, 3]], [[2, 1]]])
    >>> choices = code.select(h_a, h_b)
    >>> code.decide("a", choices, a, h_a * code.broadcast(choices, a, b), h_a).tolist()
    [[2, 1]]
    """

    name = "adaptive"
    constellation = _QPSK

    def __init__(self) -> None:
        self._tables = _tables()

    @property
    def maps(self) -> Labels:
        """The symbol that the relay sends, by choice, label of A and label of B."""
        return read_only(self._tables.maps)

    def select(self, h_a: Samples, h_b: Samples) -> NDArray[np.intp]:
        """The map with the largest least |h_a da + h_b db| between cells of different clusters."""
        h_b = as_gains("h_b", h_b, len(h_a))
        h_a = as_gains("h_a", h_a, len(h_a))
        return _widest(h_a, h_b, self._tables.steps, self._tables.splits)

    def broadcast(self, choices: NDArray[np.intp], labels_a: Labels, labels_b: Labels) -> Samples:
        """What the relay sends for the labels that it decided on."""
        sent: Samples = self._tables.sent[choices[:, None], labels_a, labels_b]
        return sent

    def decide(
        self, node: NodeName, choices: NDArray[np.intp], own: Labels, y: Samples, h: Samples
    ) -> Labels:
        """The other node's labels: the nearest of the four points that each `own` label allows."""
        y, sent = as_samples(y), self._tables.sent
        by_own = sent if checked_node(node) == "a" else sent.transpose(0, 2, 1)
        rows = choices[:, None] * by_own.shape[1] + own
        allowed = by_own.reshape(-1, by_own.shape[2]).take(rows, axis=0)
        return _nearest(allowed.reshape(len(y), 2, by_own.shape[2]), y, as_gains("h", h, len(y)))

    def __repr__(self) -> str:
        return f"<AdaptiveCode over qpsk, {len(self.maps)} maps>"


class _Tables(NamedTuple):
    maps: Labels  # (maps, 4, 4), those of four symbols first
    sent: Samples  # the same, as broadcast points
    steps: Samples  # (steps, 2): the differences (da, db) between two cells, up to a phase
    splits: NDArray[np.bool_]  # (maps, steps): whether a step can lead to another cluster


@cache
def _tables() -> _Tables:
    points = _QPSK.points
    found = [table for state in singular_states(points) for table in smallest_maps(points, state)]
    distinct = {table.tobytes(): table for table in found}
    maps = np.array(sorted(distinct.values(), key=np.max))
    signal_sets = {4: points, 5: _five_points()}
    sent = np.array([signal_sets[int(table.max()) + 1][table] for table in maps], np.complex64)
    return _Tables(maps, sent, *_steps_between_clusters(maps))


def _five_points() -> NDArray[np.complex128]:
    points = np.array([0, 1, -1, np.exp(1j * np.pi / 3), np.exp(2j * np.pi / 3)])
    return np.asarray((points - points.mean()) / points.std())


def _steps_between_clusters(maps: Labels) -> tuple[Samples, NDArray[np.bool_]]:
    """Steps that differ by a phase are merged, so that equal distances tie exactly."""
    symbols = maps.reshape(len(maps), -1)
    first, second = np.triu_indices(symbols.shape[1], 1)
    cells = _QPSK.points[np.indices(maps.shape[1:]).reshape(2, -1).T]
    steps = cells[first] - cells[second]
    leading = np.where(steps[:, 0] != 0, steps[:, 0], steps[:, 1])
    turned = (steps * (np.abs(leading) / leading)[:, None]).round(9)
    kinds, kind = np.unique(turned, axis=0, return_inverse=True)
    is_kind = kind.reshape(-1, 1) == np.arange(len(kinds))
    return kinds.astype(np.complex64), (symbols[:, first] != symbols[:, second]) @ is_kind


@kernel
def _widest(
    h_a: Samples, h_b: Samples, steps: Samples, splits: NDArray[np.bool_]
) -> NDArray[np.intp]:
    """The first of the widest maps. Inner loops run over the fades, so that they vectorise."""
    count = len(h_a)
    distances = np.empty((len(steps), count), np.float32)
    for step in range(len(steps)):
        step_a, step_b = steps[step, 0], steps[step, 1]
        for n in range(count):
            gap = h_a[n] * step_a + h_b[n] * step_b
            distances[step, n] = gap.real * gap.real + gap.imag * gap.imag
    choices = np.zeros(count, np.intp)
    widest, least = np.zeros(count, np.float32), np.empty(count, np.float32)
    for choice in range(len(splits)):
        least[:] = np.inf
        for split in np.flatnonzero(splits[choice]):
            row = distances[split]
            for n in range(count):
                least[n] = min(least[n], row[n])
        for n in range(count):
            choices[n] = choice if least[n] > widest[n] else choices[n]
            widest[n] = max(widest[n], least[n])
    return choices


@kernel
def _nearest(allowed: Samples, y: Samples, h: Samples) -> Labels:
    """The index of the least |y - h x| along the last axis of `allowed` (N, 2, M)."""
    labels = np.empty(y.shape, np.uint8)
    for n in range(len(y)):
        for use in range(2):
            best, least = 0, np.float32(np.inf)
            for label in range(allowed.shape[2]):
                gap = y[n, use] - h[n] * allowed[n, use, label]
                distance = gap.real * gap.real + gap.imag * gap.imag
                best = label if distance < least else best
                least = min(least, distance)
            labels[n, use] = best
    return labels


_DIGITS = 9  # points that agree to this many are the same point


# A map is an (M, M) table: the relay broadcasts ``table[a, b]`` for the labels a and b. The cells
# that share a symbol form a cluster. The exclusive law, which lets each node find the other's
# label, says that no row or column repeats a symbol: the map completes a Latin square. At a
# singular fade state z = h_b / h_a, two cells give the same point x_a + z x_b; a map removes the
# state if all such cells share a cluster.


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

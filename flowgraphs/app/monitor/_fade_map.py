"""The relay's minimum distance over h_B/h_A, for a link's code and for plain XOR."""

import hashlib
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from dstc.blocks.base import InputError
from dstc.blocks.design import (
    difference_rows,
    lengths,
    min_distances,
    ratio_grid,
    singular_fade_states,
)
from dstc.blocks.mapping import Constellation
from dstc.blocks.spacetime import SpaceTimeCode
from dstc.flowgraphs.app.monitor._compose import Document, pairs
from dstc.flowgraphs.app.monitor._messages import Code

_EXTENT = 2.5
_SIZES = {"16qam": 101, "64qam": 41}  # the work grows with the fourth power of the points
_USUAL_SIZE = 161
_BATCH_ROWS = 512  # each batch narrows the search of the next


def map_id(code: Code) -> str:
    text = code.model_dump_json(include=set(Code.model_fields))
    return hashlib.sha256(text.encode()).hexdigest()[:16]


class FadeMap:
    """Nothing is worked out until it is asked for, and then only once."""

    def __init__(self, shown: Code) -> None:
        self._shown, self.id = shown, map_id(shown)
        constellation = Constellation.named(shown.modulation)
        generator_a, generator_b = np.array(shown.generators) @ [1, 1j]
        self._code = SpaceTimeCode(constellation, generator_a, generator_b)
        self._xor = SpaceTimeCode.named("xor", constellation)

    @cached_property
    def document(self) -> Document | None:
        """None for a code that is too large to analyse."""
        size = _SIZES.get(self._shown.modulation, _USUAL_SIZE)
        ratios = ratio_grid(_EXTENT, size)[::-1].ravel()
        try:
            distances = min_distances(self._code, ratios)
        except InputError:
            return None
        states = singular_fade_states(self._xor)
        inside = np.maximum(abs(states.real), abs(states.imag)) <= _EXTENT
        return {
            "id": self.id,
            "modulation": self._shown.modulation,
            "extent": _EXTENT,
            "size": size,
            "distance": distances.round(4).tolist(),
            "singular": pairs(states[inside], decimals=4),
            "removed": not self._shown.singular,
        }

    def at(self, ratio: complex) -> dict[str, float]:
        return {name: probe.at(ratio) for name, probe in self._probes.items()}

    @cached_property
    def _probes(self) -> dict[str, "_Probe"]:
        return {"code": _Probe(self._code), "xor": _Probe(self._xor)}


class _Probe:
    """The distance at one ratio after another, without the set-up of `min_distances` for each."""

    def __init__(self, code: SpaceTimeCode) -> None:
        rows_a, self._rows_b = difference_rows(code, "a"), difference_rows(code, "b", reduced=True)
        self._least_a, self._least_b = (float(lengths(r).min()) for r in (rows_a, self._rows_b))
        self._batches = 1 + len(self._rows_b) // _BATCH_ROWS
        self._tree = KDTree(rows_a.view(np.float64))

    def at(self, ratio: complex) -> float:
        bound = min(self._least_a, abs(ratio) * self._least_b)  # if only one node's symbols differ
        for rows in np.array_split((ratio * self._rows_b).view(np.float64), self._batches):
            bound = min(bound, float(np.min(self._tree.query(rows, distance_upper_bound=bound)[0])))
        return bound

"""A search for the unitary generators with the least union bound on the XOR bit error rate."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize

from dstc.blocks._errors import InputError
from dstc.blocks.channel._models import Fading
from dstc.blocks.channel._noise import random_stream
from dstc.blocks.coding._constellation import Constellation
from dstc.blocks.coding._searched import unitary
from dstc.blocks.coding._space_time import SpaceTimeCode
from dstc.blocks.design._search_bound import UnionBound, rotation_order

_MOST_POINTS = 16
_SAMPLES = 3000
_DESCENTS = 16  # from the best samples
_SAMPLING_SHARE = 0.5  # of the whole search's time, roughly
_FIRST_STEP = 0.02  # radians, about the spacing of the samples
_DECIMALS = 5  # of an angle; more would differ between processors


class Found(NamedTuple):
    code: SpaceTimeCode
    angles: tuple[float, ...]  # of `unitary`, which gives node B's generator
    union_bound: float


def search_code(
    constellation: Constellation,
    fading: Fading,
    snr_db: float,
    seed: int,
    progress: Callable[[float], None] = lambda _: None,
) -> Found:
    """The best code that random samples and local descents find; `progress` gets the share done.

    The relay can undo a unitary matrix common to both nodes, so node A's generator is I. Node B's
    gain absorbs a phase, which leaves three angles. Swapping or rotating a node's symbols only
    renames its codewords, which confines the angles to a small box.
    """
    _require_searchable(constellation, fading)
    bound = UnionBound(constellation, fading, snr_db)

    def cost(angles: NDArray[np.float64]) -> float:
        return math.log(max(bound(unitary(*angles)), math.ulp(0)))

    turn = 2 * np.pi / rotation_order(constellation)
    samples = random_stream(seed, "search").random((_SAMPLES, 3)) * [np.pi / 4, turn, turn]
    costs = []
    for done, sample in enumerate(samples, start=1):
        costs.append(cost(sample))
        progress(_SAMPLING_SHARE * done / _SAMPLES)
    minima = []
    for done, start in enumerate(samples[np.argsort(costs, kind="stable")[:_DESCENTS]], start=1):
        minima.append(_descend(cost, start))
        progress(_SAMPLING_SHARE + (1 - _SAMPLING_SHARE) * done / _DESCENTS)
    # Mirror images tie, and rounding errors must not choose between them.
    least = min(map(cost, minima))
    best = next(angles for angles in minima if cost(angles) <= least + 1e-5)
    angles = tuple(best.round(_DECIMALS).tolist())
    code = SpaceTimeCode(constellation, np.eye(2), unitary(*angles))
    return Found(code, angles, bound(code.generator_b))


def _require_searchable(constellation: Constellation, fading: Fading) -> None:
    if len(constellation.points) > _MOST_POINTS:
        raise InputError(
            f"{constellation.name} has too many error events to search, as the limit is "
            f"{_MOST_POINTS} points; use dstc1 or dstc2 with it"
        )
    if fading.k_db is None:
        raise InputError("a code is designed against fades; give the fading rayleigh or rician:K")


def _descend(
    cost: Callable[[NDArray[np.float64]], float], start: NDArray[np.float64]
) -> NDArray[np.float64]:
    simplex = start + _FIRST_STEP * np.eye(4, 3)
    options = {"initial_simplex": simplex, "xatol": 1e-5, "fatol": 1e-7}
    return np.asarray(minimize(cost, start, method="Nelder-Mead", options=options).x)

"""The design criteria of Muralidharan and Rajan, arXiv:1203.3128, applied to one code."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from dstc.blocks.base import NODES
from dstc.blocks.design._determinant import least_determinant
from dstc.blocks.design._differences import Complexes, Reals, difference_rows, symbol_differences
from dstc.blocks.design._directions import lengths
from dstc.blocks.design._distance import min_distances, singular_fade_states
from dstc.blocks.mapping import find_grid
from dstc.blocks.spacetime import (
    SpaceTimeCode,
    are_orthogonal,
    checked_code,
    generator_of,
    unitary_gain,
)


@dataclass(frozen=True, eq=False, kw_only=True)
class CodeAnalysis:
    """What `analyze_code` finds. C = [dx_a @ generator_a; dx_b @ generator_b] is a difference.

    - `min_determinant`: the least |det C| with both dx_a and dx_b non-zero.
    - `singularity_minimal`: whether that is above zero.
    - `singular_subspaces`: how many non-trivial spaces {h: h @ C = 0} there are, removable or not.
    - `singular_fade_states`: h_B/h_A in each removable one.
    - `coding_gain`: the least |dx @ generator| of either node. It is 0 if a node sends two
      messages alike, and then the whole plane counts as one more singular subspace.
    - `coding_gain_bound`: the most that generators of the same energy can give.
    - `decoding_order`: n, where `RelayDecoder` takes O(M^n) for a codeword over M points.

    >>> from dstc.blocks import Constellation
    >>> xor = analyze_code(SpaceTimeCode.named("xor", Constellation.named("qpsk")))
    >>> xor.singular_subspaces, len(xor.singular_fade_states)
    (14, 12)
    >>> xor.min_distance([1 + 1j, 4]).round(4).tolist()
    [0.0, 1.4142]
    """

    code: SpaceTimeCode
    singularity_minimal: bool
    min_determinant: float
    singular_subspaces: int
    singular_fade_states: Complexes = field(repr=False)
    coding_gain: float
    coding_gain_bound: float
    decoding_order: int

    def min_distance(self, ratios: ArrayLike) -> Reals:
        """The relay's minimum distance for h_A = 1 and each h_B in `ratios`, of any shape.

        A NaN or infinite ratio gives NaN.
        """
        return min_distances(self.code, ratios)


def analyze_code(code: SpaceTimeCode) -> CodeAnalysis:
    """Judge `code` by the criteria of the paper's Section III-B, and by its least determinant.

    >>> from dstc.blocks import Constellation
    >>> result = analyze_code(SpaceTimeCode.named("dstc2", Constellation.named("qpsk")))
    >>> result.singularity_minimal, round(result.coding_gain, 4), round(result.min_determinant, 4)
    (True, 1.4142, 0.671)
    """
    checked_code(code)
    lone_errors = [lengths(difference_rows(code, node, reduced=True)) for node in NODES]
    coding_gain = min(float(distances.min()) for distances in lone_errors)
    # A node's own errors give its axis, or the whole plane if they cannot be seen at all.
    non_removable = sum(bool(distances.any()) for distances in lone_errors) + (coding_gain == 0)
    determinant = least_determinant(code)
    states = singular_fade_states(code)
    states.flags.writeable = False
    return CodeAnalysis(
        code=code,
        singularity_minimal=determinant > 0,
        min_determinant=determinant,
        singular_subspaces=non_removable + len(states),
        singular_fade_states=states,
        coding_gain=coding_gain,
        coding_gain_bound=_coding_gain_bound(code),
        decoding_order=_decoding_order(code),
    )


def _coding_gain_bound(code: SpaceTimeCode) -> float:
    """Lemma 1, scaled: a generator's shorter row is no longer than the RMS of the two."""
    least_distance = np.abs(symbol_differences(code.constellation.points)).min()
    weaker = min(float(np.linalg.norm(generator_of(code, node))) for node in NODES)
    return float(least_distance * weaker / np.sqrt(2))


def _decoding_order(code: SpaceTimeCode) -> int:
    if are_orthogonal(code.generator_a, code.generator_b):
        return 2
    if not any(unitary_gain(generator_of(code, node)) for node in NODES):
        return 4
    return 2 if find_grid(code.constellation) else 3

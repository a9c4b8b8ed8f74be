"""The search for one node's LLRs that takes priors."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dstc.blocks.base import (
    NODES,
    InputError,
    Labels,
    Llrs,
    NodeName,
    Samples,
    as_llrs,
    as_threads,
    checked_node,
    in_parts,
    other_node,
)
from dstc.blocks.mapping import find_grid
from dstc.blocks.spacetime._code import (
    SpaceTimeCode,
    checked_code,
    generator_of,
    unitary_form,
    unitary_gain,
)
from dstc.blocks.spacetime._signals import at_unit_noise, checked_priors, checked_signals
from dstc.blocks.spacetime.kernels import (
    WIDTH,
    for_this_processor,
    match,
    mean_capacities,
    min_plus_search,
    sample_ratios,
)

# Loose bounds on how often the level that was sent may lie outside the narrow window. The first
# keeps it within 0.3 dB of exact max-log, and the second is enough for most packets.
_MISSES, _FIRST_MISSES = 0.025, 0.15
_WIDTHS = 2, 4  # levels on each axis


class SoftDetector:
    """Extrinsic LLRs of one burst, for a receiver that iterates with the error correction.

    Arguments and shapes are those of `RelayDecoder`, with any number of antennas. With priors
    L_j for the bits x_j of both nodes, and the sums over all pairs of codewords,

        LLR_i = ln sum[x_i = 0] p - ln sum[x_i = 1] p - L_i
        p = exp(-|y - h_a c_a - h_b c_b|^2 / noise_var - sum over j of x_j L_j)

    It is not exact. Given one node's pair, only the other's best counts. Exponentials are within
    6%, priors count up to 24, and LLRs saturate near 80. With several antennas, QAM is searched
    only in a window around the linear MMSE estimate: two levels on each axis, or four if the
    antennas set the nodes less far apart.

    Generators must be multiples of unitary ones, but for rounding to two decimals or more. Others
    raise ValueError, as do wrong shapes. A codeword with NaN or infinity in it, or over 150 dB
    above the noise, gets LLRs near 0. A prior that is NaN counts as 0.

    It keeps no reference to its arguments and no call changes it, so threads may share it. A long
    burst is searched on up to `threads` cores, with the same result. Any class with the first five
    arguments and `llrs` can be the relay's `decoder`.

    >>> from dstc.blocks import Constellation
    >>> code = SpaceTimeCode.named("xor", Constellation.named("bpsk"))
    >>> detector = SoftDetector(code, [[0, 2]], 1, 1, noise_var=0.1)
    >>> detector.llrs("a").round().tolist()  # the first sum is 1 - 1 or -1 + 1
    [[0.0, 40.0]]
    >>> detector.llrs("a", {"b": [[-9, 0]]}).round().tolist()
    [[9.0, 40.0]]
    """

    def __init__(
        self,
        code: SpaceTimeCode,
        y: ArrayLike,
        h_a: ArrayLike,
        h_b: ArrayLike,
        noise_var: ArrayLike = 1.0,
        *,
        threads: int = 1,
    ) -> None:
        self._threads = as_threads(threads)
        self._plan = plan = _plan_for(checked_code(code))
        signals = checked_signals(y, h_a=h_a, h_b=h_b)
        y, h_a, h_b = at_unit_noise(*signals, noise_var=noise_var, gains=plan.gains)
        self._tiles = match(y, h_a, h_b, plan.inverses)
        self._shape = y.shape[1], 2 * code.constellation.bits_per_symbol
        self._misses = None  # of each node's narrow window, if windows are used
        if len(y) > 1 and plan.windows:
            misses = np.exp(-(plan.reach**2) * sample_ratios(h_a, h_b)[1])
            self._misses = dict(
                zip(NODES, misses.sum(axis=1) / max(1, misses.shape[1]), strict=True)
            )

    def candidates(self, node: NodeName) -> int:
        """How many pairs of `node` `llrs` tries in each codeword, which sets the cost."""
        return int(len(self._classes(checked_node(node), _MISSES)) ** len(self._plan.options))

    def llrs(self, node: NodeName, priors: Mapping[NodeName, ArrayLike] | None = None) -> Llrs:
        """LLRs (N, 2 * bits) of `node`. `priors` has LLRs of that shape for either node or both."""
        priors = checked_priors(priors)
        return self._search(checked_node(node), priors, _MISSES, np.empty((0, 2), np.uint8))

    def llrs_and_xor(self, node: NodeName) -> tuple[Llrs, Labels]:
        """Return LLRs with no priors, and the XOR (N, 2) of both nodes' likeliest labels.

        This is a quick first look: it takes the narrow window more readily than `llrs` does.
        """
        labels = np.empty((self._shape[0], 2), np.uint8)
        return self._search(checked_node(node), {}, _FIRST_MISSES, labels), labels

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._tiles = for_this_processor(self._tiles, self._shape[0])

    def _classes(self, node: NodeName, misses: float) -> Labels:
        if self._misses is None:
            return self._plan.complete
        narrow, wide = self._plan.windows
        return narrow if self._misses[node] <= misses else wide

    def _search(
        self, node: NodeName, priors: Mapping[NodeName, ArrayLike], misses: float, xor: Labels
    ) -> Llrs:
        plan, own, llrs = self._plan, NODES.index(node), np.empty(self._shape, np.float32)
        given = {checked_node(each): _as_priors(each, values) for each, values in priors.items()}
        for each, values in given.items():
            if values.shape != self._shape:
                raise InputError(f"the priors of {each} are {values.shape}: give {self._shape}")
        both = given.get(node, llrs[:0]), given.get(other_node(node), llrs[:0])
        tables = plan.couplings[own], plan.options, self._classes(node, misses)

        def search(part: slice) -> None:
            tiles = self._tiles[part.start // WIDTH : -(-part.stop // WIDTH)]
            min_plus_search(
                tiles, own, *tables, both[0][part], both[1][part], llrs[part], xor[part]
            )

        in_parts(search, len(llrs), plan.grain, self._threads)
        return llrs


def _as_priors(node: NodeName, values: ArrayLike) -> Llrs:
    try:
        return as_llrs(values)
    except ValueError as error:
        raise InputError(f"the priors of {node}: {error}") from None


def capacities(h_a: Samples, h_b: Samples) -> tuple[float, float, float, float]:
    """In bits a symbol: of A and of B alone, and then of each jammed by the other.

    Gains are contiguous ([antennas,] N), over the noise's RMS. NaN counts as 0.
    """
    if h_a.shape != h_b.shape:
        raise InputError("h_a and h_b must have one shape, (N,) or (antennas, N)")
    return mean_capacities(h_a.reshape(-1, h_a.shape[-1]), h_b.reshape(-1, h_a.shape[-1]))


def grain_of(code: SpaceTimeCode) -> int:
    """Codewords that are worth a thread: whole tiles of any search, and about 0.1 ms or more."""
    return 2048 if code.constellation.bits_per_symbol <= 2 else 512


class _Plan:
    """What the kernels need to know of a code."""

    def __init__(self, code: SpaceTimeCode) -> None:
        if (unitary := unitary_form(code)) is None:
            raise InputError("SoftDetector needs two unitary generators: use RelayDecoder")
        generators = [generator_of(unitary, node) for node in NODES]
        gains = [unitary_gain(generator) for generator in generators]
        a, b = (generator / gain for generator, gain in zip(generators, gains, strict=True))
        self.grain = grain_of(code)
        self.gains = None if np.allclose(gains, 1) else gains
        self.inverses = np.ascontiguousarray([a.conj().T, b.conj().T], np.complex64)
        self.couplings = 2 * np.array([a @ b.conj().T, b @ a.conj().T], np.complex64)
        points, grid = code.constellation.points, find_grid(code.constellation)
        self.options = np.array([points, points], np.complex64)
        # Classes, with a row of options each. In a window's, the levels are its width apart.
        self.windows: list[Labels] = []
        if grid and grid.depth > 1:
            square = points.reshape(1 << grid.depth, -1)
            self.options = np.array([square.mean(axis=1), square.mean(axis=0)] * 2, np.complex64)
            # An estimate must be this far off to leave the level that was sent outside.
            self.reach = _WIDTHS[0] * grid.step
            rising = np.argsort((self.options[0] / grid.directions[0]).real).astype(np.uint8)
            self.windows = [np.sort(rising.reshape(-1, width).T).copy() for width in _WIDTHS]
        self.complete = np.arange(self.options.shape[1]).astype(np.uint8).reshape(-1, 1)


_plan_for = lru_cache(maxsize=32)(_Plan)

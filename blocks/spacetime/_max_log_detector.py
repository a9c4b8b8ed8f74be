"""Exact max-log detection of a burst, as a detector for the relay."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from dstc.blocks.base import NODES, Llrs, NodeName, Samples, as_threads, in_parts
from dstc.blocks.spacetime._code import SpaceTimeCode, checked_code
from dstc.blocks.spacetime._relay_decoder import exact_decoder
from dstc.blocks.spacetime._signals import at_unit_noise, checked_priors, checked_signals
from dstc.blocks.spacetime._soft_detector import grain_of

XorStep: TypeAlias = Literal["first", "adaptive", "last", "without_fec", "never"]


class MaxLogDetector:
    """The exact max-log LLRs of `RelayDecoder`, for one burst and any code, with no iterations.

    Arguments and shapes are those of `SoftDetector`. The relay tries the XOR with it, and then each
    node once. It keeps its arguments without a copy. Threads may share it.

    If a subclass's `llrs` gives other values, the inherited `xor_llrs` does not stand in for it:
    see `xor_step`.

    >>> code = SpaceTimeCode.named("xor", "bpsk")
    >>> detector = MaxLogDetector(code, [[0, 2]], 1, 1, noise_var=0.1)
    >>> detector.llrs("a").round().tolist(), detector.xor_llrs().round().tolist()
    ([[0.0, 40.0]], [[-40.0, 40.0]])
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
        self._searched, self._threads = checked_code(code), as_threads(threads)
        self._signals = at_unit_noise(*checked_signals(y, h_a=h_a, h_b=h_b), noise_var=noise_var)
        self._usual_xor_step: XorStep = "first"
        self._changed: dict[str, bool] = {}  # by method

    @property
    def takes_priors(self) -> bool:
        """Whether the relay should iterate."""
        return False

    def llrs(self, node: NodeName, priors: Mapping[NodeName, ArrayLike] | None = None) -> Llrs:
        """LLRs (N, 2 * bits) of `node`. `priors` count only if the detector takes them."""
        return self._node_llrs(node, checked_priors(priors))

    def xor_llrs(self) -> Llrs:
        """The exact max-log LLRs (N, 2 * bits) of the XOR of the two nodes' bits."""
        return self._in_parts(partial(exact_decoder(self._searched).xor_llrs, noise_var=1.0))

    def xor_step(self) -> XorStep:
        """When the relay should decode `xor_llrs`.

        A subclass whose `xor_llrs` gives other values gets "first". One whose `llrs` does, and
        which inherits `xor_llrs`, gets "never". One that only passes its calls on changes nothing.
        """
        if self._overrides("xor_llrs"):
            return "first" if self._changes("xor_llrs") else self._usual_xor_step
        return "never" if self._changes("llrs") else self._usual_xor_step

    def _node_llrs(self, node: NodeName, priors: Mapping[NodeName, ArrayLike]) -> Llrs:
        return self._in_parts(partial(exact_decoder(self._searched).node_llrs, node, noise_var=1.0))

    def _overrides(self, method: str) -> bool:
        function = getattr(getattr(self, method), "__func__", None)
        return function is not getattr(MaxLogDetector, method)

    def _changes(self, method: str) -> bool:
        """Whether a subclass's `method` gives other values than ours, for this burst."""
        if not self._overrides(method):
            return False
        if method not in self._changed:
            theirs, ours = getattr(self, method), partial(getattr(MaxLogDetector, method), self)
            calls: list[tuple[object, ...]]
            calls = [(node, {}) for node in NODES] if method == "llrs" else [()]
            same = (np.array_equal(ours(*each), theirs(*each)) for each in calls)
            self._changed[method] = not all(same)
        return self._changed[method]

    def _in_parts(self, search: Callable[[Samples, Samples, Samples], Llrs]) -> Llrs:
        y, h_a, h_b = self._signals
        if self._threads == 1:
            return search(y, h_a, h_b)

        def work(part: slice) -> Llrs:
            return search(y[:, part], h_a[:, part], h_b[:, part])

        parts = in_parts(work, h_a.shape[-1], grain_of(self._searched), self._threads)
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

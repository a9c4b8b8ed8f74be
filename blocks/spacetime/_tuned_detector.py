"""The relay's built-in detector: its choice among the searches."""

from collections.abc import Mapping
from functools import lru_cache, partial

import numpy as np
from numpy.typing import ArrayLike

from dstc.blocks.base import Llrs, NodeName, checked_node
from dstc.blocks.spacetime._code import SpaceTimeCode, unitary_form
from dstc.blocks.spacetime._max_log_detector import MaxLogDetector, XorStep
from dstc.blocks.spacetime._search import has_shortlist, shortlist_xor_llrs
from dstc.blocks.spacetime._soft_detector import SoftDetector
from dstc.blocks.spacetime.kernels import with_signs_of


class TunedDetector(MaxLogDetector):
    """The relay's default: `SoftDetector` for each node, and the XOR's searches where they pay.

    Arguments and shapes are those of `SoftDetector`. For generators that are not unitary it is
    `MaxLogDetector`. It keeps its arguments without a copy. Threads may share it.

    A subclass that only passes its calls on decodes exactly as this class does. No shortcut stands
    in for an `llrs` or `xor_llrs` that gives other values. To tell the two apart, it compares each
    overridden method with its own once a burst, with no priors.

    >>> code = SpaceTimeCode.named("xor", "bpsk")
    >>> detector = TunedDetector(code, [[0, 2]], 1, 1, noise_var=0.1)
    >>> detector.llrs("a", {"b": [[-9, 0]]}).round().tolist(), detector.xor_step()
    ([[9.0, 40.0]], 'adaptive')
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
        super().__init__(code, y, h_a, h_b, noise_var, threads=threads)
        self._one_antenna = len(self._signals[0]) == 1
        unitary, self._usual_xor_step = _plan(code, self._one_antenna)
        self._searched, self._is_unitary = unitary or code, unitary is not None
        self._soft: SoftDetector | None = None

    @property
    def takes_priors(self) -> bool:
        """Whether the relay should iterate, which it can with unitary generators."""
        return self._is_unitary

    def rough_xor_llrs(self) -> Llrs | None:
        """Quick LLRs of the XOR that will do for a clear burst, for 16-QAM at one antenna."""
        if not (self._is_unitary and self._one_antenna and has_shortlist(self._searched)):
            return None
        if self._changes("xor_llrs" if self._overrides("xor_llrs") else "llrs"):
            return None
        return self._in_parts(partial(shortlist_xor_llrs, self._searched))

    def first_look(self, node: NodeName) -> tuple[Llrs, Llrs] | None:
        """From one quick search: the LLRs of `node` with no priors, and the likeliest XOR's."""
        checked_node(node)
        if not self._is_unitary or self._changes("llrs"):
            return None
        llrs, labels = self._soft_detector().llrs_and_xor(node)
        # An XOR is about as reliable as one node's bit.
        return llrs, with_signs_of(labels, llrs).reshape(llrs.shape)

    def _node_llrs(self, node: NodeName, priors: Mapping[NodeName, ArrayLike]) -> Llrs:
        if self._is_unitary:
            return self._soft_detector().llrs(node, priors)
        return super()._node_llrs(node, priors)

    def _soft_detector(self) -> SoftDetector:
        """Made on first use, since most bursts end at the XOR."""
        y, h_a, h_b = self._signals
        self._soft = self._soft or SoftDetector(self._searched, y, h_a, h_b, threads=self._threads)
        return self._soft


@lru_cache(maxsize=64)
def _plan(code: SpaceTimeCode, one_antenna: bool) -> tuple[SpaceTimeCode | None, XorStep]:
    """The code's unitary form, and when its exact XOR is worth the cost."""
    unitary, bits = unitary_form(code), code.constellation.bits_per_symbol
    if unitary is None:
        return None, "first"
    if one_antenna and bits <= 2:
        return unitary, "adaptive"
    # Without a space-time code, the XOR can be clear at a fade where neither node is.
    uncoded = np.array_equal(code.generator_a, code.generator_b)
    return unitary, "last" if uncoded and bits <= 4 else "without_fec"

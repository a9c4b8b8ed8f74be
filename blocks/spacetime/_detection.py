"""What the relay asks of any joint detector, and what it assumes where the detector is silent."""

import math
from numbers import Real
from typing import cast, get_args

import numpy as np

from dstc.blocks.base import NODES, Llrs, NodeName, other_node
from dstc.blocks.spacetime._detector_calls import DetectorCalls
from dstc.blocks.spacetime._max_log_detector import XorStep
from dstc.blocks.spacetime._relay_decoder import xor_of
from dstc.blocks.spacetime._signals import Signals

# For the first iteration and for the later ones. Min-sum checks overrate weak bits, and feeding
# that back stalls the iterations. The first has no feedback in it: of 0.7, 0.85 and 1 on `fastest`
# at 10 and 20 dB, 0.85 lost no packet more, and the LDPC decoder converges sooner than with 0.7.
_LLR_SCALES = 0.85, 0.7
_XOR_STEPS = get_args(XorStep)


class Detection:
    """What a detector can tell of one burst. The caller may overwrite the LLRs that it gets."""

    def __init__(self, calls: DetectorCalls, signals: Signals) -> None:
        self._calls, self._instance, self._signals = calls, calls.instance(signals), signals
        has_xor = hasattr(self._instance, "xor_llrs")
        step = calls.setting(self._instance, "xor_step", "first" if has_xor else "never")
        if not isinstance(step, str) or step not in _XOR_STEPS:
            raise calls.error(f"has the xor_step {step!r}", f"give one of {', '.join(_XOR_STEPS)}")
        if step != "never" and not has_xor:
            raise calls.error(f"has the xor_step {step!r}", "give it a method xor_llrs")
        self.xor_step = cast(XorStep, step)

    @property
    def takes_priors(self) -> bool:
        """Whether to iterate."""
        return self._calls.is_per_burst and self._flag("takes_priors")

    @property
    def skip_hopeless(self) -> bool:
        """Whether a burst that is too weak for its rate may go without iterations."""
        return self._flag("skip_hopeless")

    @property
    def stop_early(self) -> bool:
        """Whether iterations that gain little or cost much may be left out."""
        return self._flag("stop_early")

    @property
    def llr_scales(self) -> tuple[np.float32, np.float32]:
        """What multiplies the LLRs of the first iteration, and those of the later ones."""
        scales = self._calls.setting(self._instance, "llr_scales", _LLR_SCALES)
        is_pair = isinstance(scales, tuple | list) and len(scales) == 2
        if not is_pair or not all(isinstance(x, Real) and 0 < float(x) < math.inf for x in scales):
            remedy = "give two positive numbers, such as (1, 1) for no scaling"
            raise self._calls.error(f"has the llr_scales {scales!r}", remedy)
        return np.float32(scales[0]), np.float32(scales[1])

    def llrs(self, node: NodeName, priors: dict[NodeName, Llrs]) -> Llrs:
        """The extrinsic LLRs of `node`."""
        return cast("Llrs", self._call("llrs", node, priors))

    def xor_llrs(self) -> Llrs:
        """The LLRs of the XOR of the two nodes' bits."""
        if self.xor_step == "never":
            return xor_of(*(self.llrs(node, {}) for node in NODES))
        return cast("Llrs", self._call("xor_llrs", None))

    def rough_xor_llrs(self) -> Llrs | None:
        """A quick stand-in for `xor_llrs` that will do for a clear burst, if there is one."""
        if self.xor_step == "never":
            return None
        return cast("Llrs | None", self._call("rough_xor_llrs", None))

    def first_look(self, node: NodeName) -> tuple[Llrs, Llrs]:
        """The LLRs of `node` with no priors, and LLRs whose signs are the likeliest XOR."""
        if (both := self._call("first_look", node)) is not None:
            return cast("tuple[Llrs, Llrs]", both)
        llrs = self.llrs(node, {})
        return llrs, xor_of(llrs, self.llrs(other_node(node), {}))

    def _call(self, method: str, node: NodeName | None, *rest: object) -> object:
        return self._calls.call(self._instance, self._signals, method, node, *rest)

    def _flag(self, name: str) -> bool:
        value = self._calls.setting(self._instance, name, True)
        if not isinstance(value, int | np.bool_):
            raise self._calls.error(f"has {name} = {value!r}", "give True or False")
        return bool(value)

"""The one place where a detector is made and called, whatever runs the relay.

A user's gets copies of the relay's arrays, and the relay gets a checked copy of what it returns.
"""

import inspect
import threading
from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

import numpy as np

from dstc.blocks.base import InputError, Llrs, NodeName, PartError, as_llrs, wrong_argument
from dstc.blocks.spacetime._bit_order import judge, trial_burst
from dstc.blocks.spacetime._code import SpaceTimeCode
from dstc.blocks.spacetime._max_log_detector import MaxLogDetector
from dstc.blocks.spacetime._relay_decoder import RelayDecoder
from dstc.blocks.spacetime._signals import Signals
from dstc.blocks.spacetime._tuned_detector import TunedDetector

# A class like `SoftDetector` or like `RelayDecoder`, or a function that makes an instance.
DecoderClass: TypeAlias = Callable[..., Any]

_CERTAIN_LLR = 1e6  # stands for infinity
_SHORTCUTS = "rough_xor_llrs", "first_look"  # a detector may lack them, and they may return None
_FAULTS = {
    "sign": ("of the wrong sign", "return ln P(0) / P(1), so that positive means 0"),
    "order": (
        "in the wrong order",
        "give the first symbol's bits and then the second's, each most significant first",
    ),
}
_ONE_AT_A_TIME = threading.RLock()  # a user's code need not be safe for threads


class DetectorCalls:
    """Makes and calls the instances of `decoder` for `code`.

    `RelayDecoder` itself stands for `TunedDetector`. The built-in classes need no copies or checks,
    and only they are given `threads`.
    """

    def __init__(self, decoder: DecoderClass, code: SpaceTimeCode, threads: int = 1) -> None:
        if not callable(decoder):
            raise InputError(
                f"decoder is an instance of {type(decoder).__name__}: give a class, such as "
                "TunedDetector or a subclass of it, and the relay will make the instances"
            )
        decoder = TunedDetector if decoder is RelayDecoder else decoder
        fits = _takes(decoder, 1) or _takes(decoder, 5)
        has_methods = hasattr(decoder, "llrs") or hasattr(decoder, "xor_llrs")
        if isinstance(decoder, type) and not (fits or has_methods):
            raise wrong_argument("decoder", decoder, "a class like SoftDetector or RelayDecoder")
        self._decoder, self._code, self._threads = decoder, code, threads
        self._is_built_in = decoder is TunedDetector or decoder is MaxLogDetector
        names = (each.__name__ for each in _layers(decoder) if hasattr(each, "__name__"))
        self._name = next(names, repr(decoder))
        self._right_signs: set[tuple[str, NodeName | None]] = set()  # by method and node
        self.is_per_burst = _is_like_soft_detector(decoder)
        self._shared = None if self.is_per_burst else self._make(("xor_llrs", "node_llrs"))

    def instance(self, signals: Signals) -> object:
        """The instance that detects the burst of `signals`."""
        if self._is_built_in:
            return self._decoder(self._code, *signals, threads=self._threads)
        return self._make(("llrs",), *signals, 1.0) if self.is_per_burst else self._shared

    def setting(self, instance: object, name: str, default: Any) -> Any:
        """An attribute of the instance, or else of what made it. A method is called for it."""
        if self._is_built_in:
            value = getattr(instance, name, default)
            return value() if callable(value) else value
        with _ONE_AT_A_TIME:
            if (value := getattr(instance, name, None)) is not None:
                return value() if callable(value) else value
        values = (getattr(each, name, None) for each in _layers(self._decoder))
        plain = (each for each in values if not (each is None or hasattr(each, "__get__")))
        return next(plain, default)

    def call(
        self, instance: object, signals: Signals, method: str, node: NodeName | None, *rest: object
    ) -> Any:
        """What `method([node,] *rest)` gives: the LLRs of `node`, or for None of the XOR."""
        arguments = rest if node is None else (node, *rest)
        if self._is_built_in:
            function = getattr(instance, method, None)
            return function and function(*arguments)
        if method in _SHORTCUTS and not (self.is_per_burst and hasattr(instance, method)):
            return None
        if method == "llrs" and not self.is_per_burst:
            method = "node_llrs"
        with _ONE_AT_A_TIME:
            results = self._results(instance, signals, method, arguments)
            for place, llrs in enumerate(results):
                self._check_signs(llrs, signals, method, node, place)
        return results[0] if len(results) == 1 else results or None

    def error(self, fault: str, remedy: str) -> PartError:
        """The error that names the detector."""
        return PartError(f"the detector {self._name} {fault}; {remedy}")

    def _make(self, methods: tuple[str, ...], *burst: object) -> object:
        with _ONE_AT_A_TIME:
            instance = self._decoder(self._code, *_copies(burst))
        for method in methods:
            if not callable(getattr(instance, method, None)):
                raise InputError(
                    f"the detector {self._name} has no method {method}; "
                    "derive it from TunedDetector or MaxLogDetector"
                )
        return instance

    def _results(
        self, instance: object, signals: Signals, method: str, arguments: tuple[object, ...]
    ) -> list[Llrs]:
        """None from a shortcut that declines, two from `first_look`, and otherwise one."""
        if not self.is_per_burst:
            arguments = *arguments[:1], *signals, 1.0  # the node, if there is one
        result = getattr(instance, method)(*_copies(arguments))
        if result is None and method in _SHORTCUTS:
            return []
        if method != "first_look":
            result = [result]
        elif not isinstance(result, tuple | list) or len(result) != 2:
            fault = f"returned {type(result).__name__} from {method}"
            raise self.error(fault, "return the node's LLRs and the XOR's, or None")
        return [self._checked(each, method, count=signals[0].shape[-2]) for each in result]

    def _checked(self, result: Any, method: str, count: int) -> Llrs:
        shape = count, 2 * self._code.constellation.bits_per_symbol
        try:
            llrs = np.asarray(result)
        except (TypeError, ValueError, RuntimeError):  # ragged, or a tensor that NumPy cannot read
            llrs = np.asarray(None)
        if llrs.shape != shape:
            fault = f"shape {llrs.shape}" if llrs.ndim else type(result).__name__
        elif llrs.dtype.kind not in "fi":
            fault = f"values of dtype {llrs.dtype}"
        elif np.isnan(llrs).any():
            fault = "NaN"
        else:
            return as_llrs(llrs).clip(-_CERTAIN_LLR, _CERTAIN_LLR)  # which copies
        remedy = f"return an array of real LLRs, of shape {shape}"
        raise self.error(f"returned {fault} from {method}", remedy)

    def _check_signs(
        self, llrs: Llrs, signals: Signals, method: str, node: NodeName | None, place: int
    ) -> None:
        """Of the result at `place`. A second one is the XOR's."""
        whose = None if place else node
        if (method, whose) in self._right_signs:
            return
        verdict = judge(llrs, self._code, whose, signals)
        if verdict in _FAULTS:
            trial = trial_burst(self._code, signals)
            arguments: tuple[object, ...]
            arguments = () if node is None else (node, {}) if method == "llrs" else (node,)
            again = self._results(self.instance(trial), trial, method, arguments)
            verdict = judge(again[place], self._code, whose, trial) if again else "open"
        if verdict in _FAULTS:
            fault, remedy = _FAULTS[verdict]
            raise self.error(f"returned LLRs {fault} from {method}", remedy)
        if verdict == "right":
            self._right_signs.add((method, whose))


def _copies(arguments: tuple[Any, ...]) -> list[Any]:
    """With every array copied, those in a dict of priors too."""
    copies: list[Any] = []
    for each in arguments:
        if isinstance(each, dict):
            copies.append({node: llrs.copy() for node, llrs in each.items()})
        else:
            copies.append(each.copy() if isinstance(each, np.ndarray) else each)
    return copies


def _layers(decoder: DecoderClass) -> list[Any]:
    """`decoder`, and all that it wraps as a `partial` or by `__wrapped__`, outermost first."""
    inner = decoder.func if isinstance(decoder, partial) else getattr(decoder, "__wrapped__", None)
    return [decoder] if inner is None or inner is decoder else [decoder, *_layers(inner)]


def _is_like_soft_detector(decoder: DecoderClass) -> bool:
    """By the arguments that it takes, or where those leave it open, by its methods."""
    takes_a_burst, takes_a_code = _takes(decoder, 5), _takes(decoder, 1)
    if takes_a_burst != takes_a_code:
        return takes_a_burst
    made = _layers(decoder)[-1]
    return hasattr(made, "llrs") and not hasattr(made, "node_llrs")


def _takes(function: DecoderClass, count: int) -> bool:
    try:
        inspect.signature(function).bind(*range(count))
    except (TypeError, ValueError):  # ValueError: compiled classes may state no signature
        return False
    return True

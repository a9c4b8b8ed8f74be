"""A user's own detector for the relay. Only an option names one: no file can make us run code."""

import atexit
import gc
import importlib
import os
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from dstc.blocks.base import InputError, Llrs, NodeName, RunError, Samples
from dstc.blocks.spacetime import DecoderClass, RelayDecoder, SpaceTimeCode

_METHODS = ("xor_llrs", "node_llrs")  # those that the link calls
_CERTAIN_LLR = 1e6  # stands for infinity


def load_decoder(name: str | None) -> DecoderClass:
    """The class that `name` gives as MODULE:CLASS, with its failures and results checked.

    None gives `RelayDecoder`. The module is sought in the working folder first.
    """
    if name is None:
        return RelayDecoder
    decoder = _NamedDecoder(name)
    decoder.find()
    atexit.register(gc.unfreeze)  # else files that its module leaves open are never flushed
    return decoder


@dataclass(frozen=True)
class _NamedDecoder:
    name: str

    def __call__(self, code: SpaceTimeCode) -> RelayDecoder:
        make = self.find()
        with _blaming(self.name, "failed to start as CLASS(code)", InputError):
            decoder = make(code)
        for method in _METHODS:
            if not callable(getattr(decoder, method, None)):
                raise InputError(
                    f"--decoder {self.name} has no method {method}; derive it from RelayDecoder"
                )
        return cast(RelayDecoder, _Checked(self.name, decoder, code))

    def find(self) -> Callable[[SpaceTimeCode], object]:
        module, _, attribute = self.name.partition(":")
        parts = [*module.split("."), *attribute.split(".")]
        if module.endswith(".py") or not all(part.isidentifier() for part in parts):
            raise InputError(
                f"--decoder {self.name} is not MODULE:CLASS; for the class Mine in the working "
                "folder's mine.py, write mine:Mine"
            )
        with _blaming(self.name, "cannot be loaded", InputError):
            found: Any = _import_from_working_folder(module)
            for part in attribute.split("."):
                found = getattr(found, part)
        if not callable(found):
            raise InputError(f"--decoder {self.name} is not a class; derive one from RelayDecoder")
        return cast(DecoderClass, found)


class _Checked:
    def __init__(self, name: str, decoder: object, code: SpaceTimeCode) -> None:
        self._name, self._decoder = name, decoder
        self._bits = 2 * code.constellation.bits_per_symbol

    def xor_llrs(self, y: Samples, *rest: object) -> Llrs:
        return self._llrs("xor_llrs", y.shape[-2], y, *rest)

    def node_llrs(self, node: NodeName, y: Samples, *rest: object) -> Llrs:
        return self._llrs("node_llrs", y.shape[-2], node, y, *rest)

    def _llrs(self, method: str, count: int, *arguments: object) -> Llrs:
        with _blaming(self._name, f"failed in {method}", RunError):
            result = getattr(self._decoder, method)(*arguments)
            llrs = np.asarray(result)
        if llrs.shape != (count, self._bits):
            fault = f"shape {llrs.shape}" if llrs.ndim else type(result).__name__
        elif llrs.dtype.kind not in "fi":
            fault = f"values of type {llrs.dtype}"
        elif np.isnan(llrs).any():
            fault = "NaN"
        else:
            finite: Llrs = np.ascontiguousarray(llrs, np.float32).clip(-_CERTAIN_LLR, _CERTAIN_LLR)
            return finite
        raise RunError(
            f"--decoder {self._name} returned {fault} from {method}; "
            f"return real LLRs of shape {(count, self._bits)}"
        )


def _import_from_working_folder(module: str) -> object:
    """The folder then stays last on the path, where it cannot hide a module that we need later."""
    folder = os.getcwd()
    sys.path.insert(0, folder)
    try:
        return importlib.import_module(module)
    finally:
        sys.path.remove(folder)
        if folder not in sys.path:
            sys.path.append(folder)


@contextmanager
def _blaming(name: str, what: str, kind: type[Exception]) -> Iterator[None]:
    """Run the user's code. What it prints must not mix with our results."""
    try:
        with redirect_stdout(sys.stderr):
            yield
    except (Exception, SystemExit) as error:
        last = traceback.extract_tb(error.__traceback__)[-1]
        ours = last.filename == __file__ or "importlib" in last.filename
        place = "" if ours else f" ({last.filename}, line {last.lineno})"
        remedy = "check the name, and that the module is installed or in the working folder"
        raise kind(
            f"--decoder {name} {what}: {type(error).__name__}: {error}{place}; "
            f"{remedy if ours and what == 'cannot be loaded' else 'correct the class'}"
        ) from None

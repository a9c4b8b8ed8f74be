"""The parts of the link that a user may replace.

Only an option or an argument names one: no file can make us run code.
"""

import atexit
import gc
import importlib
import os
import sys
import traceback
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, nullcontext, redirect_stdout
from functools import partial
from typing import Any, NamedTuple, NoReturn, TypeAlias

from dstc import blocks  # which imports each name on first use
from dstc.blocks.base import InputError, RunError, part_name, wrong_argument

Maker: TypeAlias = Callable[..., Any]  # a class, or a function that makes an instance
Chosen: TypeAlias = Mapping[str, Maker | str]  # by part; text is MODULE:CLASS, or "perfect"


class _Kind(NamedTuple):
    built_in: str | None  # its name in dstc.blocks
    process: str  # the command that runs it alone


_KINDS = {
    "detector": _Kind("TunedDetector", "relay"),
    "estimator": _Kind("ChannelEstimator", "relay"),
    "node_estimator": _Kind("ChannelEstimator", "node"),
    "policy": _Kind("RatePolicy", "relay"),
    "channel": _Kind(None, "air"),
}
PARTS = tuple(_KINDS)
_PERFECT = "perfect"  # in place of an estimator's MODULE:CLASS
_ONLY_SIMULATED = (
    "the estimator perfect is the true channel, which only a simulation knows; use it with "
    "dstc sweep, dstc dataset or Simulation"
)


def parts_of(process: str) -> tuple[str, ...]:
    """Those that the "relay", a "node" or the "air" runs."""
    return tuple(part for part, kind in _KINDS.items() if kind.process == process)


def parse_parts(
    uses: Iterable[str], decoder: str | None = None, runs: Collection[str] = PARTS
) -> dict[str, str]:
    """From --use and --decoder, for a command that `runs` those parts. Nothing is imported."""
    chosen: dict[str, str] = {}
    for use in [*uses, *([] if decoder is None else [f"detector={decoder}"])]:
        part, equals, name = (word.strip() for word in use.partition("="))
        if not equals:
            raise InputError(f"--use {use} is not PART=MODULE:CLASS, as in estimator=mine:Mine")
        part = _known(part.lower().replace("-", "_"))
        if part not in runs:
            process = _KINDS[part].process
            raise InputError(f"this command runs no {part}; give --use {use} to dstc {process}")
        if name == _PERFECT and set(runs) != set(PARTS) and part.endswith("estimator"):
            raise InputError(_ONLY_SIMULATED)
        if chosen.setdefault(part, name) != name:
            raise InputError(f"the {part} is given twice, as {chosen[part]} and {name}; keep one")
    return chosen


class Parts(dict[str, Maker]):
    """The `chosen` parts, imported, and with their failures turned into errors that name them.

    Asked for any other part, it gives the built-in one. `decoder` is the older way to give a
    detector, which is used as it is, and in which `RelayDecoder` stands for the built-in one.
    """

    def __init__(self, chosen: Chosen | None = None, decoder: Maker | None = None) -> None:
        if not isinstance(chosen := {} if chosen is None else chosen, Mapping):
            raise wrong_argument("parts", chosen, 'a dict, such as {"estimator": Mine}')
        if not isinstance(chosen, Parts):
            chosen = {_known(part): _load(part, maker) for part, maker in chosen.items()}
        self.update(chosen)
        if decoder is not None and decoder is not blocks.RelayDecoder:
            if "detector" in self:
                raise InputError("decoder and parts both give a detector; keep one")
            self["detector"] = decoder
        if self.perfect:
            self.require_known_gains("the estimator perfect")

    def __missing__(self, part: str) -> Any:
        return _built_in(part)

    @property
    def perfect(self) -> tuple[str, ...]:
        """The estimators that are to be told the true channel."""
        return tuple(part for part, maker in self.items() if maker is perfect)

    def require_known_gains(self, user: str) -> None:
        if "channel" in self:
            raise InputError(
                f"{user} needs the true gains, which are unknown behind a channel of your own; "
                "leave one of the two out"
            )


def perfect(frame: object) -> NoReturn:
    """Holds the place of that estimator, until a simulation puts the real one there."""
    raise InputError(_ONLY_SIMULATED)


def _built_in(part: str) -> Any:
    name = _KINDS[part].built_in
    return name and getattr(blocks, name)


def _known(part: object) -> str:
    if not isinstance(part, str) or part not in PARTS:
        raise InputError(f"{part!r} is not one of the parts; use {', '.join(PARTS)}")
    return part


def _load(part: str, maker: object) -> Any:
    if not (isinstance(maker, str) or callable(maker)):
        raise wrong_argument(f"parts[{part!r}]", maker, "a class, and the link makes the instances")
    if maker is perfect or (isinstance(maker, str) and maker == _PERFECT):
        if not part.endswith("estimator"):
            raise InputError(
                f"there is no perfect {part}; only estimator and node_estimator can be"
            )
        return perfect
    stand_in = _StandIn(part, maker)
    return stand_in.__wrapped__ if stand_in.__wrapped__ is _built_in(part) else stand_in


class _StandIn:
    """Stands for a user's class. The blocks check its results, as they do those of any other."""

    def __init__(self, part: str, maker: Maker | str) -> None:
        self._part, self._maker = part, maker
        self.__name__ = maker if isinstance(maker, str) else part_name(maker)
        self.__wrapped__ = self._find() if isinstance(maker, str) else maker

    def __call__(self, *arguments: object) -> "_Blamed":
        with self.blaming("failed to start", InputError):
            return _Blamed(self, self.__wrapped__(*arguments))

    def __reduce__(self) -> tuple[type, tuple[str, Maker | str]]:
        return _StandIn, (self._part, self._maker)

    @contextmanager
    def blaming(self, what: str, kind: type[Exception]) -> Iterator[None]:
        """Run the user's code. What a command's part prints must not mix with its results."""
        try:
            with redirect_stdout(sys.stderr) if isinstance(self._maker, str) else nullcontext():
                yield
        except (Exception, SystemExit) as error:
            frames = traceback.extract_tb(error.__traceback__)
            theirs = [each for each in frames if not _is_library(each.filename)]
            place = f" ({theirs[-1].filename}, line {theirs[-1].lineno})" if theirs else ""
            remedy = "check the name, and that the module is installed or in the working folder"
            raise kind(
                f"the {self._part} {self.__name__} {what}: {type(error).__name__}: {error}{place}; "
                f"{remedy if what == 'cannot be loaded' and not theirs else 'correct the class'}"
            ) from error

    def _find(self) -> Any:
        module, _, attribute = self.__name__.partition(":")
        words = [*module.split("."), *attribute.split(".")]
        if module.endswith(".py") or not all(word.isidentifier() for word in words):
            raise InputError(
                f"the {self._part} {self.__name__} is not MODULE:CLASS; for the class Mine in the "
                "working folder's mine.py, write mine:Mine"
            )
        with self.blaming("cannot be loaded", InputError):
            found: Any = _import_from_working_folder(module)
            for word in attribute.split("."):
                found = getattr(found, word)
        if not callable(found):
            raise InputError(f"the {self._part} {self.__name__} is not a class; name one")
        return found


class _Blamed:
    """An instance of the class, whose methods run under `blaming`."""

    def __init__(self, stand_in: _StandIn, instance: object) -> None:
        self._stand_in, self._instance = stand_in, instance

    def __getattr__(self, name: str) -> object:
        if name.startswith("_"):
            raise AttributeError(name)
        value = getattr(self._instance, name)
        return partial(self._call, name) if callable(value) else value

    def __call__(self, *arguments: object) -> object:
        return self._call("__call__", *arguments)

    def _call(self, method: str, *arguments: object) -> object:
        with self._stand_in.blaming(f"failed in {method}", RunError):
            return getattr(self._instance, method)(*arguments)


def _is_library(file: str) -> bool:
    """Whether it is ours, Python's or an installed package's, and so no place to look first."""
    ours = os.path.dirname(blocks.__file__), os.path.dirname(os.path.dirname(__file__))
    python = os.path.dirname(os.__file__)
    return file.startswith(("<frozen", python, *ours)) or "site-packages" in file


def _import_from_working_folder(module: str) -> object:
    """The folder then stays last on the path, where it cannot hide a module that we need later."""
    atexit.unregister(gc.unfreeze)
    atexit.register(gc.unfreeze)  # else files that the module leaves open are never flushed
    folder = os.getcwd()
    sys.path.insert(0, folder)
    try:
        return importlib.import_module(module)
    finally:
        sys.path.remove(folder)
        if folder not in sys.path:
            sys.path.append(folder)

"""The one way that hot loops are compiled, and kept on disk."""

import hashlib
import os
import shutil
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import cache, wraps
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.extending import overload
from numpy.typing import NDArray

from dstc.blocks.base._seal import checked, give_up, seal

_Function = TypeVar("_Function", bound=Callable[..., Any])
_Array = TypeVar("_Array", bound=NDArray[Any])

# Sums may be reordered and fused, which vectorising needs; NaN and infinity keep their meaning.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz"}
_OPTIONS = {"error_model": "numpy", "fastmath": _FAST_MATH, "nogil": True}
# Else the first build of a callee to be loaded would serve all its callers, with its own rounding,
# and a seed would give other samples on a first run than on later ones.
_CALLEE = _OPTIONS | {"forceinline": True}

# Numba's object for each kernel, through which Python calls it, and the folder of its cached files.
DISPATCHERS: dict[Any, Path | None] = {}
_saving: dict[int, ExitStack] = {}  # for each thread that has just compiled, its hold on the folder


def kernel(function: _Function) -> _Function:
    """Compile `function` on first call, and keep the result on disk where there is a place for it.

    A kernel may call the kernels of its own folder, whose files the cache watches, and no others.
    It gets its own copy of them, so only what Python calls is cached.
    """
    if numba.config.DISABLE_JIT:
        return function
    dispatcher = _dispatcher(function, cache_folder(Path(function.__code__.co_filename).parent))

    @wraps(function)
    def call(*arguments: Any, **options: Any) -> Any:
        nonlocal dispatcher
        known = len(dispatcher.overloads)
        try:
            if not known and (folder := DISPATCHERS[dispatcher]):
                checked(folder).close()
            return dispatcher(*arguments, **options)
        except OSError as error:  # from the cache, since no kernel touches a file
            give_up(DISPATCHERS[dispatcher], error)
            if len(dispatcher.overloads) == known:
                dispatcher = _dispatcher(function, None)
            return dispatcher(*arguments, **options)
        finally:
            if _saving and (hold := _saving.pop(threading.get_ident(), None)):
                hold.close()

    register = overload(call, jit_options=_CALLEE, strict=False, prefer_literal=True)
    register(lambda *_, **__: function)
    return cast(_Function, call)


def _dispatcher(function: Callable[..., Any], parent: Path | None) -> Any:
    usual = numba.config.CACHE_DIR
    if parent:
        numba.config.CACHE_DIR = str(parent / f"{function.__module__}.{function.__name__}")
    try:
        dispatcher = numba.njit(cache=bool(parent), **_OPTIONS)(function)
    finally:
        numba.config.CACHE_DIR = usual
    folder = Path(dispatcher.stats.cache_path) if parent else None
    # Anywhere else, its cache would outlive an edit to the kernels that it calls.
    if parent and folder and not folder.is_relative_to(parent):
        return _dispatcher(function, None)
    DISPATCHERS[dispatcher] = folder
    return dispatcher


class _Sealer(event.Listener):  # type: ignore[misc]
    """Numba saves a kernel just after compiling it. From then until the seal, others must wait."""

    def on_start(self, _: object) -> None:
        pass

    def on_end(self, end: Any) -> None:
        if folder := DISPATCHERS.get(end.data["dispatcher"]):
            hold = _saving[threading.get_ident()] = checked(folder)
            hold.callback(seal, folder)


event.register("numba:compile", _Sealer())


def loaded_kernels() -> int:
    """How many this process has, from the disk or the compiler."""
    return sum(len(each.signatures) for each in DISPATCHERS)


def inlined(function: _Function) -> _Function:
    """Compile a small helper into the kernels that call it."""
    return cast(_Function, numba.njit(inline="always", error_model="numpy")(function))


def read_only(array: _Array) -> _Array:
    """A read-only view. Numba would compile a kernel twice if it were given both kinds."""
    view = array.view()
    view.flags.writeable = False
    return view


@cache
def cache_folder(sources: Path) -> Path | None:
    """A writable folder for the kernels in the folder `sources`, if there is one anywhere.

    Numba notices edits only to the file that holds a kernel, not to the kernels and constants
    that it uses. So the name changes with any file in `sources`, and older folders are removed.
    """
    files = sorted(sources.glob("*.py"))
    stamp = _digest([(file.name, file.stat().st_size, file.stat().st_mtime_ns) for file in files])
    prefix = f"kernels-{_digest(sources)}-"
    for parent in _places(sources):
        folder = parent / (prefix + stamp)
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        for other in parent.glob(f"{prefix}*"):
            if other != folder:
                shutil.rmtree(other, ignore_errors=True)
        return folder
    return None


def _digest(value: object) -> str:
    return hashlib.sha256(ascii(value).encode()).hexdigest()[:12]


def _places(sources: Path) -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen)
    yield sources / "__pycache__"
    home_cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    if home_cache.is_absolute():
        yield home_cache / "dstc-relay"
    # A cached kernel is code, so a shared place will do only if nobody else can write there.
    private = Path(tempfile.gettempdir(), f"dstc-relay-{os.getuid()}")
    try:
        private.mkdir(mode=0o700, exist_ok=True)
        status = private.lstat()
    except OSError:
        return
    if status.st_uid == os.getuid() and not status.st_mode & 0o077:
        yield private

"""The one way that hot loops are compiled, and kept on disk.

With a tested series of Numba, `_compiler.py` shortens the first start. With any other, or if
something that it builds on is gone, only Numba's public interface is used.
"""

import hashlib
import os
import shutil
import tempfile
from collections.abc import Callable, Iterator
from functools import cache, wraps
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast

import numba
from numba.extending import overload
from numpy.typing import NDArray

_Function = TypeVar("_Function", bound=Callable[..., Any])
_Array = TypeVar("_Array", bound=NDArray[Any])

_TESTED_SERIES = ("0.68.",)
# Sums may be reordered and fused, which vectorising needs; NaN and infinity keep their meaning.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz"}
_OPTIONS = {"error_model": "numpy", "fastmath": _FAST_MATH, "nogil": True}

DISPATCHERS: list[Any] = []  # Numba's object for each kernel, through which Python calls it


def _find_own_compiler() -> ModuleType | None:
    if not numba.__version__.startswith(_TESTED_SERIES):
        return None
    try:
        return import_module("dstc.blocks.base._compiler")
    except (ImportError, AttributeError):
        return None


own_compiler = _find_own_compiler()


def kernel(function: _Function) -> _Function:
    """Compile `function` on first call, and keep the result on disk where there is a place for it.

    A kernel may call the kernels of its own folder, whose files the cache watches, and no others.
    """
    if numba.config.DISABLE_JIT:
        return function
    dispatcher = _dispatcher(function, cache_folder(Path(function.__code__.co_filename).parent))
    DISPATCHERS.append(dispatcher)
    return cast(_Function, dispatcher if own_compiler else _entry_point(function, dispatcher))


def _dispatcher(function: Callable[..., Any], folder: Path | None) -> Any:
    def make(cached: bool) -> Any:
        if own_compiler:
            return own_compiler.Kernel(function, _OPTIONS, cached)
        return numba.njit(cache=cached, **_OPTIONS)(function)

    if folder is None:
        return make(cached=False)
    if not own_compiler:
        folder /= "unsealed"  # the two kinds of file must not meet
    usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        dispatcher = make(cached=True)
    finally:
        numba.config.CACHE_DIR = usual
    # Anywhere else, its cache would outlive an edit to the kernels that it calls.
    in_folder = Path(dispatcher.stats.cache_path).is_relative_to(folder)
    return dispatcher if in_folder else make(cached=False)


def _entry_point(function: Callable[..., Any], dispatcher: Any) -> Any:
    """Python calls `dispatcher`, and other kernels get a copy of `function`.

    So only whole kernels are cached, which is what processes take turns to compile.
    """

    @wraps(function)
    def call(*arguments: Any, **options: Any) -> Any:
        return dispatcher(*arguments, **options)

    # Else the first build of a callee to be loaded would serve all, with its own rounding.
    inline = _OPTIONS | {"forceinline": True}
    register = overload(call, jit_options=inline, strict=False, prefer_literal=True)
    register(lambda *_, **__: function)
    return call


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

"""The one way that hot loops are compiled, and kept on disk."""

import hashlib
import logging
import os
import pickle
import shutil
import tempfile
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import caching
from numba.core.runtime import rtsys
from numpy.typing import NDArray

from dstc.blocks.base._compiler import Kernel

_log = logging.getLogger(__name__)

_Function = TypeVar("_Function", bound=Callable[..., Any])
_Array = TypeVar("_Array", bound=NDArray[Any])

_SEAL_BYTES = 32
_DAMAGED = "the cache of compiled kernels is damaged, and is being rebuilt"


def kernel(function: _Function) -> _Function:
    """Compile `function` on first call, and keep the result on disk where there is a place for it.

    A kernel may call the kernels of its own folder, whose files the cache watches, and no others.
    """
    if numba.config.DISABLE_JIT:
        return function
    compiled = Kernel(function)
    if folder := cache_folder(Path(function.__code__.co_filename).parent):
        usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        try:
            compiled._cache = _Cache(function)
        finally:
            numba.config.CACHE_DIR = usual
        compiled._cache._cache_file.__class__ = _CheckedFiles
    return cast(_Function, compiled)


def inlined(function: _Function) -> _Function:
    """Compile a small helper into the kernels that call it."""
    return cast(_Function, numba.njit(inline="always", error_model="numpy")(function))


def read_only(array: _Array) -> _Array:
    """A read-only view. Numba would compile a kernel twice if it were given both kinds."""
    view = array.view()
    view.flags.writeable = False
    return view


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    def load_overload(self, signature: object, context: object) -> object:
        """Numba would first import all that it can compile, which takes a fifth of a start."""
        rtsys.initialize(context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)
        return None


class _CheckedFiles(caching.IndexDataCacheFile):  # type: ignore[misc]
    """A kernel's index and data on disk, which are compiled again if they are damaged.

    Numba would raise, or run damaged machine code. So data ends in a hash of itself and its key.
    """

    def load(self, key: object) -> object:
        self._key = key
        return super().load(key)

    def save(self, key: object, data: object) -> None:
        self._key = key
        try:
            super().save(key, data)
        except OSError as error:
            _warn_once(f"cannot keep compiled kernels ({error.strerror}), so each run compiles")

    def _load_index(self) -> dict[object, str]:
        try:
            return dict(super()._load_index())
        except Exception:  # unpickling can raise anything
            _warn_once(_DAMAGED)
            return {}

    def _load_data(self, name: str) -> object:
        content = Path(self._data_path(name)).read_bytes()
        if content == self._sealed(content[:-_SEAL_BYTES]):
            return pickle.loads(content)
        _warn_once(_DAMAGED)
        return None

    def _save_data(self, name: str, data: object) -> None:
        with self._open_for_write(self._data_path(name)) as file:
            file.write(self._sealed(self._dump(data)))

    def _sealed(self, content: bytes) -> bytes:
        return content + hashlib.sha256(content + repr(self._key).encode()).digest()


@cache
def _warn_once(message: str) -> None:
    _log.warning(message)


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

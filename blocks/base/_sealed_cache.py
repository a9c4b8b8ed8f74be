"""Numba's disk cache, made quicker to load and proof against damage. It uses Numba's internals."""

import hashlib
import logging
import pickle
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from numba.core import caching
from numba.core.runtime import rtsys

_log = logging.getLogger(__name__)

_SEAL_BYTES = 32
_DAMAGED = "the cache of compiled kernels is damaged, and is being rebuilt"

# What this file overrides or calls in each of Numba's objects.
INTERNALS = {
    rtsys: "initialize",
    caching.FunctionCache: "load_overload _load_overload _guard_against_spurious_io_errors",
    caching.IndexDataCacheFile: (
        "load save _load_index _load_data _save_data _data_path _open_for_write _dump"
    ),
}


class SealedCache(caching.FunctionCache):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file.__class__ = _CheckedFiles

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

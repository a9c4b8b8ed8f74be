"""The one way that hot loops are compiled."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numpy.typing import NDArray

from dstc.blocks._kernel_cache import cache_folder

_Function = TypeVar("_Function", bound=Callable[..., Any])
_Array = TypeVar("_Array", bound=NDArray[Any])

# Sums may be reordered and fused, which vectorising needs; NaN and infinity keep their meaning.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz"}


def kernel(function: _Function) -> _Function:
    """Compile `function` on first call, and keep the result on disk where there is a place for it.

    A kernel may call the kernels of its own folder, whose files the cache watches, and no others.
    """
    options = {"error_model": "numpy", "fastmath": _FAST_MATH, "nogil": True}
    folder = cache_folder(Path(function.__code__.co_filename).parent)
    if folder is None:
        return cast(_Function, numba.njit(**options)(function))
    usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
    try:
        return cast(_Function, numba.njit(cache=True, **options)(function))
    finally:
        numba.config.CACHE_DIR = usual


def inlined(function: _Function) -> _Function:
    """Compile a small helper into the kernels that call it."""
    return cast(_Function, numba.njit(inline="always", error_model="numpy")(function))


def read_only(array: _Array) -> _Array:
    """A read-only view. Numba would compile a kernel twice if it were given both kinds."""
    view = array.view()
    view.flags.writeable = False
    return view

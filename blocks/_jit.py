"""The one way that hot loops are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numpy.typing import NDArray

_Function = TypeVar("_Function", bound=Callable[..., Any])
_Array = TypeVar("_Array", bound=NDArray[Any])

# Sums may be reordered and fused, which vectorising needs; NaN and infinity keep their meaning.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz"}


def kernel(function: _Function) -> _Function:
    """Compile `function` on first call, and keep the result on disk where there is a place for it.

    Numba notices edits only to the file that holds a kernel, so a kernel calls no kernel of
    another file.
    """
    options = {"error_model": "numpy", "fastmath": _FAST_MATH, "nogil": True}
    try:
        return cast(_Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # neither the installation nor the user's cache folder is writable
        return cast(_Function, numba.njit(**options)(function))


def inlined(function: _Function) -> _Function:
    """Compile a small helper into the kernels that call it."""
    return cast(_Function, numba.njit(inline="always", error_model="numpy")(function))


def read_only(array: _Array) -> _Array:
    """A read-only view. Numba would compile a kernel twice if it were given both kinds."""
    view = array.view()
    view.flags.writeable = False
    return view

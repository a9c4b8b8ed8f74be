"""Running minima of float32 values that are not NaN, for use inside kernels only.

LLVM turns `row[n] = new if new < row[n] else row[n]` into a masked store, which on AMD processors
with AVX2 costs more than all the rest of a search. These functions store every lane instead.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir  # type: ignore[import-untyped]
from numba import types
from numba.extending import intrinsic

from dstc.blocks._jit import kernel
from dstc.blocks.coding._tiles import Floats


def _from_llvm(name: str) -> Callable[..., Any]:
    def emit(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        single = ir.FloatType()
        kind = ir.FunctionType(single, [single, single])
        function = builder.module.declare_intrinsic(name, [single], kind)
        return builder.call(function, args, fastmath=("nnan", "nsz"))

    def signature(_typing: Any, a: Any, b: Any) -> Any:
        return types.float32(types.float32, types.float32), emit

    function: Callable[..., Any] = intrinsic(signature)
    return function


smaller = _from_llvm("llvm.minnum")
larger = _from_llvm("llvm.maxnum")


@kernel
def keep_nearer(work: Floats, least: int, winner: int, distance: Any, number: int) -> None:
    """Lower `work[least]` to `distance`, and if it was higher set `work[winner]` to `number`.

    `work[winner]` starts at 0, and `number` grows from call to call.
    """
    best, mark = work[least], np.float32(number)
    work[least] = smaller(distance, best)
    work[winner] = larger(work[winner], mark if distance < best else np.float32(0))

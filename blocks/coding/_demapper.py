"""Max-log LLRs of one transmitter heard alone.

An LLR is (least |y - h x|^2 with the bit 1, less that with the bit 0) / noise_var, so positive
means 0. Symbols come in order, most significant bit first. LLRs are finite. They are 0 where the
sample or gain is NaN or infinite, and may then be 0 for the sample paired with it.
"""

import math
from functools import lru_cache

import numpy as np

from dstc.blocks._jit import inlined, kernel
from dstc.blocks._types import Llrs, NodeName, Samples
from dstc.blocks.coding._arguments import as_gains, as_noise, as_samples
from dstc.blocks.coding._constellation import Constellation
from dstc.blocks.coding._grid import find_grid
from dstc.blocks.coding._search import Search
from dstc.blocks.coding._space_time import SpaceTimeCode, checked_node
from dstc.blocks.coding._tiles import LARGEST, TINY

_grid_of = lru_cache(maxsize=16)(find_grid)


def demap(constellation: Constellation, y: Samples, h: Samples, noise_var: float = 1.0) -> Llrs:
    """LLRs (N, K * bits) for y = h x + noise, where the K symbols in a row of `y` share one h."""
    y = as_samples(y, width=None)
    rows, width = y.shape
    h = as_gains("h", h, rows)
    bits = constellation.bits_per_symbol
    grid = _grid_of(constellation)
    if grid is None:
        pairs = (np.pad(y, ((0, 0), (0, 1))) if width % 2 else y).reshape(-1, 2)
        half = (width + 1) // 2
        llrs = lone_llrs(_uncoded(constellation), "a", pairs, h.repeat(half), noise_var)
        return np.ascontiguousarray(llrs.reshape(rows, 2 * half * bits)[:, : width * bits])
    scale = 4 * grid.step / max(as_noise(noise_var, 1).item(), TINY)
    leading, trailing = (complex(scale * direction) for direction in grid.directions)
    gains = h if width == 1 else _repeat(h, width)
    llrs = _SLICERS[bits](y.reshape(-1), gains, leading, trailing, scale * grid.step)
    return llrs.reshape(rows, width * bits)


def lone_llrs(
    code: SpaceTimeCode, node: NodeName, y: Samples, h: Samples, noise_var: float = 1.0
) -> Llrs:
    """LLRs (N, 2 * bits) for y = h [x1 x2] @ generator + noise, with `y` (N, 2) and `h` (N,)."""
    y = as_samples(y)
    h = as_gains("h", h, len(y))
    # The silent node's gain multiplies nothing, so `h` stands in for it.
    return _lone_search(code, checked_node(node)).llrs(y, h, h, as_noise(noise_var, len(y)))


@lru_cache(maxsize=16)
def _lone_search(code: SpaceTimeCode, node: NodeName) -> Search:
    return Search(code, node, alone=True)


@lru_cache(maxsize=16)
def _uncoded(constellation: Constellation) -> SpaceTimeCode:
    return SpaceTimeCode.named("xor", constellation)


@kernel
def _repeat(h: Samples, times: int) -> Samples:
    repeated = np.empty(len(h) * times, np.complex64)
    if times == 2:  # a codeword's two symbols: the usual case, and it vectorises
        for row in range(len(h)):
            repeated[2 * row] = repeated[2 * row + 1] = h[row]
    else:
        for row in range(len(h)):
            repeated[row * times : (row + 1) * times] = h[row]
    return repeated


@kernel
def _bit_llr(value: float, step: float, levels: int) -> float:
    """The LLR at `value` from a decision boundary with `levels` levels before the next fold.

    Against the first level across the boundary, level m gains m (|value| - (m - 1) step), and the
    nearest level gains most.
    """
    size = abs(value)
    gain = size
    if levels > 1:
        gain = max(gain, 2 * (size - step))
    if levels > 2:
        gain = max(gain, 3 * (size - 2 * step), 4 * (size - 3 * step))
    return math.copysign(min(gain, LARGEST), value)


@kernel
def _store_axis(llrs: Llrs, at: int, value: float, step: float, depth: int) -> None:
    """A loop, a signed index or `@inlined` here would stop the caller vectorising."""
    llrs[np.uintp(at)] = _bit_llr(value, step, 1 << (depth - 1))
    if depth > 1:
        value = abs(value) - (1 << (depth - 1)) * step
        llrs[np.uintp(at + 1)] = _bit_llr(value, step, 1 << (depth - 2))
    if depth > 2:
        llrs[np.uintp(at + 2)] = _bit_llr(abs(value) - 2 * step, step, 1)


@inlined
def _slice(
    y: Samples, h: Samples, leading: complex, trailing: complex, spacing: float, bits: int
) -> Llrs:
    """Folds Gray PAM as _slicing.py does, but on y conj(h), which needs no root or division."""
    llrs = np.empty(len(y) * bits, np.float32)
    depth = (bits + 1) // 2
    for index in range(len(y)):
        gain = np.complex128(h[index])
        matched = np.complex128(y[index]) * gain.conjugate()
        step: float = spacing * (gain.real * gain.real + gain.imag * gain.imag)
        first: float = matched.real * leading.real + matched.imag * leading.imag
        second: float = matched.real * trailing.real + matched.imag * trailing.imag
        usable = abs(first) + abs(second) + step < math.inf
        first, second, step = (first, second, step) if usable else (0.0, 0.0, 0.0)
        _store_axis(llrs, index * bits, first, step, depth)
        if bits > 1:
            _store_axis(llrs, index * bits + depth, second, step, depth)
    return llrs


@kernel
def _slice_1(y: Samples, h: Samples, leading: complex, trailing: complex, spacing: float) -> Llrs:
    return _slice(y, h, leading, trailing, spacing, 1)


@kernel
def _slice_2(y: Samples, h: Samples, leading: complex, trailing: complex, spacing: float) -> Llrs:
    return _slice(y, h, leading, trailing, spacing, 2)


@kernel
def _slice_4(y: Samples, h: Samples, leading: complex, trailing: complex, spacing: float) -> Llrs:
    return _slice(y, h, leading, trailing, spacing, 4)


@kernel
def _slice_6(y: Samples, h: Samples, leading: complex, trailing: complex, spacing: float) -> Llrs:
    return _slice(y, h, leading, trailing, spacing, 6)


_SLICERS = {1: _slice_1, 2: _slice_2, 4: _slice_4, 6: _slice_6}  # by bits per symbol

"""Recognises the constellations that can be sliced one real axis at a time."""

from dataclasses import dataclass

import numpy as np

from dstc.blocks.coding._constellation import Constellation, gray_levels

_MAX_DEPTH = 3  # the slicing kernels go up to 64-QAM


@dataclass(frozen=True)
class Grid:
    """Gray PAM on two perpendicular axes, at any rotation: square QAM and QPSK. BPSK uses one."""

    depth: int  # bits on each axis that is used
    directions: tuple[complex, complex]  # unit vectors of the leading and the trailing bits
    step: float  # the levels are its odd multiples


def find_grid(constellation: Constellation) -> Grid | None:
    """The grid that gives exactly these points and labels, if there is one."""
    points, bits = constellation.points, constellation.bits_per_symbol
    if bits == 1:
        is_antipodal = abs(points.sum()) < 1e-7
        return Grid(1, (points[0], 1j * points[0]), 1.0) if is_antipodal else None
    depth, odd = divmod(bits, 2)
    if odd or depth > _MAX_DEPTH:
        return None
    levels = gray_levels(1 << depth)
    step = float(np.sqrt(0.5 / np.mean(levels**2)))
    leading = complex(np.exp(1j * np.angle(points[: len(points) // 2].mean())))
    for trailing in (1j * leading, -1j * leading):
        model = step * np.add.outer(leading * levels, trailing * levels).ravel()
        if np.abs(model - points).max() < 1e-7:
            return Grid(depth, (leading, trailing), step)
    return None

"""A path's taps, which lie one sample apart, and how they hold rays that arrive between."""

import copy
import math
from typing import Protocol, Self

import numpy as np
from numpy.typing import NDArray

from dstc.blocks.base import kernel
from dstc.blocks.ofdm import REACH, Gains, interpolators

LEAD = REACH  # taps ahead of delay 0: an echo between two samples rings on both sides


class Taps(Protocol):
    """Tap gains of unit mean power in all."""

    def beside(self, correlation: float, stream: np.random.Generator) -> Self:
        """The same path at a second antenna: gains of the same law, with that correlation."""

    def gains(self, burst_time: int, start: float, step: float, blocks: int) -> Gains:
        """The gains that the burst sent at `burst_time` meets at global times start + k step."""


def taps_to_hold(latest: float) -> int:
    """How many taps hold rays up to `latest` samples late."""
    return math.ceil(latest) + 2 * REACH


def place_rays(delays: NDArray[np.float64]) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The first tap of each ray, and the row of `interpolators` that holds its taps, reversed."""
    whole = np.ceil(delays)
    rows = np.rint((whole - delays) * (len(interpolators()) - 1))
    return whole.astype(np.intp), rows.astype(np.intp)


class RayTaps:
    """The taps of `rays`, whose gains are those of rays at `delays`, in samples."""

    def __init__(self, rays: Taps, delays: NDArray[np.float64]) -> None:
        self._rays, self.length = rays, taps_to_hold(delays.max())
        self._first, rows = place_rays(delays)
        self._weights = np.ascontiguousarray(interpolators()[rows, ::-1])

    def beside(self, correlation: float, stream: np.random.Generator) -> Self:
        other = copy.copy(self)
        other._rays = self._rays.beside(correlation, stream)
        return other

    def gains(self, burst_time: int, start: float, step: float, blocks: int) -> Gains:
        rays = self._rays.gains(burst_time, start, step, blocks)
        return _spread(rays, self._first, self._weights, self.length)


@kernel
def _spread(
    rays: Gains, first: NDArray[np.intp], weights: NDArray[np.float32], length: int
) -> Gains:
    taps = np.empty((len(rays), length), np.complex64)
    real, imag = np.empty(length, np.float32), np.empty(length, np.float32)
    for block in range(len(rays)):
        real[:] = imag[:] = 0
        for ray in range(len(first)):
            gain, start = rays[block, ray], first[ray]
            for n in range(2 * REACH):
                real[np.uint64(start + n)] += gain.real * weights[ray, n]
                imag[np.uint64(start + n)] += gain.imag * weights[ray, n]
        for tap in range(length):
            taps[block, tap] = complex(real[tap], imag[tap])
    return taps

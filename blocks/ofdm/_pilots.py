"""The known codewords of a burst, as the estimator's kernels take them.

Here a burst is pairs of symbols throughout: the last four training symbols count as two pairs with
a pilot on every carrier. Times are in pairs, and a phase step is in radians per pair.
"""

import math
from functools import lru_cache
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from dstc.blocks.base import Samples, StationName, inlined
from dstc.blocks.ofdm._layout import layout_of
from dstc.blocks.ofdm._numerology import Numerology

Places: TypeAlias = NDArray[np.uint32]  # (pilots, 2): the pair and the carrier of each, by time
Reals: TypeAlias = NDArray[np.float32]
Doubles: TypeAlias = NDArray[np.float64]
Number: TypeAlias = Any  # of either precision, which Numba keeps and annotations cannot follow

TRAINING_PAIRS = 2
TINY = 1e-30
# In radians: at 0 the functions would be polynomials, and at pi / 2 cosines. These gave the least
# error on EPA, EVA and ETU at 5 to 300 Hz.
_ANGLE_ALONG, _ANGLE_ACROSS = 1.1, 1.3
_MOST_ROWS = 48  # functions of time: enough for 8 cycles of Doppler in a burst


class Pilots(NamedTuple):
    """A burst's pilots, and the functions of time and frequency that are fitted to them.

    A round is as many pairs as put one pilot on every carrier. Arranged by round and carrier, the
    pilots leave no gaps but in the last round, and loops over them are vectorised.
    """

    places: Places
    slots: NDArray[np.uint32]  # of each pilot in a flat array of (rounds, carriers)
    sent: Samples  # (transmitters, pilots, 2)
    data_carriers: NDArray[np.uint16]  # (pairs after the training, data carriers)
    across: Reals  # (columns, carriers): functions of frequency, for ever longer echoes
    along: Reals  # (rows, pairs): functions of time, for ever faster movement
    along_at_slots: Reals  # (rows, slots)
    taper: Reals  # (carriers,): a window with sidelobes of -44 dB
    early: int  # the first and the last delay that the prefix covers, in samples
    late: int


@lru_cache(maxsize=128)
def pilots_of(stations: tuple[StationName, ...], symbols: int, numerology: Numerology) -> Pilots:
    """The pilots that `stations` send together in a burst of `symbols` symbols."""
    training_symbols, used = len(layout_of(stations[0]).training), numerology.used_carriers
    pairs = (symbols - training_symbols) // 2
    layouts = [layout_of(station, pairs, numerology) for station in stations]
    rows = [*[np.arange(used)] * TRAINING_PAIRS, *layouts[0].pilot_carriers]
    counts = np.array([len(row) for row in rows])
    times, carriers = np.repeat(np.arange(len(rows)), counts), np.concatenate(rows)
    places = np.column_stack([times, carriers]).astype(np.uint32)
    sent = np.empty((len(stations), len(places), 2), np.complex64)
    for row, layout in zip(sent, layouts, strict=True):
        training = layout.training[-2 * TRAINING_PAIRS :].reshape(TRAINING_PAIRS, 2, -1)
        row[:] = np.concatenate(
            [training.swapaxes(1, 2).reshape(-1, 2), layout.pilots.reshape(-1, 2)]
        )
    rounds = np.arange(len(places)) // used
    slots = (rounds * used + carriers).astype(np.uint32)
    count = min(_MOST_ROWS, 1 + len(rows) // 3)
    along = _orthonormal(np.linspace(-_ANGLE_ALONG, _ANGLE_ALONG, len(rows)), counts / used, count)
    along_at_slots = np.zeros((count, (rounds[-1] + 1) * used), np.float32)
    along_at_slots[:, slots] = along[:, times]
    across, taper = _over_carriers(numerology)
    data, early = layouts[0].data_carriers, -numerology.early
    return Pilots(
        places,
        slots,
        sent,
        data,
        across,
        along,
        along_at_slots,
        taper,
        early,
        early + numerology.prefix,
    )


@lru_cache(maxsize=8)
def _over_carriers(numerology: Numerology) -> tuple[Reals, Reals]:
    """Functions for echoes well beyond the prefix, and the taper."""
    bins = numerology.carrier_indices
    count = min(len(bins), 64 + 2 * numerology.prefix)
    across = _orthonormal(bins / bins[-1] * _ANGLE_ACROSS, np.ones(len(bins)), count)
    return across, np.delete(np.kaiser(len(bins) + 1, 6), len(bins) // 2).astype(np.float32)


def _orthonormal(x: NDArray[np.float64], density: NDArray[np.float64], count: int) -> Reals:
    """Polynomials in sin(x) that are orthonormal at that `density` of pilots.

    The first n span the sinusoids up to a frequency in proportion to n, as Slepian sequences do,
    but one set serves every bandwidth. Polynomials in x itself would need up to half as many terms
    again, and would be far noisier at the ends.
    """
    functions = np.empty((count, len(x)))
    function = np.ones(len(x))
    for n in range(count):
        for _ in range(2):  # once leaves rounding errors that grow
            function -= (functions[:n] @ (density * function)) @ functions[:n]
        functions[n] = function / np.sqrt(density @ function**2)
        function = np.sin(x) * functions[n]
    return functions.astype(np.float32)


@inlined
def power(value: Number) -> Number:
    return value.real * value.real + value.imag * value.imag


@inlined
def scaled(value: Number, factor: Number) -> Number:
    """Half the work of `value * factor`, which would make the factor complex first."""
    return complex(value.real * factor, value.imag * factor)


@inlined
def turned(angle: float) -> complex:
    return complex(np.float32(math.cos(angle)), np.float32(math.sin(angle)))

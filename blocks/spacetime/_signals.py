"""Brings a detector's samples and gains to one shape, for any number of antennas."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from dstc.blocks.base import InputError, NodeName, Samples, as_gains, as_noise, as_samples

Signals: TypeAlias = tuple[Samples, Samples, Samples]  # y, h_a and h_b, over the noise's RMS

_SAMPLE = np.dtype(np.complex64)


def checked_signals(y: ArrayLike, **gains: ArrayLike) -> tuple[Samples, ...]:
    """`y` as (antennas, N, 2) and then the gains as (antennas, N), even for one antenna."""
    if _are_ready(y, *gains.values()):
        given: tuple[Any, ...] = y, *gains.values()
        return given if given[0].ndim == 3 else tuple([array[None] for array in given])
    if _dimensions(y) != 3:
        samples = as_samples(y)
        return samples[None], *[as_gains(name, h, len(samples))[None] for name, h in gains.items()]
    antennas, count, width = np.shape(y)
    if not antennas or width != 2:
        raise InputError(f"y has shape {np.shape(y)}: give (N, 2), or (antennas, N, 2)")
    arrays: list[Samples] = [as_samples(np.reshape(y, (-1, 2))).reshape(antennas, count, 2)]
    for name, h in gains.items():
        if _dimensions(h) < 0 or np.shape(h) not in ((), (antennas, 1), (antennas, count)):
            raise InputError(
                f"{name} does not match y: give a scalar, or shape {(antennas, 1)} or "
                f"{(antennas, count)}, with a row for each antenna"
            )
        rows = np.asarray(h)
        whole = (
            rows if rows.shape == (antennas, count) else np.broadcast_to(rows, (antennas, count))
        )
        flat = whole.reshape(-1)
        arrays.append(as_gains(name, flat, len(flat)).reshape(antennas, count))
    return tuple(arrays)


def at_unit_noise(
    *signals: Samples, noise_var: ArrayLike, gains: list[float] | None = None
) -> Signals:
    """The checked y, h_a and h_b over the noise's RMS, with the last two multiplied by `gains`."""
    y, h_a, h_b = signals
    if gains or not (isinstance(noise_var, float) and noise_var == 1):
        scales = as_noise(noise_var, y.shape[1]) ** -0.5
        gain_a, gain_b = gains or (1, 1)
        with np.errstate(over="ignore", invalid="ignore"):
            scaled = y * scales[:, None], h_a * (scales * gain_a), h_b * (scales * gain_b)
            y, h_a, h_b = (values.astype(np.complex64) for values in scaled)
    return y, h_a, h_b


def checked_priors(priors: Mapping[NodeName, ArrayLike] | None) -> Mapping[NodeName, ArrayLike]:
    """None stands for no priors."""
    if not (priors is None or isinstance(priors, Mapping)):
        raise InputError(f"priors is a {type(priors).__name__}: give LLRs by node, in a dict")
    return priors or {}


def _are_ready(y: Any, *gains: Any) -> bool:
    """Whether they need no conversion, as a receiver's own never do. It is the quicker check."""
    for array in (y, *gains):
        if type(array) is not np.ndarray or array.dtype != _SAMPLE or not array.flags.carray:
            return False
    for h in gains:
        if (*h.shape, 2) != y.shape:
            return False
    return y.ndim in (2, 3) and y.size > 0


def _dimensions(values: ArrayLike) -> int:
    """-1 for a ragged list."""
    try:
        return np.asarray(values).ndim
    except ValueError:
        return -1

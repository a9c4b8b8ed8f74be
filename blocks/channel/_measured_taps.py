"""Rows of rays or of responses, checked and turned into taps."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dstc.blocks.base import InputError, NodeName, Samples, regular_array
from dstc.blocks.channel._responses import carrier_fit, fit_rays, points_to_fit, spectra
from dstc.blocks.channel._taps import place_rays, taps_to_hold
from dstc.blocks.ofdm import FFT_SIZES, REACH, SHORT, Numerology, interpolators

MAX_ECHO = 256  # samples after the first ray
MAX_TAPS = 1 << 23  # over all rows and antennas of one path: 64 MiB


def _numbers(name: str, values: ArrayLike, kinds: str, padded: bool = False) -> NDArray[Any]:
    """`values`, which must all be finite, or if `padded` at least one."""
    array, enough = regular_array(name, values), np.any if padded else np.all
    if array.dtype.kind not in kinds or not array.size or not enough(np.isfinite(array)):
        kind = "complex" if "c" in kinds else "real"
        raise InputError(f"{name} must be finite {kind} numbers, at least one")
    return array


def checked_times(values: ArrayLike) -> NDArray[np.float64]:
    times = np.atleast_1d(_numbers("times", values, "iuf")).astype(np.float64)
    if times.ndim > 1 or (np.diff(times) <= 0).any():
        raise InputError("times must rise, and have the shape (rows,)")
    return np.asarray(times - times[0])


def _by_row(
    name: str, values: ArrayLike, kinds: str, rows: int, padded: bool = False
) -> NDArray[Any]:
    """`values` as (rows, antennas, n)."""
    given = np.atleast_1d(_numbers(name, values, kinds, padded))
    array = given if given.ndim > 2 else given.reshape(-1, 1, given.shape[-1])
    if array.ndim > 3 or len(array) not in (1, rows) or array.shape[1] > 2:
        raise InputError(
            f"{name} have the shape {given.shape}: give (n,), ({rows}, n) or ({rows}, 2, n), "
            "with a row for each time"
        )
    return np.broadcast_to(array, (rows, *array.shape[1:]))


def ray_taps(
    node: NodeName, gains: ArrayLike, delays: ArrayLike, rows: int, sample_rate: float
) -> Samples:
    gains = _by_row(f"node {node}'s gains", gains, "iufc", rows, padded=True)
    delays = _by_row(f"node {node}'s delays", delays, "iuf", rows, padded=True)
    if gains.shape[2] != delays.shape[2]:
        raise InputError(
            f"node {node} has {gains.shape[2]} gains and {delays.shape[2]} delays: "
            "give one of each for every ray"
        )
    gains, delays = np.broadcast_arrays(gains, delays)
    if gains.size > MAX_TAPS:
        raise InputError(f"node {node} has over {MAX_TAPS} rays in all: give fewer rows or rays")
    row, antenna, _ = live = np.nonzero((gains != 0) & ~np.isnan(gains))
    late = delays[live].astype(np.float64)
    if not (np.isfinite(late).all() and np.isfinite(gains[live]).all()):
        raise InputError(
            f"node {node} has a ray with an infinite gain, or with a gain but no finite delay: "
            "give a ray that is absent a gain of 0 or NaN"
        )
    late = (late - late.min(initial=np.inf)) * sample_rate
    if (latest := late.max(initial=0)) > MAX_ECHO:
        raise InputError(
            f"node {node}'s delays span {latest / sample_rate:.3g} s, over the limit of "
            f"{MAX_ECHO / sample_rate:.3g} s: give them in seconds, and leave out later rays"
        )
    shape = (*gains.shape[:2], taps_to_hold(latest))
    if math.prod(shape) > MAX_TAPS:
        raise InputError(f"node {node}'s rays make over {MAX_TAPS} taps: give fewer rows")
    taps, table = np.zeros(shape, np.complex64), interpolators()
    whole, fractions = place_rays(late)
    first = np.ravel_multi_index((row, antenna, whole), shape)
    with np.errstate(all="ignore"):  # gains beyond float32 are refused by their power
        strengths = gains[live].astype(np.complex64)
        for n in range(2 * REACH):
            np.add.at(taps.reshape(-1), first + n, strengths * table[fractions, -1 - n])
    return taps


def numerology_of(responses: ArrayLike, prefix: int) -> Numerology:
    """That of a receiver that measured `responses`."""
    carriers = np.atleast_1d(regular_array("responses", responses)).shape[-1]
    sizes = {Numerology(size).used_carriers: size for size in FFT_SIZES}
    if carriers not in sizes:
        raise InputError(
            f"the responses have {carriers} carriers: give one of {', '.join(map(str, sizes))}, "
            "or their frequencies"
        )
    if prefix > sizes[carriers]:
        raise InputError(f"prefix_samples is {prefix}: give at most the FFT's {sizes[carriers]}")
    return Numerology(sizes[carriers], prefix)


def carrier_taps(
    node: NodeName, responses: ArrayLike, rows: int, numerology: Numerology
) -> Samples:
    """From responses on the used carriers."""
    responses = _by_row(f"node {node}'s responses", responses, "iufc", rows)
    _require_points(node, responses, numerology.used_carriers, "carriers")
    return _through(node, responses, carrier_fit(numerology))


def response_taps(
    node: NodeName, responses: ArrayLike, rows: int, frequencies: ArrayLike, sample_rate: float
) -> Samples:
    """From responses at any `frequencies`. One that is NaN or 0 in every row was not measured."""
    name = f"node {node}'s responses"
    hertz = np.atleast_1d(_numbers("frequencies", frequencies, "iuf")).astype(np.float64)
    if hertz.ndim > 1 or len(np.unique(hertz)) < len(hertz):
        raise InputError("frequencies must all differ, and have the shape (n,)")
    responses = _by_row(name, responses, "iufc", rows, padded=True)
    _require_points(node, responses, len(hertz), "frequencies")
    if responses.size > MAX_TAPS:
        raise InputError(f"{name} are over {MAX_TAPS} numbers in all: give fewer rows")
    (measured,) = np.nonzero((~np.isnan(responses) & (responses != 0)).any(axis=(0, 1)))
    if not measured.size:
        return np.zeros((*responses.shape[:2], taps_to_hold(0)), np.complex64)
    points = measured[points_to_fit(name, hertz[measured], sample_rate)]
    if not np.isfinite(responses := responses[..., points]).all():
        raise InputError(f"{name} must be finite, but at frequencies that are NaN in every row")
    fit, delays = fit_rays(name, responses.reshape(-1, len(points)), hertz[points] / sample_rate)
    if np.ptp(delays) > MAX_ECHO:
        raise InputError(
            f"{name} hold echoes over {np.ptp(delays) / sample_rate:.3g} s, and the limit is "
            f"{MAX_ECHO / sample_rate:.3g} s: give the frequencies in Hz, or lower link.sample_rate"
        )
    taps_of_points = ray_taps(node, fit, delays / sample_rate, len(fit), sample_rate)[:, 0]
    return _through(node, responses, taps_of_points)


def _require_points(node: NodeName, responses: NDArray[Any], count: int, kind: str) -> None:
    if responses.shape[2] != count:
        raise InputError(
            f"node {node}'s responses have {responses.shape[2]} values in their last axis: "
            f"give one for each of the {count} {kind}"
        )


def _through(node: NodeName, responses: NDArray[Any], fit: Samples) -> Samples:
    if math.prod(responses.shape[:2]) * fit.shape[1] > MAX_TAPS:
        raise InputError(f"node {node}'s responses make over {MAX_TAPS} taps: give fewer rows")
    with np.errstate(all="ignore"):  # gains beyond float32 are refused by their power
        return np.asarray(responses.astype(np.complex64, copy=False) @ fit)


def mean_power(taps: Samples) -> float:
    """Over rows, antennas and 52 carriers across the link's band."""
    flat = taps.reshape(-1, taps.shape[2]).astype(np.complex128)
    echoes = spectra(np.arange(taps.shape[2]), SHORT.carrier_indices / SHORT.fft_size)
    with np.errstate(all="ignore"):
        total = np.sum((flat.T @ flat.conj()) * (echoes @ echoes.conj().T)).real
    return float(total) / (len(flat) * SHORT.used_carriers)

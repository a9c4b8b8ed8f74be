"""Counter-based noise: a value depends on a key and a time alone, not on what was drawn before."""

import math
from typing import Any, TypeAlias

import numpy as np
from numpy import float32 as f32, int32 as i32, uint64 as u64
from numpy.typing import NDArray

from dstc.blocks.base import inlined, kernel

Planar: TypeAlias = NDArray[np.float32]  # (2, n): a row of I and a row of Q

PHASE_HOLD = 8  # samples between two steps of an oscillator's phase
_SEGMENT = 256  # steps in one Brownian bridge
_SEGMENTS = 1 << 40  # bridges before the walk repeats: centuries at any sample rate


def random_stream(seed: int, *labels: str | int) -> np.random.Generator:
    """A generator that is independent of those with another seed or other labels."""
    return np.random.default_rng(list("/".join(map(str, (seed, *labels))).encode()))


def random_key(stream: np.random.Generator) -> int:
    """A key for `add_noise` or `turn_by_phase_noise`."""
    return int(stream.integers(1 << 63))


@inlined
def _hash(key: int, counter: int) -> Any:
    """Output number `counter` of the SplitMix64 generator seeded with `key`."""
    bits = u64(key) + u64(counter) * u64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> u64(30))) * u64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> u64(27))) * u64(0x94D049BB133111EB)
    return bits ^ (bits >> u64(31))


@inlined
def _log(value: Any) -> Any:
    """ln of a positive float32, as a series that vectorises where a library call would not."""
    bits = f32(value).view(i32)
    exponent = i32(i32(bits - i32(0x3F3504F3)) >> i32(23))  # leaves sqrt(1/2) to sqrt(2)
    mantissa = i32(bits - i32(exponent << i32(23))).view(f32)
    z = (mantissa - f32(1)) / (mantissa + f32(1))
    zz = z * z
    series = f32(2) + zz * (f32(2 / 3) + zz * (f32(2 / 5) + zz * f32(2 / 7)))
    return f32(exponent) * f32(math.log(2)) + z * series


@inlined
def _phasor(turns: Any) -> tuple[Any, Any]:
    """Cosine and sine of -1/2 to 1/2 turn, to 1e-5: the series at half the angle, squared."""
    x = turns * f32(math.pi)
    xx = x * x
    sine = f32(1 / 120) + xx * (f32(-1 / 5040) + xx * f32(1 / 362880))
    sine = x + x * xx * (f32(-1 / 6) + xx * sine)
    cosine = f32(-1 / 720) + xx * (f32(1 / 40320) + xx * f32(-1 / 3628800))
    cosine = f32(1) + xx * (f32(-1 / 2) + xx * (f32(1 / 24) + xx * cosine))
    return cosine * cosine - sine * sine, f32(2) * sine * cosine


@inlined
def _normal_pair(key: int, counter: int) -> tuple[Any, Any]:
    """Two N(0, 1) values by Box-Muller. The radius has 40 bits, so tails reach 7.5 sigma."""
    bits = _hash(key, counter)
    coarse = f32(i32(bits >> u64(44)))
    fine = f32(i32((bits >> u64(24)) & u64(0xFFFFF)))
    uniform = coarse * f32(2.0**-20) + (fine + f32(0.5)) * f32(2.0**-40)
    radius = np.sqrt(np.abs(f32(2) * _log(uniform)))
    cosine, sine = _phasor(f32(i32(bits & u64(0xFFFFFF))) * f32(2.0**-24) - f32(0.5))
    return radius * cosine, radius * sine


@kernel
def add_noise(signal: Planar, key: int, time: int, variance: float) -> None:
    """Add CN(0, variance) to `signal`, whose first sample is at `time`."""
    _add_noise(signal, key, time, variance)


# Inlined, since a cached kernel that called `add_noise` would bring its own build of it, and the
# rounding of the noise would then depend on which of the two a process had loaded first.
@inlined
def _add_noise(signal: Planar, key: int, time: int, variance: float) -> None:
    deviation = f32(math.sqrt(variance / 2))
    real, imag = signal[0], signal[1]
    for n in range(real.size):
        first, second = _normal_pair(key, time + n)
        real[n] += deviation * first
        imag[n] += deviation * second


@kernel
def _walk_at(key: int, segment: int, draw: Planar) -> float:
    """A unit-step random walk at the start of `segment`, by Levy's midpoint construction."""
    low, width = 0, _SEGMENTS
    at_low = at_high = 0.0
    segment %= _SEGMENTS
    while low != segment:
        width //= 2
        draw[0, 0] = 0
        _add_noise(draw, key, -(low + width), 1.0)  # the steps use the counters from 0 up
        middle = (at_low + at_high) / 2 + draw[0, 0] * math.sqrt(width * _SEGMENT)
        if segment >= low + width:
            low, at_low = low + width, middle
        else:
            at_high = middle
    return at_low


@kernel
def _wiener_phasors(key: int, first: int, segments: int, step_turns: float) -> Planar:
    """exp(j phase) for each step of `segments` Brownian bridges, from number `first`."""
    phasors = np.zeros((2, segments * _SEGMENT), f32)
    _add_noise(phasors, key, first * _SEGMENT, 2.0)
    real, imag = phasors[0], phasors[1]
    draw = np.zeros((2, 1), f32)
    walk = np.empty(_SEGMENT)
    end = _walk_at(key, first, draw)
    for segment in range(segments):
        start, end = end, _walk_at(key, first + segment + 1, draw)
        base = u64(segment * _SEGMENT)
        total = 0.0
        for n in range(_SEGMENT):
            walk[n] = total
            total += real[base + u64(n)]
        slope = (end - start - total) / _SEGMENT
        for n in range(_SEGMENT):
            turns = (start + walk[n] + slope * n) * step_turns
            real[base + u64(n)], imag[base + u64(n)] = _phasor(f32(turns - np.rint(turns)))
    return phasors


@kernel
def turn_by_phase_noise(signal: Planar, key: int, time: int, deviation: float) -> None:
    """Multiply by exp(j deviation W(t)): W is a Wiener process of unit variance per sample.

    `signal` starts at `time`. A negative `deviation` undoes a positive one.
    """
    span, count = _SEGMENT * PHASE_HOLD, signal.shape[1]
    first, skipped = time // span, time % span
    step_turns = deviation * math.sqrt(PHASE_HOLD) / (2 * math.pi)
    phasors = _wiener_phasors(key, first, (skipped + count) // span + 1, step_turns)
    real, imag = signal[0], signal[1]
    cosine, sine = np.empty(span, f32), np.empty(span, f32)
    for begin in range(-skipped, count, span):
        base = u64((begin + skipped) // PHASE_HOLD)
        for step in range(_SEGMENT):
            step_cosine, step_sine = phasors[0, base + u64(step)], phasors[1, base + u64(step)]
            for n in range(PHASE_HOLD):
                cosine[step * PHASE_HOLD + n] = step_cosine
                sine[step * PHASE_HOLD + n] = step_sine
        low = max(begin, 0)
        for n in range(min(begin + span, count) - low):
            at, held = u64(low + n), u64(low - begin + n)
            i, q = real[at], imag[at]
            real[at] = i * cosine[held] - q * sine[held]
            imag[at] = i * sine[held] + q * cosine[held]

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
_LEVELS = 40  # the walk repeats after 2 ** _LEVELS bridges: centuries at any sample rate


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
    deviation = f32(math.sqrt(variance / 2))
    real, imag = signal[0], signal[1]
    for n in range(real.size):
        first, second = _normal_pair(key, time + n)
        real[n] += deviation * first
        imag[n] += deviation * second


@kernel
def _walk_at(key: int, segment: int, draws: NDArray[f32]) -> float:
    """A unit-step random walk at the start of `segment`, by Levy's midpoint construction."""
    segment &= (1 << _LEVELS) - 1
    for level in range(len(draws)):  # the steps use the counters from 0 up
        draws[level] = _normal_pair(key, -((segment >> level | 1) << level))[0]
    at_low = at_high = 0.0
    for level in range(_LEVELS - 1, -1, -1):
        middle = (at_low + at_high) / 2 + draws[level] * math.sqrt((_SEGMENT // 2) << level)
        at_low, at_high = (middle, at_high) if segment >> level & 1 else (at_low, middle)
    return at_low


@kernel
def turn_by_phase_noise(signal: Planar, key: int, time: int, deviation: float) -> None:
    """Multiply by exp(j deviation W(t)): W is a Wiener process of unit variance per sample.

    `signal` starts at `time`. A negative `deviation` undoes a positive one.
    """
    span, count = _SEGMENT * PHASE_HOLD, signal.shape[1]
    segment, skipped = time // span, time % span
    step_turns = deviation * math.sqrt(PHASE_HOLD) / (2 * math.pi)
    real, imag, draws = signal[0], signal[1], np.empty(48, f32)  # whole registers of levels
    steps, walk = np.empty(_SEGMENT, f32), np.empty(_SEGMENT, f32)
    cosine, sine = np.empty(span, f32), np.empty(span, f32)
    end = _walk_at(key, segment, draws)
    for begin in range(-skipped, count, span):  # a Brownian bridge from `start` to `end`
        for step in range(_SEGMENT):
            steps[step] = _normal_pair(key, segment * _SEGMENT + step)[0]
        segment += 1
        start, end, total = end, _walk_at(key, segment, draws), 0.0
        for step in range(_SEGMENT):
            walk[step] = total
            total += steps[step]
        slope = (end - start - total) / _SEGMENT
        for step in range(_SEGMENT):
            turns = (start + walk[step] + slope * step) * step_turns
            steps[step], walk[step] = _phasor(f32(turns - np.rint(turns)))
        for step in range(_SEGMENT):
            for n in range(PHASE_HOLD):
                cosine[step * PHASE_HOLD + n] = steps[step]
                sine[step * PHASE_HOLD + n] = walk[step]
        low = max(begin, 0)
        for n in range(min(begin + span, count) - low):
            at, held = u64(low + n), u64(low - begin + n)
            i, q = real[at], imag[at]
            real[at] = i * cosine[held] - q * sine[held]
            imag[at] = i * sine[held] + q * cosine[held]

"""Warnings about arguments that are valid, but that probably mean something else."""

import math
import re
import sys
from collections.abc import Mapping, Sequence
from fractions import Fraction

from dstc.blocks.channel import Fading

_LINEAR_SNR, _LINEAR_K = 100, 40  # as decibels, these are beyond any radio channel


def warn(option: str, doubt: str) -> None:
    print(f"dstc: warning: {option}: {doubt}", file=sys.stderr)


def matlab_reading(numbers: Sequence[Fraction]) -> tuple[int, str]:
    """How many values start:step:stop has, and how that range is written here."""
    start, step, stop = numbers
    count = max(0, (stop - start) // step + 1) if step else 0
    return count, ":".join(f"{float(number):g}" for number in (start, stop, step))


def doubt_range(option: str, item: str, numbers: Sequence[Fraction], count: int) -> None:
    """About a range that gives `count` values, if MATLAB's order would give more."""
    other_count, spelling = matlab_reading(numbers)
    if other_count > count:
        warn(
            option,
            f"{item} is start:stop:step, which gives {count} values; "
            f"for the {other_count} of MATLAB's start:step:stop, write {spelling}",
        )


def doubt_snrs(texts: Sequence[str], snrs: Sequence[float]) -> None:
    for text in texts:
        pair = re.fullmatch(r"(-?\d+),(5|25|75)", text.strip())
        if pair and int(pair[1]) % 5:
            warn("--snr", f"{pair[0]} is two values; for one, write {pair[1]}.{pair[2]}")
    if snrs and max(snrs) >= _LINEAR_SNR:
        most = max(snrs)
        warn("--snr", f"values are in dB; for a ratio of {most:g}, write {_decibels(most)}")


def doubt_thousands(option: str, text: str) -> None:
    if grouped := re.search(r"\d+,0\d\d\b(?!\.)", text):
        warn(option, f"{grouped[0]} is two values; write nothing between thousands")


def doubt_amount(option: str, text: str, amount: int) -> None:
    if re.fullmatch(r"\d{1,3}\.000", text.strip()):
        warn(option, f"{text} is {amount}; for thousands, write {amount}000")


def doubt_fading(fading: Fading, los_phase: str = "random") -> None:
    k_db = fading.k_db
    if k_db is not None and _LINEAR_K <= k_db < math.inf:
        warn("--fading", f"K is in dB; for a ratio of {k_db:g}, write rician:{_decibels(k_db)}")
    if los_phase != "random" and not fading.line_of_sight:
        warn("--los-phase", "Rayleigh fading has no line of sight; add --fading rician:K")


def doubt_overrides(option: str, overrides: Sequence[str], swept: Mapping[str, str]) -> None:
    """`swept` has the option that replaces each key."""
    for key in dict.fromkeys(override.partition("=")[0].strip() for override in overrides):
        if key in swept:
            warn(option, f"{key} has no effect, because {swept[key]} replaces it")


def _decibels(ratio: float) -> str:
    return f"{10 * math.log10(ratio):.3g}"

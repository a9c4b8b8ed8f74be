"""Numbers with units as people type them, for profiles and the command line alike."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass

from dstc.blocks.base import InputError
from dstc.flowgraphs.settings._names import plain, quoted


@dataclass(frozen=True, eq=False)
class Unit:
    """What a bare number counts, and the power of ten of each lower-case suffix it may carry."""

    symbol: str
    suffixes: Mapping[str, int]

    def show(self, number: float) -> str:
        """`number` with its unit, in a form that `parse_quantity` reads."""
        for prefix, power in (("G", 9), ("M", 6), ("k", 3)):
            if self.suffixes.get(prefix.lower()) == power and abs(number) >= 10**power:
                return f"{number / 10**power:.10g} {prefix}{self.symbol}"
        return f"{number:.10g} {self.symbol}".strip()


def _with_prefixes(*symbols: str) -> dict[str, int]:
    powers = {"": 0, "k": 3, "m": 6, "g": 9}
    return {prefix + symbol: powers[prefix] for prefix in powers for symbol in ("", *symbols)}


def _time_unit(symbol: str) -> Unit:
    powers = {"": 0, "m": -3, "u": -6, "\u03bc": -6, "n": -9}
    times = {prefix + second: powers[prefix] for prefix in powers for second in ("s", "sec")}
    return Unit(symbol, {suffix: power - times[symbol] for suffix, power in times.items()})


HERTZ = Unit("Hz", _with_prefixes("hz"))
SAMPLES_PER_SECOND = Unit("S/s", _with_prefixes("hz", "s/s", "sa/s", "sps", "samples/s"))
SECONDS = _time_unit("s")
MILLISECONDS = _time_unit("ms")
MICROSECONDS = _time_unit("us")
DECIBELS = Unit("dB", {"db": 0})
DBC = Unit("dBc", {"db": 0, "dbc": 0})
PPM = Unit("ppm", {"ppm": 0, "ppb": -3})
DEGREES = Unit("deg", {"deg": 0, "degree": 0, "degrees": 0, "\u00b0": 0})
BITS = Unit("bits", {"bit": 0, "bits": 0})
BITS_PER_SECOND = Unit("b/s", _with_prefixes("b/s", "bps", "bit/s"))
BYTES = Unit("B", _with_prefixes("b", "byte", "bytes"))
CYCLES = Unit("cycles", {"cycle": 0, "cycles": 0})
SAMPLES = Unit("samples", {"sample": 0, "samples": 0})
NO_UNIT = Unit("", {})

_QUANTITY = re.compile(
    r"(?P<digits>[+-]?(?:\d+\.?\d*|\.\d+))(?:[eE](?P<exponent>[+-]?\d{1,4}))?\s*(?P<suffix>\D*)"
)
# One comma may be a decimal mark; two or more between groups of three can only mark thousands.
_GROUPED = re.compile(r"^[+-]?[1-9]\d{0,2}(?:(?:[ _']\d{3})+|(?:,\d{3}){2,})(?![\d,])")


def parse_quantity(value: object, unit: Unit) -> float:
    """The finite number of `unit` that `value` gives, such as 2.45e9 for "2.45 GHz" in HERTZ."""
    text = _GROUPED.sub(lambda grouped: re.sub("[ _',]", "", grouped[0]), plain(value))
    if re.match(r"[+-]?[\d.]*,\d", text):
        raise InputError(
            f"the comma in {quoted(value)} is ambiguous; "
            "write a point for decimals and nothing between thousands"
        )
    match = _QUANTITY.fullmatch(text)
    if match is None:
        wanted = f"a number of {unit.symbol}" if unit.symbol else "a number"
        raise InputError(f"{quoted(value)} is not a finite number; give {wanted}")
    # Scaling the exponent, not the float, makes "2.45 GHz" and 2.45e9 exactly equal.
    exponent = int(match["exponent"] or 0) + _power(value, match["suffix"], unit)
    number = float(f"{match['digits']}e{exponent}")
    if not math.isfinite(number):
        raise InputError(f"{quoted(value)} is too large")
    return number


def parse_count(value: object, unit: Unit = NO_UNIT) -> int:
    """The whole number of `unit` that `value` gives."""
    number = parse_quantity(value, unit)
    if not number.is_integer():
        raise InputError(f"{quoted(value)} is not a whole number")
    return int(number)


def parse_version(value: object, newest: int) -> int:
    """The version of a file's format, if this release can read it."""
    version = parse_count(value)
    if version > newest:
        raise InputError(f"this release reads version {newest}, not {version}; upgrade dstc-relay")
    if version < 1:
        raise InputError(f"there is no version {version}; write version = {newest}")
    return version


def _power(value: object, typed: str, unit: Unit) -> int:
    suffix = "".join(typed.split())
    if not suffix:
        return 0
    power = unit.suffixes.get(suffix.lower())
    if power is None:
        remedy = f"give it in {unit.symbol}" if unit.symbol else "give a plain number"
        raise InputError(f"{quoted(value)} has the wrong unit; {remedy}")
    # "mhz" is careless typing for MHz, but a lone "m" or a careful "mHz" may mean milli.
    if power == 6 and suffix[0] == "m" and not suffix[1:].islower() and "k" in unit.suffixes:
        raise InputError(
            f"{quoted(value)} is ambiguous, since m means milli; write M for mega, or a bare number"
        )
    return power

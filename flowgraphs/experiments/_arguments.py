"""The lists and counts that the sweep commands are given."""

import os
from collections.abc import Sequence
from fractions import Fraction

from dstc.blocks.base import InputError
from dstc.flowgraphs.experiments._doubts import (
    doubt_amount,
    doubt_range,
    doubt_snrs,
    doubt_thousands,
    matlab_reading,
    warn,
)
from dstc.flowgraphs.experiments._point import Stop
from dstc.flowgraphs.settings import (
    Within,
    as_typed,
    blaming,
    limits_of,
    parse_count,
    parse_quantity,
    plain,
    quoted,
)

_MOST_VALUES = 1000
_MOST_TRIALS = 10**15


def single(option: str, values: Sequence[str] | None) -> str | None:
    """The last of an option that was repeated as if it could be swept."""
    if values and len(set(values)) > 1:
        warn(option, f"only the last, {values[-1]}, is used; run the command once for each")
    return values[-1] if values else None


def parse_snrs(texts: Sequence[str]) -> list[float]:
    """The distinct SNRs, in dB, of comma lists of numbers and inclusive start:stop:step ranges.

    >>> parse_snrs(["-5:5:5,0.1:0.3:0.1", "5 dB"])
    [-5.0, 0.0, 5.0, 0.1, 0.2, 0.3]
    """
    with blaming("--snr"):
        items = [
            item for text in texts for item in parse_list(text, limits_of("air.snr_db"), "--snr")
        ]
        snrs = list(dict.fromkeys(map(float, items)))
        _require_few(len(snrs))
    doubt_snrs(texts, snrs)
    return snrs


def parse_schemes(texts: Sequence[str]) -> list[str]:
    """The names and code files in comma lists."""
    with blaming("--scheme"):
        return [item for text in texts for item in parse_list(text, None, "--scheme")]


def parse_list(text: str, limits: Within | None, option: str) -> list[str]:
    """The values in a comma list, as --set takes them. With `limits` they are numbers and ranges.

    >>> parse_list("off,8:12:2 bits", limits_of("air.a.adc_bits"), "--vary")
    ['off', '8', '10', '12']
    """
    if limits is None:
        return [text] if os.path.isfile(text) else _split(text)
    values = []
    for item in _split(plain(text)):
        if ":" not in item and limits.parse(item) in (None, "auto", "full"):
            values.append(item)
        else:
            values += [as_typed(float(number)) for number in _expand(item, limits, option)]
    _require_few(len(set(values)))
    doubt_thousands(option, plain(text))
    return values


def parse_amount(option: str, text: str) -> int:
    """A positive count, which may be written as 1e6."""
    with blaming(option):
        amount = parse_count(text)
        if not 1 <= amount <= _MOST_TRIALS:
            raise InputError(f"{quoted(text)} is out of range; give 1 to {_MOST_TRIALS:.0e}")
    doubt_amount(option, text, amount)
    return amount


def parse_stop(
    trials: str | None, errors: str | None, max_trials: str | None, default: Stop
) -> Stop:
    """The rule that --trials, --errors and --max-trials give."""
    if trials is not None:
        if errors is not None or max_trials is not None:
            raise InputError(
                "--trials fixes the length of every point; "
                "to stop at an error count, give --errors and --max-trials without it"
            )
        return Stop(parse_amount("--trials", trials))
    return Stop(
        default.trials if max_trials is None else parse_amount("--max-trials", max_trials),
        default.errors if errors is None else parse_amount("--errors", errors),
    )


def _split(text: str) -> list[str]:
    items = [item.strip() for item in text.split(",") if item.strip()]
    if not items:
        raise InputError("the list is empty; give one value, or several with commas between")
    return items


def _expand(item: str, limits: Within, option: str) -> list[Fraction]:
    # Decimal fractions, so that a range holds exactly the numbers that one would type.
    numbers = [Fraction(str(parse_quantity(part, limits.unit))) for part in item.split(":")]
    if len(numbers) not in (1, 3):
        raise InputError(f"{quoted(item)} is not a range; write start:stop:step, such as 0:40:5")
    if not all(limits.low <= float(number) <= limits.high for number in numbers[:2]):
        raise InputError(f"{quoted(item)} is out of range; give {limits}")
    if len(numbers) == 1:
        return numbers
    start, stop, step = numbers
    other_count, spelling = matlab_reading(numbers)
    remedy = "write start:stop:step" + (f", here {spelling}" if other_count > 1 else "")
    if step == 0 or (stop - start) / step < 0:
        raise InputError(f"{quoted(item)} never reaches its end; {remedy}")
    if 0 < abs(stop - start) < abs(step):
        raise InputError(f"the step of {quoted(item)} passes its end; {remedy}")
    count = (stop - start) // step + 1
    _require_few(count)
    doubt_range(option, item, numbers, count)
    return [start + index * step for index in range(count)]


def _require_few(count: int) -> None:
    if count > _MOST_VALUES:
        raise InputError(f"that is more than {_MOST_VALUES} values; use a larger step")

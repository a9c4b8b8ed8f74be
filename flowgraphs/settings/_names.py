"""Names as people type them, for profiles and the command line alike."""

import difflib
import re
import unicodedata
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from fractions import Fraction
from typing import Literal, TypeAlias, TypeVar, get_args

from dstc.blocks.base import InputError

Scheme: TypeAlias = Literal[
    "dstc1", "dstc2", "xor", "tdma", "searched", "routing", "amplify", "best"
]
Modulation: TypeAlias = Literal["bpsk", "qpsk", "8psk", "16qam", "64qam", "256qam"]
Fec: TypeAlias = Literal["none", "1/2", "2/3", "3/4", "5/6"]
Backend: TypeAlias = Literal["air", "soapy"]

SCHEMES: tuple[Scheme, ...] = get_args(Scheme)
MODULATIONS: tuple[Modulation, ...] = get_args(Modulation)
FEC_RATES: tuple[Fec, ...] = get_args(Fec)
BACKENDS: tuple[Backend, ...] = get_args(Backend)

_SCHEME_ALIASES = dict.fromkeys(("af", "anc", "amplifyandforward"), "amplify")
_MODULATION_ALIASES: Mapping[str, Modulation] = {
    "2psk": "bpsk",
    "4psk": "qpsk",
    "4qam": "qpsk",
    "qam4": "qpsk",
    "psk2": "bpsk",
    "psk4": "qpsk",
    "psk8": "8psk",
    "qam16": "16qam",
    "qam64": "64qam",
    "qam256": "256qam",
}
_RATE_TOLERANCE = 0.005  # so that 0.67 and 0.83 name 2/3 and 5/6

Name = TypeVar("Name", bound=str)


def plain(value: object) -> str:
    """`value` as trimmed text, with typographic dashes, spaces and digits made ordinary."""
    text = unicodedata.normalize("NFKC", str(value))
    return re.sub("[\u2010-\u2015\u2212]", "-", text).strip()


def quoted(value: object) -> str:
    """`value` as a message shows it: on one line, and short."""
    text = str(value).lower() if isinstance(value, bool) else repr(value)
    return text if len(text) <= 60 else f"{text[:57]}..."


@contextmanager
def blaming(source: object) -> Iterator[None]:
    """Name `source`, such as an option, a file or a key, in any input error."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def is_off(value: object) -> bool:
    """Whether `value` switches something off."""
    return plain(value).lower() in ("off", "none", "false")


def suggest(typed: str, choices: Collection[str]) -> str:
    """The remedy for an unknown name: the nearest choice, or else all of them."""
    nearest = difflib.get_close_matches(typed.lower(), choices, n=1)
    return f"did you mean {nearest[0]}?" if nearest else f"choose from {', '.join(choices)}"


def parse_scheme(value: object, choices: Collection[str] = SCHEMES) -> str:
    """The one of `choices` that `value` spells, such as "dstc2" for "DSTC-2"."""
    aliases = {alias: name for alias, name in _SCHEME_ALIASES.items() if name in choices}
    return _choose(value, "scheme", {_squeezed(name): name for name in choices} | aliases)


def parse_modulation(value: object) -> Modulation:
    """The modulation that `value` spells, such as "qpsk" for "4-PSK"."""
    own: dict[str, Modulation] = {name: name for name in MODULATIONS}
    return _choose(value, "modulation", {**own, **_MODULATION_ALIASES})


def parse_shared_modulation(value: object) -> Modulation:
    """The same, for two nodes that send at once."""
    if (modulation := parse_modulation(value)) == "256qam":
        raise InputError("256qam is for a station that sends alone; use 64qam or less")
    return modulation


def parse_fec(value: object) -> Fec:
    """The code rate that `value` spells, such as "1/2" for 0.5."""
    if is_off(value):
        return "none"
    text = re.sub(r"\s*[/\u2044]\s*", "/", plain(value))
    if re.fullmatch(r"\d{1,3}/[1-9]\d{0,2}|\d?\.\d{1,20}", text):
        for rate in FEC_RATES[1:]:
            tolerance = 0 if "/" in text else _RATE_TOLERANCE
            if abs(Fraction(text) - Fraction(rate)) <= tolerance:
                return rate
    raise InputError(f"{quoted(value)} is not a code rate; choose from {', '.join(FEC_RATES)}")


def parse_backend(value: object) -> Backend:
    """The radio back end that `value` spells, such as "soapy" for "SoapySDR"."""
    own: dict[str, Backend] = {name: name for name in BACKENDS}
    return _choose(value, "back end", {**own, "soapysdr": "soapy"})


def parse_switch(value: object) -> bool:
    """Whether `value` switches something on."""
    text = plain(value).lower()
    if text in ("true", "on", "yes", "1"):
        return True
    if is_off(text) or text in ("no", "0"):
        return False
    raise InputError(f"{quoted(value)} is neither on nor off; write true or false")


def _squeezed(value: object) -> str:
    return re.sub(r"[\s_-]", "", plain(value).lower())


def _choose(value: object, what: str, spellings: Mapping[str, Name]) -> Name:
    typed = _squeezed(value)
    if typed not in spellings:
        remedy = suggest(typed, list(dict.fromkeys(spellings.values())))
        raise InputError(f"{quoted(value)} is not a {what}; {remedy}")
    return spellings[typed]

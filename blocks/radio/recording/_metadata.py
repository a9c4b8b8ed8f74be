"""The SigMF fields that a replay needs, with those of the ``dstc`` extension.

Recordings are stored, so every version of the extension must stay readable.
"""

# ruff: noqa: RUF009 (`_key` is `field` by another name)

import math
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import MISSING, dataclass, field, fields, replace
from typing import Any, TypeVar

from dstc.blocks.base import NODES, InputError, NodeName, StationName, parse_json
from dstc.blocks.radio.recording._names import Named

FORMAT_VERSION = 1
EXTENSION = {"name": "dstc", "version": f"{FORMAT_VERSION}.2.0", "optional": True}
MOST_METADATA_BYTES = 64 << 20
MOST_ITEMS = 500_000  # captures, or annotations

_Check = Callable[[Any], Any]  # returns the value to keep, or raises ValueError
_Section = TypeVar("_Section", bound="_Fields")


def _where(holds: Callable[[Any], bool], words: str, first: _Check = lambda value: value) -> _Check:
    """The check that takes what `first` does, if it also `holds`. It "should" be as `words` say."""

    def check(value: object) -> object:
        if not holds(value := first(value)):
            raise ValueError(f"should {words}")
        return value

    return check


def _of_type(kind: type, words: str) -> _Check:
    return _where(lambda value: isinstance(value, kind), f"be {words}")


def _one_of(*names: str) -> _Check:
    return _where(lambda value: value in names, f"be one of {', '.join(names)}")


def _number(value: Any) -> float:
    with suppress(TypeError, ValueError, OverflowError):
        if math.isfinite(number := float(value)):
            return number
    raise ValueError("should be a finite number")


def _is_base64(text: str) -> bool:
    return len(text) % 4 == 0 and re.fullmatch("[A-Za-z0-9+/]*={0,2}", text) is not None


def _integer(value: object) -> int:
    if not (number := _number(value)).is_integer():
        raise ValueError("should be a whole number")
    return value if isinstance(value, int) else int(number)


_text, _table, _list = _of_type(str, "text"), _of_type(dict, "an object"), _of_type(list, "a list")
_file_name = _where(lambda text: "\0" not in text, "be a file's name", _text)
_positive = _where(lambda number: number > 0, "be greater than 0", _number)
_count = _where(lambda number: number >= 0, "not be negative", _integer)


def _each(check: _Check) -> _Check:
    def check_each(items: Any) -> list[Any]:
        if len(_list(items)) > MOST_ITEMS:
            raise ValueError(f"should be within the limit of {MOST_ITEMS:,} items")
        return [_within(n, check, item) for n, item in enumerate(items)]

    return check_each


def _within(place: object, check: _Check, value: object) -> Any:
    try:
        return check(value)
    except ValueError as error:
        joint = " >" if ": " in str(error) else ":"
        raise ValueError(f"{place}{joint} {error}") from None


def _key(name: str, check: _Check, default: object = None) -> Any:
    return field(default=default, metadata={"key": name, "check": check})


@dataclass(frozen=True)
class _Fields:
    """Other tools' fields are ignored."""

    @classmethod
    def from_sigmf(cls: type[_Section], document: Any) -> _Section:
        values, document = {}, _table(document)
        for item in fields(cls):
            key = item.metadata.get("key")
            if document.get(key) is not None:
                values[item.name] = _within(key, item.metadata["check"], document[key])
            elif item.default is MISSING:
                raise ValueError(f"{key}: is missing")
        return cls(**values)

    def to_sigmf(self) -> dict[str, Any]:
        values = ((item, getattr(self, item.name)) for item in fields(self))
        return {item.metadata["key"]: value for item, value in values if value != item.default}


@dataclass(frozen=True)
class Global(_Fields):
    datatype: str = _key("core:datatype", _text, MISSING)
    sample_rate: float | None = _key("core:sample_rate", _positive)
    channels: int = _key("core:num_channels", _integer, 1)
    offset: int = _key("core:offset", _count, 0)
    dataset: str | None = _key("core:dataset", _file_name)
    trailing_bytes: int = _key("core:trailing_bytes", _count, 0)
    sha512: str | None = _key("core:sha512", _text)
    version: int | None = _key("dstc:version", _integer)
    station: StationName | None = _key("dstc:station", _one_of("relay", *NODES))
    link: dict[str, Any] | None = _key("dstc:link", _table)
    samples: int | None = _key("dstc:samples", _count)
    full_load: bool = _key("dstc:full_load", _of_type(bool, "true or false"), False)
    first_cycle: int | None = _key("dstc:first_cycle", _count)  # of those that the run measured
    end_cycle: int | None = _key("dstc:end_cycle", _count)  # the first after them
    release: str | None = _key("dstc:release", _text)
    profile: str | None = _key("dstc:profile", _text)
    overrides: list[str] | None = _key("dstc:overrides", _each(_text))
    seed: int | None = _key("dstc:seed", _count)
    parts: dict[str, Any] | None = _key("dstc:parts", _table)
    settings: list[str] | None = _key("dstc:settings", _each(_text))
    channel_bytes: int = 0  # not SigMF: from one channel to the next, if they are not interleaved

    @property
    def provenance(self) -> dict[str, Any] | None:
        """What made the recording, if it says."""
        keys = "release", "profile", "overrides", "seed", "parts", "settings"
        return {key: getattr(self, key) for key in keys} if self.release else None


@dataclass(frozen=True)
class CaptureSegment(_Fields):
    """A SigMF capture: a stretch with no samples missing."""

    start: int = _key("core:sample_start", _count, 0)
    frequency: float | None = _key("core:frequency", _number)
    header_bytes: int = _key("core:header_bytes", _count, 0)
    global_index: int | None = _key("core:global_index", _integer)
    time: int | None = _key("dstc:time", _integer)  # the radio's clock, which may go back

    def to_sigmf(self) -> dict[str, Any]:
        return {"core:sample_start": self.start} | super().to_sigmf()


@dataclass(frozen=True)
class Annotation(_Fields):
    start: int = _key("core:sample_start", _count, MISSING)
    length: int = _key("core:sample_count", _count, 0)
    label: str | None = _key("core:label", _text)
    cycle: int | None = _key("dstc:cycle", _integer)
    nodes: Sequence[NodeName] | None = _key("dstc:nodes", _each(_one_of(*NODES)))
    packet_sha256: str | None = _key("dstc:packet_sha256", _text)
    mode: dict[str, Any] | None = _key("dstc:mode", _table)
    own_packet: str | None = _key("dstc:own_packet", _where(_is_base64, "be Base64", _text))


@dataclass(frozen=True)
class Metadata(_Fields):
    about: Global = _key("global", Global.from_sigmf, MISSING)
    captures: Sequence[CaptureSegment] = _key("captures", _each(CaptureSegment.from_sigmf), ())
    annotations: Sequence[Annotation] = _key("annotations", _each(Annotation.from_sigmf), ())
    whole: bool = True  # false if the annotations were too many to read
    named: Named = Named()  # not SigMF: what the file's name adds to its header


def read_metadata(text: bytes, name: object) -> Metadata:
    """The metadata in `text`, in any Unicode encoding. It need not go far past the limit."""
    if len(text) > MOST_METADATA_BYTES:
        # Our own annotations come last, and a long recording can do without them.
        end = text.find(b',\n    "annotations": [')
        if end > 0 and b'"dstc:version"' in text[:end]:
            return replace(read_metadata(text[:end] + b"}", name), whole=False)
        raise InputError(
            f"{name} is over the limit of {MOST_METADATA_BYTES >> 20} MiB for SigMF metadata; "
            "remove its annotations"
        )
    document = parse_json(text, name)
    about = document.get("global") if isinstance(document, dict) else None
    version = about.get("dstc:version") if isinstance(about, dict) else None
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"{name} is a version {version} recording and this release reads version "
            f"{FORMAT_VERSION}; upgrade dstc-relay"
        )
    try:
        return Metadata.from_sigmf(document)
    except ValueError as error:
        raise InputError(f"{name} is not valid SigMF: {error}") from None

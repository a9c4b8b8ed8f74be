"""Reading a trace line by line, and the form that each line must have."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Annotated, Literal, NotRequired, TypeAlias, cast

from pydantic import Field, TypeAdapter, ValidationError
from typing_extensions import TypedDict  # pydantic needs this one before Python 3.12

from dstc.blocks.base import STATIONS, InputError, StationName, read_lines
from dstc.blocks.ofdm import SHORT, Numerology
from dstc.flowgraphs.traces._writer import TRACE_VERSION, Line

_MOST_BYTES = 1 << 37  # days at 5 MS/s
_MOST_LINE_CHARS = 1 << 16  # twice the longest that we write; the parser stops at 200 levels
_PROGRESS_LINES = 1024

_Number: TypeAlias = Annotated[float, Field(ge=-1e15, le=1e15)]
_Positive: TypeAlias = Annotated[float, Field(ge=1e-9, le=1e15)]
_Count: TypeAlias = Annotated[int, Field(ge=0, lt=1 << 32)]
_Name: TypeAlias = Annotated[str, Field(max_length=255)]
_Response: TypeAlias = list[tuple[_Number, _Number]]


class _Path(TypedDict):
    snr_db: Annotated[float, Field(ge=-1000, le=1000)]
    frequency_error_hz: _Number
    timing_error_samples: _Number
    attenuation_db: Annotated[float, Field(ge=0, le=1000)]
    response: Annotated[list[_Response], Field(min_length=1, max_length=2)]


class _Packet(TypedDict):
    sent: bool | None
    heard: bool
    decoded: bool
    step: _Name | None


class _Packets(TypedDict):
    a: _Packet
    b: _Packet


class _Line(TypedDict):
    """Within a version keys are only added, so unknown ones are ignored."""

    version: Literal[1]
    station: StationName
    cycle: Annotated[int, Field(ge=0, lt=1 << 63)]
    time: _Number
    measured: bool
    cycle_seconds: _Positive
    sample_rate: _Positive
    frequency: _Positive
    scheme: _Name
    modulation: _Name
    fec: _Name
    downlink_modulation: _Name
    downlink_fec: _Name
    senders: Literal["", "a", "b", "ab"]
    payload_bytes: _Count
    b_payload_bytes: NotRequired[_Count]
    cut_short: bool
    paths: dict[StationName, _Path]
    packets: _Packets
    bits: _Count | None
    bit_errors: _Count | None
    crc: NotRequired[_Count | None]
    run: NotRequired[_Name]
    duty: NotRequired[Annotated[float, Field(ge=0, le=100)] | None]
    cpu_limit: NotRequired[_Name]
    fft_size: NotRequired[Literal[64, 128, 256, 512]]
    prefix_samples: NotRequired[Annotated[int, Field(ge=0, le=256)]]
    release: NotRequired[_Name]  # this and the rest are in the first line
    profile: NotRequired[str | None]
    overrides: NotRequired[list[str]]
    seed: NotRequired[int | None]
    parts: NotRequired[dict[str, str]]
    settings: NotRequired[list[str] | None]


_LINE = TypeAdapter(_Line)


def find_traces(place: Path) -> dict[StationName, Path]:
    """The traces in the folder `place`, or the one that it is."""
    if place.is_file():
        return {next(read_trace(place))["station"]: place}
    paths = {station: place / f"{station}.jsonl" for station in STATIONS}
    if found := {station: path for station, path in paths.items() if path.is_file()}:
        return found
    fault = "holds no relay.jsonl, a.jsonl or b.jsonl" if place.exists() else "does not exist"
    raise InputError(f"{place} {fault}; give the folder that --trace wrote")


def read_trace(path: Path, progress: Callable[[int], None] = lambda _: None) -> Iterator[Line]:
    """The checked lines of `path`, of which there is at least one. A torn last one is left out.

    `progress` is told now and then how many bytes have been read.
    """
    if path.is_file() and (size := path.stat().st_size) > _MOST_BYTES:
        raise InputError(
            f"{path} has {size >> 30} GiB, and a trace at most {_MOST_BYTES >> 30}; split it"
        )
    station, torn, done = None, None, 0
    for number, text in read_lines(path, "trace", _MOST_LINE_CHARS):
        if torn:
            raise torn
        done += len(text) + 1
        if number % _PROGRESS_LINES == 0:
            progress(done)
        try:
            line = cast(Line, _LINE.validate_json(text))
        except ValidationError as error:
            torn = _refusal(path, number, error)
            # A kill leaves the start of a line, and a power cut may add zeros.
            if station and ("\0" in text or "EOF while parsing" in error.errors()[0]["msg"]):
                continue
            raise torn from None
        station = station or line["station"]
        if line["station"] != station:
            raise _damaged(path, number, f"it is from station {line['station']}, not {station}")
        if (line["bit_errors"] or 0) > (line["bits"] or 0):
            raise _damaged(path, number, "it has more bit_errors than bits")
        carriers = Numerology(line.get("fft_size", SHORT.fft_size)).used_carriers
        if any(len(row) != carriers for each in line["paths"].values() for row in each["response"]):
            raise _damaged(path, number, f"a response does not have {carriers} carriers")
        yield line
    if station is None:
        raise InputError(f"{path} holds no cycle; give a trace that --trace wrote")


def _refusal(path: Path, number: int, error: ValidationError) -> InputError:
    first = error.errors()[0]
    found = first["input"]
    if first["loc"] == ("version",) and isinstance(found, int) and found > TRACE_VERSION:
        return InputError(
            f"{path} has version {found}, and this release reads {TRACE_VERSION}; "
            "upgrade dstc-relay"
        )
    where = ".".join(map(str, first["loc"]))[:80]
    return _damaged(path, number, f"{where}: {first['msg']}".removeprefix(": "))


def _damaged(path: Path, number: int, cause: str) -> InputError:
    return InputError(
        f"{path} is damaged, or is not a trace: line {number}: {cause}; "
        "remove that line, or give a file that --trace wrote"
    )

"""Running a station's receiver on a recording."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import Any, TypeAlias

from dstc.blocks.base import InputError, StationName
from dstc.blocks.radio import EndOfStream
from dstc.blocks.radio.recording import PlaybackRadio, Recording
from dstc.blocks.spacetime import DecoderClass, RelayDecoder
from dstc.flowgraphs.node import Node, NodeStep
from dstc.flowgraphs.relay import Relay, RelayStep
from dstc.flowgraphs.replay._bursts import BurstRecord, burst_of
from dstc.flowgraphs.replay._uplink_tracker import UplinkTracker
from dstc.flowgraphs.settings import Settings, load_settings

Report: TypeAlias = dict[str, Any]
_Watch: TypeAlias = Callable[[StationName, RelayStep | NodeStep], None]


def replay_settings(recording: Recording, config: str | None, overrides: Sequence[str]) -> Settings:
    """Those of `config`, or else what the recording states; and then `overrides`."""
    stated: dict[str, object] = {}
    code_files: dict[str, object] = {}
    if config is None:
        frequency = next((part.frequency for part in recording.segments if part.frequency), None)
        stated = {"sample_rate": recording.sample_rate} | (
            {"frequency": frequency} if frequency else {}
        )
        stated |= recording.metadata.about.link or {}
        if (code := stated.pop("code", None)) is not None:  # it stands in for the code file
            stated["scheme"] = source = str(recording.path.absolute())
            code_files[source] = code
        try:
            load_settings("ideal", _as_overrides(stated), code_files)
        except InputError as error:
            cause = str(error).removeprefix("--set").lstrip(": ")
            raise InputError(f"{recording.path} does not suit this link: {cause}") from None
    settings = load_settings(config or "ideal", [*_as_overrides(stated), *overrides], code_files)
    link = settings.link
    if not math.isclose(link.sample_rate, recording.sample_rate, rel_tol=1e-4):
        raise InputError(
            f"{recording.path} has a sample rate of {recording.sample_rate:g} S/s, but "
            f"link.sample_rate is {link.sample_rate:g}; set that key, or resample the recording"
        )
    return settings


def run_replay(
    recording: Recording,
    settings: Settings,
    station: StationName | None,
    watch: _Watch = lambda *_: None,
    decoder: DecoderClass = RelayDecoder,
) -> Report:
    """Decode `recording` as `station`: by default its own, or whichever hears something."""
    about = recording.metadata.about
    known = station or about.station
    candidates: tuple[StationName, ...] = (known,) if known else ("relay", "a")
    for name in candidates:
        if bursts := list(_bursts(recording, settings, name, watch, decoder)):
            break
    packets = [burst.packet_sha256 for burst in bursts if burst.packet_sha256]
    live = [note.packet_sha256 for note in recording.metadata.annotations if note.packet_sha256]
    comparable = name == about.station and about.samples is not None
    return {
        "station": name,
        "samples": recording.length,
        "air_seconds": recording.length / recording.sample_rate,
        "packets": len(packets),
        "lost_packets": sum(burst.carried for burst in bursts) - len(packets),
        "matches_live_run": packets == live if comparable else None,
        "bursts": [burst._asdict() for burst in bursts],
    }


def failure(report: Report) -> str | None:
    """Why the replay shows nothing, if it does not."""
    if not report["bursts"]:
        return "no burst was found; check --station, --type (and its byte order) and --rate"
    if report["lost_packets"] and not report["packets"] and not report["matches_live_run"]:
        return "bursts were found but none decoded; check link.scheme, link.modulation and link.fec"
    return None


class _NoTraffic:
    def next_packet(self, slot: object) -> None:
        return None

    def receive(self, packet: bytes, cycle: int) -> bool:
        return False


def _bursts(
    recording: Recording,
    settings: Settings,
    name: StationName,
    watch: _Watch,
    decoder: DecoderClass,
) -> Iterator[BurstRecord]:
    radio, about = PlaybackRadio(recording), recording.metadata.about
    station: Node | Relay | UplinkTracker
    if name != "relay":
        station = Node(name, settings, radio, _NoTraffic())
    elif about.station == "relay" and recording.length == about.samples:
        station = Relay(settings, radio, decoder)  # the same first sample gives the same time
    else:
        station = UplinkTracker(settings.link, radio, decoder)
    with suppress(EndOfStream):
        while True:
            step = station.step()
            watch(name, step)
            position = step.capture.time if isinstance(station, UplinkTracker) else radio.position
            if burst := burst_of(step, settings.link, position):
                yield burst


def _as_overrides(link: dict[str, object]) -> list[str]:
    return [f"link.{key}={value}" for key, value in link.items()]

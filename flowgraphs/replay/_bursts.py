"""A station's recorder, and its bursts, described alike for annotations and for replay."""

import hashlib
from base64 import b64decode, b64encode
from bisect import bisect_right
from collections import Counter, deque
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from dstc.blocks.base import NodeName, StationName, other_node
from dstc.blocks.fec import crc_passes
from dstc.blocks.framing import Downlink
from dstc.blocks.radio import Radio
from dstc.blocks.radio.recording import Annotation, Recording
from dstc.flowgraphs.node import NodeStep
from dstc.flowgraphs.relay import RelayStep
from dstc.flowgraphs.scoring import known_packet
from dstc.flowgraphs.settings import LinkSettings, Provenance

if TYPE_CHECKING:
    from dstc.blocks.radio.recording import RecordingRadio

_FIRST_KEYS = (
    "scheme",
    "modulation",
    "fec",
    "sample_rate",
    "frequency",
    "max_delay_us",
    "lead_ms",
    "coast_cycles",
)


def open_recorder(
    radio: Radio,
    folder: Path,
    name: StationName,
    link: LinkSettings,
    test_traffic: bool = False,
    measured: range | None = None,
    provenance: Provenance | None = None,
) -> "RecordingRadio":
    """`radio`, recorded. Later keys are stored only if set, so that older releases read it."""
    from dstc.blocks.radio.recording import RecordingRadio  # slow to import

    stored = link.model_dump(include=set(_FIRST_KEYS)) | link.model_dump(exclude_defaults=True)
    if link.code is not None:
        stored["code"] = link.model_dump()["code"]
    return RecordingRadio(
        radio,
        folder,
        name,
        stored,
        full_load=test_traffic,
        measured=measured,
        provenance=provenance,
    )


class BurstRecord(NamedTuple):
    label: str
    start: int  # the index of its first sample in the recording
    length: int  # samples
    cycle: int
    snr_db: dict[str, float]  # by transmitter
    carried: bool  # whether it held a packet for this station
    nodes: tuple[NodeName, ...]  # whose packets the decoded one is the XOR of
    packet_sha256: str | None  # None unless its CRC passed
    mode: dict[str, str]
    own_packet: bytes | None = None  # which the node subtracted, unless it was test traffic

    def annotation(self) -> Annotation:
        return Annotation(
            self.start,
            self.length,
            self.label,
            self.cycle,
            self.nodes,
            self.packet_sha256,
            self.mode,
            b64encode(self.own_packet).decode() if self.own_packet else None,
        )


def burst_of(step: RelayStep | NodeStep, link: LinkSettings, position: int) -> BurstRecord | None:
    """The burst that `step` heard, if any. `position` is its capture's index in the recording."""
    if isinstance(step, RelayStep):
        return _uplink(step, link, position) if step.uplink.paths else None
    if step.downlink is None:
        return None
    header, packet = step.downlink.header, step.broadcast
    intact = packet is not None and crc_passes(packet, header.combined)
    return BurstRecord(
        label="downlink",
        start=position + step.start - step.capture.time,
        length=step.downlink.mode.downlink_length,
        cycle=header.cycle,
        snr_db={"relay": step.downlink.path.snr_db},
        carried=packet is not None,
        nodes=header.combined,
        packet_sha256=_digest(packet if intact else None),
        mode=step.downlink.mode._replace(senders=header.combined).describe(),
        own_packet=_worth_keeping(step.downlink),
    )


class OwnPackets:
    """What `node` must subtract from a recording's forwarded downlinks."""

    def __init__(self, recording: Recording, node: NodeName) -> None:
        is_own = recording.metadata.about.station == node
        notes = recording.metadata.annotations if is_own else ()
        self._node, self._stored = node, {note.cycle: note.own_packet for note in notes}

    def __bool__(self) -> bool:
        return any(self._stored.values())

    def __call__(self, downlink: Downlink) -> bytes:
        """What the recording does not hold is taken to be test traffic."""
        stored = b64decode(self._stored.get(downlink.header.cycle) or "")
        fits = len(stored) == downlink.mode.bytes_of(self._node)
        return stored if fits else _test_packet(downlink, self._node)


def _test_packet(downlink: Downlink, node: NodeName) -> bytes:
    cycle = downlink.header.cycle - downlink.header.age
    return known_packet((node,), cycle, downlink.mode.bytes_of(node))


def _worth_keeping(downlink: Downlink) -> bytes | None:
    if downlink.removed is None:
        return None
    is_known = downlink.removed == _test_packet(downlink, other_node(downlink.header.combined[0]))
    return None if is_known else downlink.removed


def _uplink(step: RelayStep, link: LinkSettings, position: int) -> BurstRecord:
    decision, timing = step.uplink.decision, step.mode.timing(link.cycle)
    return BurstRecord(
        label="uplink",
        start=position,
        length=timing.uplink_end - timing.uplink_start("a"),
        cycle=step.cycle,
        snr_db={node: path.snr_db for node, path in step.uplink.paths.items()},
        carried=bool(step.uplink.arrivals),
        nodes=decision.nodes,
        packet_sha256=_digest(decision.packet if decision.intact else None),
        mode=step.mode.describe(),
    )


def _digest(packet: bytes | None) -> str | None:
    return None if packet is None else hashlib.sha256(packet).hexdigest()


def _outcome(burst: BurstRecord | Annotation) -> object:
    """What the station passed on: a packet's digest, or which nodes the relay forwarded when."""
    forwards = burst.label == "uplink" and (burst.mode or {}).get("scheme") == "amplify"
    return (burst.cycle, *burst.nodes) if forwards and burst.nodes else burst.packet_sha256


class BurstTally:
    """Counts a replay's bursts by mode, and compares them with the annotations as they come."""

    def __init__(self, recording: Recording, cycle_length: int) -> None:
        self.any_carried, self.intact = False, 0
        self._counts: Counter[tuple[tuple[str, str], ...]] = Counter()
        notes = recording.metadata.annotations
        self._expected = deque(filter(None, map(_outcome, notes)))
        self._gaps = [segment.start for segment in recording.segments[1:]]
        self._reach, self._differs = 3 * cycle_length, False

    @property
    def modes(self) -> list[dict[str, object]]:
        return [dict(mode, bursts=count) for mode, count in self._counts.most_common()]

    def note(self, burst: BurstRecord) -> None:
        self.intact += (outcome := _outcome(burst)) is not None
        if burst.carried:
            self.any_carried = True
            self._counts[tuple(burst.mode.items())] += 1
        if self._expected and outcome == self._expected[0]:
            self._expected.popleft()
        elif outcome:  # the live station passed over a cycle or two after a gap
            earlier = bisect_right(self._gaps, burst.start + burst.length)
            self._differs |= not earlier or burst.start - self._gaps[earlier - 1] > self._reach

    def match(self) -> bool:
        return not (self._differs or self._expected)

"""Running a station's receiver on a recording.

recording > Survey (rate, centre, crystal) > Tuner > Follower > the station's receiver > Scorer
"""

import logging
import math
import sys
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any, TypeAlias

from dstc.blocks.base import (
    InputError,
    NodeName,
    RunError,
    StationName,
    as_threads,
    reuse_large_buffers,
)
from dstc.blocks.framing import Downlink
from dstc.blocks.ofdm import PAD, RelayClock
from dstc.blocks.radio import EndOfStream, Radio
from dstc.blocks.radio.recording import PlaybackRadio, Recording, Tuner, Tuning
from dstc.flowgraphs.diagnosis import Diagnosis
from dstc.flowgraphs.node import Node, NodeStep
from dstc.flowgraphs.relay import RelayStep
from dstc.flowgraphs.replay._bursts import BurstRecord, BurstTally, OwnPackets, burst_of
from dstc.flowgraphs.replay._covered import covered_cycles
from dstc.flowgraphs.replay._explanations import (
    corrections,
    taken_from_name,
    why_no_burst,
    why_none_decoded,
)
from dstc.flowgraphs.replay._following import Attempt, Follower, Restart
from dstc.flowgraphs.replay._survey import Lock, Survey, follower_of
from dstc.flowgraphs.scoring import KnownTraffic, Score, Scorer
from dstc.flowgraphs.settings import Chosen, Parts, Provenance, Settings, parts_of
from dstc.flowgraphs.traces import Line, TraceWriter

_log = logging.getLogger(__name__)

Report: TypeAlias = dict[str, Any]
_Step: TypeAlias = RelayStep | NodeStep
_Watch: TypeAlias = Callable[[StationName, _Step], None]

_RECENT_BURSTS = 100  # from which a failure is explained
_LAG_PER_THREAD, _LONGEST_LAG = 6, 24  # cycles that are read ahead, each of about 2 MB


def run_replay(
    recording: Recording,
    settings: Settings,
    station: StationName | None,
    watch: _Watch = lambda *_: None,
    parts: Chosen | None = None,
    *,
    trace: Path | None = None,
    provenance: Provenance | None = None,
    list_bursts: bool = True,
    threads: int = 1,
) -> Report:
    """Decode `recording` as `station`: by default its own, or whichever hears something.

    `trace` is a folder, whose trace names the `provenance`. Ctrl-C ends the replay, and the report
    then says `interrupted`. The relay decodes on up to `threads` cores, with the same report for
    any number.
    """
    reuse_large_buffers()
    station = station or recording.metadata.about.station
    replay = _Replay(recording, settings, station, Parts(parts), as_threads(threads))
    interrupted, bursts = False, []
    try:
        for step, burst in replay.steps(trace, provenance):
            watch(replay.lock.station, step)
            if burst and list_bursts:
                bursts.append({k: v for k, v in burst._asdict().items() if k != "own_packet"})
    except KeyboardInterrupt:
        interrupted = True
    except (InputError, RunError) as error:  # there is no report, and the name may be the cause
        error.args = ("; replay ".join([str(error), *taken_from_name(recording)]),)
        raise
    finally:
        replay.close()
    return replay.report(interrupted) | {"bursts": bursts}


def failure(report: Report) -> str | None:
    """Why the replay failed, if it did."""
    cause: str | None = report["failure"]
    return cause


def _attempts(follower: Follower, lag: int) -> Iterator[tuple[Attempt, int]]:
    """Each cycle with the count of jumps so far, `lag` cycles late, for threads to decode."""
    waiting: deque[tuple[Attempt, int]] = deque()
    while True:
        try:
            waiting.append((follower.step(), follower.jumps))
        except Exception:  # the end, or a damaged file: the cycles before it still count
            yield from waiting
            raise
        if len(waiting) > lag:
            yield waiting.popleft()


def _later(step: _Step, cycles: int) -> _Step:
    """Uplinks are numbered from the first that was found, and downlinks by their headers."""
    return step._replace(cycle=step.cycle + cycles) if isinstance(step, RelayStep) else step


class _ReplayedNode(Node):
    """It sends nothing, and knows its own packets from the recording."""

    def __init__(
        self, name: NodeName, settings: Settings, radio: Radio, recording: Recording, parts: Parts
    ) -> None:
        super().__init__(name, settings, radio, KnownTraffic(name, enabled=False), parts=parts)
        self._recorded = OwnPackets(recording, name)

    def _own_packet(self, downlink: Downlink) -> bytes | None:
        return self._recorded(downlink) if downlink.cascades else None


class _Replay:
    def __init__(
        self,
        recording: Recording,
        settings: Settings,
        station: StationName | None,
        parts: Parts,
        threads: int,
    ) -> None:
        self._threads = threads
        self.lock = Lock(station or "a", settings.link, Tuning(), 0)
        self._recording, self._settings, self._station = recording, settings, station
        self._parts, self._survey = parts, Survey(recording, settings.link)
        self._scorer: Scorer | None = None
        self._writer: TraceWriter | None = None
        self._recent: deque[BurstRecord] = deque(maxlen=_RECENT_BURSTS)
        self._bursts = self._jumps = self._busy_cycles = self._position = 0
        self._tally = BurstTally(recording, settings.link.cycle.length)
        self._diagnosis = self._new_diagnosis()

    def steps(
        self, trace: Path | None, provenance: Provenance | None
    ) -> Iterator[tuple[_Step, BurstRecord | None]]:
        recording, about = self._recording, self._recording.metadata.about
        if trace is not None and self._station is not None:  # a refusal comes before the work
            self._writer = TraceWriter(trace, self._station, provenance, patient=True)
        if (
            about.station == self.lock.station
            and about.samples == recording.length
            and math.isclose(self.lock.link.sample_rate, recording.sample_rate, rel_tol=1e-4)
        ):
            yield from self._scored(self._as_live(), as_live=True)
        if not self._bursts and (lock := self._survey.find(self._station)):
            self.lock = lock
            self._diagnosis = self._new_diagnosis()
            if trace is not None and self._writer is None:
                self._writer = TraceWriter(trace, lock.station, provenance, patient=True)
            yield from self._scored(self._followed())

    def close(self) -> None:
        if self._scorer is not None:
            self._scorer.close()
        if self._writer is not None:
            self._writer.close()

    def report(self, interrupted: bool) -> Report:
        recording, about = self._recording, self._recording.metadata.about
        score = self._scorer.score if self._scorer else Score()
        sent, decoded = score.due, score.decoded
        # A cycle's packets make one broadcast, so one lost of two is half a lost broadcast.
        share = self._busy_cycles * decoded // sent if sent else 0
        packets = min(max(share, 1), self._tally.intact) if decoded else 0
        complete = about.samples is not None and recording.metadata.whole and not interrupted
        samples = min(self._position, recording.length) if interrupted else recording.length
        notes = taken_from_name(recording)
        if self._bursts:
            notes += corrections(recording, self.lock, self._jumps, self._bursts)
        forwards = any(mode["scheme"] == "amplify" for mode in self._tally.modes)
        if (
            forwards
            and self.lock.station != "relay"
            and not OwnPackets(recording, self.lock.station)
        ):
            notes.append("took the node's own packets for test traffic, since none is recorded")
        return {
            "station": self.lock.station,
            "samples": samples,
            "air_seconds": samples / recording.sample_rate,
            "found_bursts": self._bursts,
            "packets": packets,
            "lost_packets": self._busy_cycles - packets,
            "sent_packets": sent,
            "decoded_packets": decoded,
            "packet_loss": score.packet_loss,
            "goodput_bps": score.goodput_bps,
            "modes": self._tally.modes,
            "matches_live_run": (
                self._tally.match() if complete and self.lock.station == about.station else None
            ),
            "misfit": self._diagnosis.misfit,
            "diagnosis": self._diagnosis.measured,
            "corrections": notes,
            "interrupted": interrupted,
            "failure": None if interrupted else self._failure(decoded),
        }

    def _new_diagnosis(self) -> Diagnosis:
        """A recording does not tell whether its air was emulated."""
        return Diagnosis(self.lock.station, self.lock.link, emulated=False)

    def _failure(self, decoded: int) -> str | None:
        if not self._recent:
            cause = why_no_burst(self._recording, self.lock.link, self._station, self._survey)
            return f"no burst was found: {cause}"
        if not decoded:
            snrs_db = [snr_db for burst in self._recent for snr_db in burst.snr_db.values()]
            last = self._recent[-1]
            cause = why_none_decoded(snrs_db, last.mode, last.label, self._tally.any_carried)
            if misfit := self._diagnosis.misfit:
                cause = misfit["advice"]
            elif measured := self._diagnosis.measured:
                cause += f"; {measured['text']}"
            return f"bursts were found but none decoded: {cause}"
        return self._writer.failure if self._writer else None

    def _as_live(self) -> Iterator[tuple[_Step, int]]:
        """A station's whole recording is read in the very windows that the station read."""
        if self.lock.station == "relay":
            yield from self._followed(self._schedule())
            return
        radio = PlaybackRadio(self._recording)
        node = _ReplayedNode(self.lock.station, self._settings, radio, self._recording, self._parts)
        while True:
            step = node.step()
            self._diagnosis.note(step, node.tracker.clock)
            yield step, radio.position

    def _followed(self, schedule: tuple[Restart, ...] = ()) -> Iterator[tuple[_Step, int]]:
        follower = follower_of(self._recording, self.lock, self._parts, schedule, self._threads)
        lag = _LAG_PER_THREAD * (self._threads - 1) if self.lock.station == "relay" else 0
        for attempt, self._jumps in _attempts(follower, min(lag, _LONGEST_LAG)):
            step, place = attempt.step, attempt.place
            read = partial(follower.tuner.read, follower.first_sample(place))
            self._diagnosis.note(step, RelayClock(math.inf, place.origin, place.frequency), read)
            yield step, follower.tuner.index_of(step.capture.time)

    def _schedule(self) -> tuple[Restart, ...]:
        """The relay's time: a lead after its first sample, and anew where its clock went back."""
        recording, link = self._recording, self.lock.link
        restarts = [Restart(0, 1 + PAD + link.lead_cycles * link.cycle.length, 0)]
        tuner, notes = Tuner(recording, Tuning()), iter(recording.metadata.annotations)
        for before, after in pairwise(recording.segments):
            if (after.time or 0) - (before.time or 0) < after.start - before.start:
                note = next((note for note in notes if note.start >= after.start), None)
                if note is not None and note.cycle is not None:
                    origin = tuner.time_of(note.start) + note.length - link.cycle.uplink_end
                    restarts.append(Restart(tuner.time_of(after.start), origin, note.cycle))
        return tuple(restarts)

    def _scored(
        self, steps: Iterator[tuple[_Step, int]], *, as_live: bool = False
    ) -> Iterator[tuple[_Step, BurstRecord | None]]:
        station, link, tuning, _ = self.lock
        if idle := self._parts.keys() - parts_of("relay" if station == "relay" else "node"):
            _log.warning("station %s runs no %s, so that part is not used", station, min(idle))
        about, measured = self._recording.metadata.about, range(sys.maxsize)
        if as_live and about.end_cycle is not None:  # or the cycles have other numbers
            measured = range(about.first_cycle or 0, about.end_cycle)
        self._scorer = scorer = Scorer(
            station, link, trace=self._note_line, full_load=about.full_load, measured=measured
        )
        last, earlier = None, 0  # the latest burst with its step; the cycles ahead of the first
        with suppress(EndOfStream):
            for step, self._position in steps:
                burst = burst_of(step, link, self._position)
                # A relay's own recording starts with the link, and numbers its cycles.
                if last is None and not (as_live and station == "relay"):
                    if burst is None:
                        yield step, None
                        continue
                    earlier = covered_cycles(self._recording, self.lock, burst, -1)
                    scorer.covered_before(_later(step, earlier), earlier)
                if earlier:
                    step = _later(step, earlier)
                    burst = burst_of(step, link, self._position)
                scorer.note(step)
                if burst:
                    last = step, burst
                    burst = burst._replace(length=round(burst.length * tuning.ratio))
                    self._bursts += 1
                    self._recent.append(burst)
                    self._tally.note(burst)
                yield step, burst
        if last is not None:
            scorer.covered_after(last[0], covered_cycles(self._recording, self.lock, last[1], 1))

    def _note_line(self, line: Line) -> None:
        line["duty"] = None  # what the station sent was not recorded
        if self.lock.station != "relay":
            line["packets"][self.lock.station]["sent"] = None
        sent = any(packet["sent"] for packet in line["packets"].values())
        self._busy_cycles += sent and line["measured"]
        if self._writer is not None:
            self._writer.write(line | {"time": line["cycle"] * line["cycle_seconds"]})

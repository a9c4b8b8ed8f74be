"""Finding the link in another radio's recording: where, at what rate, and which way up."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from dstc.blocks.base import NODES, STATIONS, StationName
from dstc.blocks.ofdm import OCCUPIED_BAND, Training, find_centre, find_ratio, find_trainings
from dstc.blocks.radio import EndOfStream
from dstc.blocks.radio.recording import Recording, Tuner, Tuning
from dstc.flowgraphs.replay._bursts import OwnPackets
from dstc.flowgraphs.replay._directions import DownlinkFollower, UplinkFollower
from dstc.flowgraphs.replay._following import Follower, Restart
from dstc.flowgraphs.replay._other_waveform import OtherWaveform
from dstc.flowgraphs.settings import LinkSettings, Parts

MOST_RATIO = 100  # of the recording's sample rate to the link's
_WINDOW_CYCLES = 2  # searched at a time
_MEASURED_CYCLES = 16  # over which the crystal is measured, if they fit in `_MEASURED_SAMPLES`
_MEASURED_SAMPLES = 8_000_000  # of the recording; a pipe must keep them
_SURE_MATCH = 0.4  # a training of another kind matches by about 0.2
_LEAST_DRIFT = 1.5e-6  # less is left to the timing loop
_MOST_CRYSTAL = 1e-4
_USUAL_RATE = LinkSettings().sample_rate


class Lock(NamedTuple):
    """How to read the link from its first burst on."""

    station: StationName  # whose receiver
    link: LinkSettings
    tuning: Tuning
    start: int  # a time shortly before that burst


def follower_of(
    recording: Recording,
    lock: Lock,
    parts: Parts | None = None,
    schedule: Sequence[Restart] = (),
    threads: int = 1,
) -> Follower:
    frame, parts = lock.link.frame_format(), Parts(parts)
    if lock.station != "relay":
        ratio, offset, mirrored = lock.tuning
        own = OwnPackets(recording, lock.station)
        carrier = lock.link.frequency / lock.link.sample_rate
        if ratio == 1 or abs(ratio - 1 + offset / carrier) > _LEAST_DRIFT:
            return DownlinkFollower(
                frame, Tuner(recording, lock.tuning), lock.start, lock.station, parts, own
            )
        # A node's receiver takes a crystal's error out by itself, as it does on the air.
        tuner = Tuner(recording, Tuning(mirrored=mirrored))
        follower = DownlinkFollower(frame, tuner, int(lock.start * ratio), lock.station, parts, own)
        follower.clock.carrier = carrier
        return follower
    tuner = Tuner(recording, lock.tuning, min(recording.channels, lock.link.relay_antennas))
    return UplinkFollower(frame, tuner, lock.start, schedule, parts, threads)


class Survey:
    """Tries each likely tuning on one window after another, and keeps what it saw on the way."""

    def __init__(self, recording: Recording, link: LinkSettings) -> None:
        self.peak = 0.0
        self.other = OtherWaveform(recording.sample_rate, link.sample_rate)
        self.trained: set[StationName] = set()  # whose trainings were surely seen
        self._recording, self._link = recording, link
        self._plain = Tuner(recording, Tuning(), recording.channels)
        self._window = round(_WINDOW_CYCLES * link.cycle.length * self._ratio(link))
        recording.remember(4 * self._window)

    def find(self, station: StationName | None, until: float = math.inf) -> Lock | None:
        """The first bursts for `station`; by default uplinks, or else downlinks for node A."""
        with suppress(EndOfStream):
            for time in self._windows(0, until):
                for link, tuning in self._tunings(time):
                    if lock := self._try(station, link, tuning, time):
                        settled = station or lock.station == "relay"
                        return lock if settled else self._prefer_uplinks(lock)
        return None

    def _windows(self, time: int, until: float) -> Iterator[int]:
        """The start of each, outside the declared gaps."""
        while (time := int(self._plain.next_held(time))) < until:
            yield time
            time += self._window

    def _ratio(self, link: LinkSettings) -> float:
        return self._recording.sample_rate / link.sample_rate

    def _tunings(self, time: int) -> Iterator[tuple[LinkSettings, Tuning]]:
        recording = self._recording
        samples = max(np.atleast_2d(self._plain.read(time, self._window)), key=np.linalg.norm)
        if not (peak := float(abs(samples.view(np.float32)).max())):
            return
        self.peak, samples = max(self.peak, peak), samples / np.float32(peak)
        rates = [self._link.sample_rate]
        ratio = find_ratio(samples, MOST_RATIO, self._link.fft_size)
        prefix_lag = ratio and ratio * self._link.fft_size
        if rates[0] == rate_assumed(recording):  # nothing has said that it is the link's
            rates.append(_USUAL_RATE)
            if ratio and all(
                abs(recording.sample_rate / ratio / rate - 1) > 0.03 for rate in rates
            ):
                rates.append(float(f"{recording.sample_rate / ratio:.2g}"))
        for rate in dict.fromkeys(rates):
            link = self._link.model_copy(update={"sample_rate": rate})
            ratio = self._ratio(link)
            if OCCUPIED_BAND <= ratio <= MOST_RATIO and is_possible(sample_rate=rate):
                # The search for trainings covers all that the tuner's filter passes.
                centres = [0.0] if ratio <= 1 else [self._declared(), find_centre(samples, ratio)]
                if len(centres) > 1 and abs(centres[1] - centres[0]) * ratio < 0.05:
                    centres.pop()
                for centre in centres:
                    yield link, Tuning(ratio, centre)
                    yield link, Tuning(ratio, -centre, mirrored=True)
        if prefix_lag:  # and no tuning has served
            self.other.note(samples, prefix_lag)

    def _declared(self) -> float:
        """Where the metadata puts the link, in cycles per sample, if that is within the band."""
        recording = self._recording
        offset = (self._link.frequency - (recording.frequency or math.inf)) / recording.sample_rate
        return offset if abs(offset) < 0.5 else 0.0

    def _try(
        self, wanted: StationName | None, link: LinkSettings, tuning: Tuning, time: int
    ) -> Lock | None:
        first, count = int(time / tuning.ratio), math.ceil(self._window / tuning.ratio)
        tuner = Tuner(self._recording, tuning, self._recording.channels)
        samples = tuner.read(first, count + 2 * link.numerology.training_length)
        for training in find_trainings(samples, STATIONS, link.numerology):
            if training.start > count:
                break  # it may be cut off, and the next window has it whole
            if training.match > _SURE_MATCH:
                self.trained.add(training.station)
            is_uplink = training.station in NODES
            if wanted is None or is_uplink == (wanted == "relay"):
                station = wanted or ("relay" if is_uplink else "a")
                if lock := self._measure(Lock(station, link, tuning, first), training):
                    return lock
        return None

    def _measure(self, lock: Lock, training: Training) -> Lock | None:
        """Follow the link from `training` for some cycles, if it is there, for its errors."""
        ratio, length = lock.tuning.ratio, lock.link.cycle.length
        tuning = lock.tuning._replace(offset=lock.tuning.offset + training.frequency / ratio)
        start = lock.start + training.start - lock.link.numerology.training_length // 2
        lock = lock._replace(tuning=tuning, start=start)
        cycles = max(3, min(_MEASURED_CYCLES, int(_MEASURED_SAMPLES / ratio / length)))
        self._recording.remember(round((cycles + 6) * length * ratio) + 2 * self._window)
        follower = follower_of(self._recording, lock)
        follower.eager = True
        times, frequencies, proven = [], [], False
        with suppress(EndOfStream):
            for _ in range(cycles):
                attempt = follower.step()
                if attempt.paths:
                    times.append(follower.clock.time)
                    frequencies.append(follower.clock.frequency)
                    proven |= bool(attempt.decoded) or attempt.place.stated
                if not times:
                    return None
        steps = [
            (whole * length, after - before - whole * length)
            for before, after in pairwise(times)
            if (whole := round((after - before) / length))
        ]
        steps = [(span, error) for span, error in steps if abs(error) < span * 4 * _MOST_CRYSTAL]
        if not (proven or steps):  # a header of version 1 has no check
            return None
        offset = tuning.offset + float(np.median(frequencies)) / ratio
        drift = self._drift(steps, offset)
        tuning = Tuning(ratio * (1 + drift), offset, tuning.mirrored)
        return lock._replace(tuning=tuning, start=int(lock.start / (1 + drift)))

    def _drift(self, steps: list[tuple[int, float]], offset: float) -> float:
        """How fast the recorder's clock is. A crystal's error shows more exactly in the carrier."""
        crystal = (self._declared() - offset) * self._recording.sample_rate / self._link.frequency
        drift = crystal if abs(crystal) < _MOST_CRYSTAL else 0.0
        if steps:
            usual = np.median([error / span for span, error in steps])
            steps = [
                (span, error) for span, error in steps if abs(error - usual * span) < 3
            ] or steps
            span, error = np.sum(steps, axis=0).tolist()
            drift = min((drift, 0.0), key=lambda guess: abs(guess - error / span))
            if abs(drift * span - error) > 1.5:  # samples; ranging moves a node by whole ones
                drift = error / span
        return drift if abs(drift) > _LEAST_DRIFT else 0.0

    def _prefer_uplinks(self, downlinks: Lock) -> Lock:
        """A radio that hears both directions stands for the relay. A pipe allows a short look."""
        tuning, time = downlinks.tuning, round(downlinks.start * downlinks.tuning.ratio)
        ahead = min(_MEASURED_SAMPLES, _MEASURED_CYCLES * self._window // _WINDOW_CYCLES)
        until = time + ahead if self._recording.is_stream else math.inf
        self._recording.remember(2 * ahead + 6 * self._window)
        with suppress(EndOfStream):
            for start in self._windows(max(0, time - self._window), until):
                if lock := self._try("relay", downlinks.link, tuning, start):
                    return lock
        return downlinks


def rate_assumed(recording: Recording) -> float:
    """The link's sample rate, where only the recording's is known."""
    rate = recording.sample_rate
    return rate if is_possible(sample_rate=rate) else _USUAL_RATE


@lru_cache
def is_possible(**keys: float) -> bool:
    """Whether a link can have these settings."""
    try:
        LinkSettings.model_validate(keys)
    except ValueError:
        return False
    return True

"""Following one direction's bursts through a recording, by their own trainings and headers.

A live station knows when it listens and cannot go back. A follower can: whenever a cycle does not
decode where it is due, it searches all the samples since the last burst.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

from dstc.blocks.base import NodeName, StationName
from dstc.blocks.framing import FrameFormat, Mode
from dstc.blocks.ofdm import ChannelEstimate, RelayClock, Training, find_trainings
from dstc.blocks.radio.recording import Tuner
from dstc.flowgraphs.node import NodeStep
from dstc.flowgraphs.relay import RelayStep

# A training this near to where it was due is left to the timing loop.
NEAR_SAMPLES = 8
_NEAR_FREQUENCY = 4e-4  # cycles per sample


class Place(NamedTuple):
    """Where a cycle lies, and how its burst is to be read."""

    origin: float  # the time of its first downlink symbol
    frequency: float  # cycles per sample
    mode: Mode
    stated: bool = False  # whether a header gave `mode`


class Attempt(NamedTuple):
    """One reading of a cycle. Its packets may still be decoding: `step` and `decoded` wait."""

    outcome: Callable[[], tuple[RelayStep | NodeStep, int]]
    place: Place
    paths: list[ChannelEstimate]
    carried: int  # packets
    phases: Mapping[NodeName, int] = {}  # of an uplink's whitening, ahead of the cycle's number

    @property
    def step(self) -> RelayStep | NodeStep:
        return self.outcome()[0]

    @property
    def decoded(self) -> int:
        return self.outcome()[1]

    @property
    def merit(self) -> tuple[int, bool, bool]:
        return self.decoded, self.place.stated, bool(self.paths)

    @property
    def is_whole(self) -> bool:
        return bool(self.paths) and self.decoded == self.carried


class Restart(NamedTuple):
    """From the time `since`, the recording's own relay had `cycle` begin at `origin`."""

    since: float
    origin: float
    cycle: int


class Follower(ABC):
    """Call `step` until EndOfStream; each call is one cycle, or a cycle's length of searching.

    It starts to search at the time `start`. With a `schedule` it keeps exactly that time instead,
    as the relay did.
    """

    stations: tuple[StationName, ...]

    def __init__(
        self,
        frame: FrameFormat,
        tuner: Tuner,
        start: int = 0,
        schedule: Sequence[Restart] = (),
    ) -> None:
        self.tuner, self.cycle = tuner, 0
        self.clock = RelayClock(math.inf, start, 0.0)  # the tuner has taken the crystal's error out
        self.jumps = 0  # how often a burst was not where it was due
        self.eager = False  # whether each measured error is taken whole, to follow any crystal
        self._frame, self._mode = frame, frame.mode
        self._schedule, self._exact = list(reversed(schedule)), bool(schedule)
        self._locked, self._searched = self._exact, start

    def step(self) -> Attempt:
        self._skip_gaps()
        due = Place(self.clock.time, self.clock.frequency, self._mode)
        tried: list[Place] = []
        best = None
        for place in self._places(due):
            if place[:3] not in [earlier[:3] for earlier in tried]:
                tried.append(place)
                attempt = self._attempt(place)
                best = attempt if best is None or attempt.merit > best.merit else best
                if self._is_certain(place, due) or best.is_whole:
                    break
        if best is None or not best.paths:
            self.tuner.next_held(
                due.origin + self._start(due.mode, self.stations[0]) * self._locked
            )
            silence = self._silence(due)
            best = Attempt(lambda: (silence, 0), due, [], 0)
        self._follow(best, due)
        return best

    def first_sample(self, place: Place) -> int:
        """The time at which the first burst of that cycle starts."""
        return round(place.origin) + self._start(place.mode, self.stations[0])

    def _is_certain(self, place: Place, due: Place) -> bool:
        """Whether no other place could do better, even if this one does not decode."""
        return (place.stated and place[:2] == due[:2]) or (self._exact and self._has_one_mode())

    def _places(self, due: Place) -> Iterator[Place]:
        """Where the cycle's burst may be, likeliest first."""
        if self._locked:
            yield self._as_stated(due)
        end = round(due.origin) + self._frame.cycle.length
        first, sizes = self._searched - NEAR_SAMPLES, self._frame.numerology
        samples = self.tuner.read(first, max(0, end - first) + 2 * sizes.training_length)
        for training in find_trainings(samples, self.stations, sizes):
            if first + training.start >= end - self._frame.cycle.guard // 2 * self._locked:
                break  # it is the next cycle's
            found = self._place_of(training._replace(start=first + training.start))
            near = self._locked and abs(found.origin - due.origin) <= NEAR_SAMPLES
            if near and (self._exact or abs(found.frequency - due.frequency) < _NEAR_FREQUENCY):
                yield found._replace(origin=due.origin, frequency=due.frequency)
            elif not self._exact:
                yield found
        if self._locked:
            yield from (due._replace(mode=mode) for mode in self._other_modes())

    def _follow(self, attempt: Attempt, due: Place) -> None:
        place, length = attempt.place, self._frame.cycle.length
        if attempt.paths:
            self._mode = place.mode
            self._searched = round(place.origin) + self._start(place.mode, self.stations[-1])
            self._searched += self._frame.numerology.training_length
        else:
            self._searched = round(due.origin) + length - self._frame.cycle.guard // 2
        if attempt.paths and not self._exact:
            self.jumps += self._locked and abs(place.origin - due.origin) > 2 * NEAR_SAMPLES
            fresh = not self._locked or place[:2] != due[:2]
            self.clock.time, self.clock.frequency, self._locked = *place[:2], True
            weights = [10 ** (min(path.snr_db, 15) / 10) for path in attempt.paths]
            delay, frequency = (
                sum(
                    w * getattr(path, error) for w, path in zip(weights, attempt.paths, strict=True)
                )
                / sum(weights)
                for error in ("delay", "frequency")
            )
            if max(weights) > 2 or attempt.decoded or attempt.is_whole:  # or it may be interference
                self.clock.correct(delay, frequency, first=fresh or self.eager)
        self.clock.advance(length)
        self.cycle += self._locked

    def _skip_gaps(self) -> None:
        timing, clock = self._frame.cycle, self.clock
        while self._schedule and self._schedule[-1].since < clock.time + timing.uplink_end:
            _, clock.time, self.cycle = self._schedule.pop()
            self._searched = round(clock.time)
        held = self.tuner.next_held(self._searched)
        if (cycles := int((held - clock.time) / (1 + clock.drift) // timing.length)) > 0:
            clock.advance(cycles * timing.length)
            self.cycle += cycles * self._locked
        self._searched = max(math.floor(held), round(clock.time) - 2 * timing.length)

    def _as_stated(self, due: Place) -> Place:
        return due

    def _has_one_mode(self) -> bool:
        return False

    def _other_modes(self) -> Sequence[Mode]:
        return ()

    @abstractmethod
    def _start(self, mode: Mode, station: StationName) -> int:
        """Where in a cycle of `mode` the burst of `station` starts."""

    @abstractmethod
    def _place_of(self, training: Training) -> Place: ...

    @abstractmethod
    def _attempt(self, place: Place) -> Attempt: ...

    @abstractmethod
    def _silence(self, due: Place) -> RelayStep | NodeStep: ...

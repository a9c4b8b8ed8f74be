"""When each station gets its samples, and when the run ends. No socket or clock is touched."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from dstc.blocks.base import NODES, STATIONS, Samples, StationName
from dstc.blocks.channel import Medium, all_finite
from dstc.blocks.radio import Capture
from dstc.flowgraphs.air._attachment import MAX_AHEAD, Attachment

HISTORY_S = 0.1  # in real time, older samples are gone
DEFAULT_TIMEOUT_S = 5.0
_TIDY_EVERY = 1 << 17  # samples between two sweeps for bursts that nobody will hear


@dataclass
class AirCounters:
    """What went wrong at the air since it started."""

    dropped_messages: int = 0
    detached_stations: int = 0
    late_bursts: int = 0


class Schedule:
    """The air's time, in global samples, and its attached stations.

    In lockstep a window is served once it ends at or before every station's horizon; in real
    time, once its end has passed. `duration` is in samples; `wall` arguments are in seconds.
    """

    def __init__(
        self,
        medium: Medium,
        sample_rate: float,
        *,
        realtime: bool = False,
        timeout_s: float = DEFAULT_TIMEOUT_S,
        wait_for_all: bool = False,
        duration: float | None = None,
    ) -> None:
        self.counters = AirCounters()
        self.attached: dict[StationName, Attachment] = {}
        self.now = 0.0  # in lockstep, the end of the latest window served
        self.medium = medium
        self._sample_rate = sample_rate
        self.realtime = realtime
        self._timeout_s = math.inf if wait_for_all and not realtime else timeout_s
        self._started = not wait_for_all
        self._wall_origin: float | None = None
        self._seen: set[StationName] = set()
        self._finished_at: dict[StationName, float] = {}
        self._end = math.inf if duration is None else duration
        self._ending = False
        self._tidy_at = 0.0

    @property
    def ended(self) -> bool:
        """Whether the run is over, and every attached station has been told."""
        over = self._started and (self._ending or self.now >= self._end)
        return over and all(state.had_end for state in self.attached.values())

    def attach(self, station: StationName) -> None:
        """Add `station` at the present. If it has been here before, its clock starts anew."""
        if station in self._seen:
            self.medium.restart(station)
        self._seen.add(station)
        self._finished_at.pop(station, None)
        self.attached[station] = Attachment(self.medium, station, self.now)
        self._started = self._started or len(self.attached) == len(STATIONS)

    def leave(self, station: StationName) -> None:
        """Stop waiting for `station`. The bursts that it has queued still go out."""
        del self.attached[station]

    def request(self, station: StationName, start: int | None, count: int) -> None:
        """Ask for a window. If `start` is None or out of reach, it is the next there is."""
        state = self.attached[station]
        present = self._present(state)
        if start is None or not state.read_end <= start <= present + MAX_AHEAD:
            start = state.read_end
        if self.realtime and present - start > HISTORY_S * self._sample_rate:
            state.counters.overflows += 1
            state.counters.lost_samples += present - start
            start = present
        state.await_window(start, count)

    def transmit(self, station: StationName, time: int, burst: Samples) -> None:
        """Put `burst` on the air, or drop and count it."""
        state = self.attached[station]
        present = state.local(self.now) if self.realtime else state.read_end
        end = time + len(burst)
        if time < max(present, state.burst_end):
            self.counters.late_bursts += 1
            state.counters.late_bursts += 1
        elif state.has_room(end, present) and all_finite(burst):
            self.medium.transmit(station, time, burst)
            state.queue_burst(end)
        else:
            self.counters.dropped_messages += 1
            state.counters.late_bursts += 1  # a radio's one count of bursts that never went out

    def finish(self, station: StationName) -> None:
        """Note that `station` is done. The run ends where the later of the nodes was so."""
        self._finished_at.setdefault(station, max(self.attached[station].horizon, self.now))
        if all(node in self._finished_at for node in NODES):
            self._end = min(self._end, max(self._finished_at[node] for node in NODES))
            self._ending = True

    def follow_clock(self, wall: float) -> None:
        """In real time, move the present to `wall`."""
        if self.realtime and self._started:
            if self._wall_origin is None:
                self._wall_origin = wall
            self.now = (wall - self._wall_origin) * self._sample_rate

    def serve(self) -> Iterator[tuple[StationName, Capture | None]]:
        """Render every window that is due. None stands for the end of the run."""
        if not self._started:
            return
        horizons = (state.horizon for state in self.attached.values())
        reached = self.now if self.realtime else min(horizons, default=self.now)
        for station, state in self.attached.items():
            window = state.window
            if window is None or min(window.global_end, self._end) > reached:
                continue
            state.window = None
            if window.global_end > self._end:
                state.had_end = self._ending = True
                yield station, None
            else:
                self.now = max(self.now, window.global_end)
                samples = self.medium.receive(station, window.start, window.length)
                yield station, Capture(window.start, samples)
        if self.now >= self._tidy_at:
            self.medium.forget_before(self._oldest_needed())
            self._tidy_at = self.now + _TIDY_EVERY

    def detach_overdue(self, wall: float) -> list[StationName]:
        """Detach and name the stations that the air has awaited for the whole time-out."""
        overdue: list[StationName] = []
        if self._timeout_s == math.inf:
            return overdue
        for station, state in self.attached.items():
            if not self._awaits(state):
                state.awaited_since = None
            elif state.awaited_since is None:
                state.awaited_since = wall
            elif wall - state.awaited_since >= self._timeout_s:
                overdue.append(station)
        for station in overdue:
            self.leave(station)
        self.counters.detached_stations += len(overdue)
        return overdue

    def next_deadline(self) -> float:
        """The wall time at which something falls due even if no message comes; may be inf."""
        deadline = math.inf
        for state in self.attached.values():
            if state.awaited_since is not None:
                deadline = min(deadline, state.awaited_since + self._timeout_s)
            if state.window and self._wall_origin is not None:
                due = min(state.window.global_end, self._end)
                deadline = min(deadline, self._wall_origin + due / self._sample_rate)
        return deadline

    def _present(self, state: Attachment) -> int:
        """In lockstep it depends on the station's own messages alone, so that runs repeat."""
        return max(state.read_end, state.local(self.now)) if self.realtime else state.read_end

    def _awaits(self, state: Attachment) -> bool:
        if state.window or state.had_end or not self._started:
            return False
        return self.realtime or any(
            other.had_end or (other.window and other.window.global_end > state.horizon)
            for other in self.attached.values()
        )

    def _oldest_needed(self) -> float:
        oldest = self.now - HISTORY_S * self._sample_rate if self.realtime else self.now
        for state in self.attached.values():
            if state.window:
                oldest = min(oldest, state.window.global_start)
            elif not self.realtime:
                oldest = min(oldest, state.global_read_end)
        return oldest

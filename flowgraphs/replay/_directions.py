"""The relay's receiver and a node's, each behind a `Follower`."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from dstc.blocks.base import NODES, NodeName, Samples, StationName, Task, other_node
from dstc.blocks.fec import WHITENING_PHASES, crc_passes
from dstc.blocks.framing import (
    SILENCE,
    Decision,
    DownlinkReceiver,
    FrameFormat,
    Mode,
    UplinkReceiver,
)
from dstc.blocks.ofdm import RelayClock, Training
from dstc.blocks.radio import Capture
from dstc.blocks.radio.recording import Tuner, oscillator
from dstc.flowgraphs.node import NodeStep
from dstc.flowgraphs.relay import RelayStep
from dstc.flowgraphs.replay._bursts import OwnPackets
from dstc.flowgraphs.replay._following import NEAR_SAMPLES, Attempt, Follower, Place, Restart
from dstc.flowgraphs.settings import Parts

_RECENT_MODES = 4  # that are tried on an uplink whose headers are damaged
_NOTHING = np.zeros(0, np.complex64)


class UplinkFollower(Follower):
    """An uplink ends where its cycle does, and starts where the mode in its headers has it."""

    stations = NODES

    def __init__(
        self,
        frame: FrameFormat,
        tuner: Tuner,
        start: int,
        schedule: Sequence[Restart],
        parts: Parts,
        threads: int = 1,
    ) -> None:
        super().__init__(frame, tuner, start, schedule)
        self._receiver = UplinkReceiver(
            frame, parts["detector"], threads, estimator=parts["estimator"]
        )
        # A user's detector may keep a state, so it must see the bursts in their order.
        self._threads_ahead = 1 if "detector" in parts else threads
        self._recent = {frame.mode: None}  # the latest last
        self._first_version = False  # whether the last burst proved to be of version 1
        self._phase = 0  # of the whitening, ahead of `cycle`

    def step(self) -> Attempt:
        attempt = super().step()
        mode = attempt.place.mode
        # The decoding is awaited only where it could change something.
        if not attempt.paths:
            self._first_version = False
        elif self._first_version == mode.granted and attempt.decoded:
            self._first_version = not mode.granted
        for node, phase in attempt.phases.items():
            if phase != self._phase and attempt.decoded:
                assert isinstance(attempt.step, RelayStep)
                if node in attempt.step.uplink.decision.nodes:
                    self._phase = phase
        if attempt.place.stated:
            self._recent.pop(mode, None)
            self._recent = dict.fromkeys([*self._recent, mode][-_RECENT_MODES:])
        return attempt

    def _has_one_mode(self) -> bool:
        return self._first_version

    def _other_modes(self) -> Sequence[Mode]:
        return list(reversed(self._recent))

    def _start(self, mode: Mode, station: StationName) -> int:
        return mode.timing(self._frame.cycle).uplink_start("b" if station == "b" else "a")

    def _as_stated(self, due: Place) -> Place:
        """A header where the last mode or a recent one starts spares the search."""
        tried: set[int] = set()
        starts = (
            self._start(mode, node)
            for mode in (due.mode, *self._other_modes())
            for node in (NODES if mode.apart else NODES[:1])
        )
        for start in (start for start in starts if start not in tried):
            tried.add(start)
            mode = self._stated_mode(round(due.origin) + start, due.frequency)
            if mode is not None and start in [self._start(mode, sender) for sender in NODES]:
                return due._replace(mode=mode, stated=True)
        return due

    def _place_of(self, training: Training) -> Place:
        stated = self._stated_mode(training.start, training.frequency)
        mode = stated or self._mode
        if stated is None and self._locked:  # a mode that starts there explains it without a jump
            offset = training.start - self.clock.time
            fitting = (
                known
                for known in self._other_modes()
                if abs(self._start(known, training.station) - offset) <= NEAR_SAMPLES
            )
            mode = next(fitting, mode)
        origin = training.start - self._start(mode, training.station)
        return Place(origin, training.frequency, mode, stated is not None)

    def _stated_mode(self, start: int, frequency: float) -> Mode | None:
        if self._first_version:
            return None
        mode = self._receiver.stated_mode(
            self._read(start, self._frame.idle.uplink_length, frequency)
        )
        unknown_code = mode is not None and mode.scheme == "custom" != self._frame.mode.scheme
        return None if unknown_code else mode

    def _attempt(self, place: Place) -> Attempt:
        first = self._start(place.mode, "a")
        start = round(place.origin) + first
        samples = self._read(start, self._frame.cycle.uplink_end - first, place.frequency)
        uplink, decide = self._receiver.listen(samples, place.mode, self.cycle + self._phase)
        step = RelayStep(self.cycle, Capture(start, samples), uplink, place.mode)
        task = Task(partial(_decided, step, decide), self._threads_ahead)
        if self._threads_ahead == 1:
            task.result()  # now, while the arrivals are in the cache
        # The window starts on a whole sample, and the clock is corrected by its own error.
        late = round(place.origin) - place.origin
        paths = [path._replace(delay=path.delay + late) for path in uplink.paths.values()]
        phases = {
            arrival.node: (arrival.whitening_phase - self.cycle) % WHITENING_PHASES
            for arrival in uplink.arrivals
        }
        return Attempt(task.result, place, paths, len(uplink.arrivals), phases)

    def _read(self, start: int, count: int, frequency: float) -> Samples:
        samples = self.tuner.read(start, count)
        if frequency:
            samples -= samples.mean(axis=-1, keepdims=True)
            samples *= oscillator(-frequency, 0, count)
        return samples

    def _silence(self, due: Place) -> RelayStep:
        return RelayStep(self.cycle, Capture(round(due.origin), _NOTHING), SILENCE, due.mode)


def _decided(step: RelayStep, decide: Callable[[], Decision]) -> tuple[RelayStep, int]:
    """With its decision, and how many packets that holds intact."""
    decision = decide()
    uplink = step.uplink._replace(decision=decision)
    return step._replace(uplink=uplink), len(decision.nodes) * decision.intact


class DownlinkFollower(Follower):
    """It decodes the broadcasts that hold a packet for `node`."""

    stations = ("relay",)

    def __init__(
        self,
        frame: FrameFormat,
        tuner: Tuner,
        start: int,
        node: NodeName,
        parts: Parts,
        own: OwnPackets,
    ) -> None:
        super().__init__(frame, tuner, start)
        self._receiver = DownlinkReceiver(frame, estimator=parts["node_estimator"])
        self._node, self._peer, self._own = node, other_node(node), own

    def _start(self, mode: Mode, station: StationName) -> int:
        return 0

    def _place_of(self, training: Training) -> Place:
        return Place(training.start, training.frequency, self._mode)

    def _attempt(self, place: Place) -> Attempt:
        start, offsets = RelayClock(self.clock.carrier, place.origin, place.frequency).place(0)
        capture = Capture(start, self.tuner.read(start, self._frame.cycle.uplink_end))
        downlink = self._receiver.receive(capture.samples, offsets, place.mode)
        if downlink is None:
            return Attempt(lambda: (self._silence(place), 0), place, [], 0)
        if len(downlink.cascades) > 1:
            downlink = self._receiver.without(downlink, self._node, self._own(downlink))
        combined = downlink.header.combined
        llrs = self._receiver.llrs(downlink) if self._peer in combined else None
        packet = None if llrs is None else self._receiver.packet(downlink, llrs)
        step = NodeStep(capture, start, downlink, packet, None, None, llrs)
        intact = packet is not None and crc_passes(packet, combined)
        place = place._replace(mode=downlink.mode, stated=True)
        return Attempt(lambda: (step, intact), place, [downlink.path], packet is not None)

    def _silence(self, due: Place) -> NodeStep:
        start = round(due.origin)
        return NodeStep(Capture(start, _NOTHING), start, None, None, None, None)

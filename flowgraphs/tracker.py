"""A node's hold on the downlink: searching, tracking, coasting and searching again."""

import logging
from collections import deque

import numpy as np

from dstc.blocks.framing import Downlink, DownlinkHeader, DownlinkReceiver, FrameFormat, Grant, Plan
from dstc.blocks.ofdm import DOWNLINK_TRAINING, RelayClock, find_downlink, usual_pairs
from dstc.blocks.radio import Capture, Radio
from dstc.blocks.transport import RareWarning

_log = logging.getLogger(__name__)

_KEPT_GRANTS = 256  # more than the longest notice and age together
_RELAY_PAUSE_MS = 250  # in real time, a silence this long may be only the relay's busy host
# A downlink was never sent if its place holds less than this share of the power of the weakest of
# so many before it. A fade that deep and that sudden is rare, and interference adds power.
_SILENT_SHARE, _COMPARED_DOWNLINKS = 0.25, 32


class DownlinkTracker:
    """Reads the radio where the next downlink is due, or everywhere until it has found one.

    It keeps the grants that the headers have brought. In real time, the last one stands in for
    those of downlinks that the relay had no time to send.
    """

    def __init__(
        self,
        frame: FrameFormat,
        radio: Radio,
        frequency: float,
        coast_cycles: int,
        receiver: DownlinkReceiver,
    ) -> None:
        self.clock: RelayClock | None = None  # None while searching
        self.cycle = 0  # of the downlink last read or missed
        self.start = 0  # its time on the radio
        self.age = 0  # cycles from an uplink to the downlink that carries its packet
        self.acquisitions = 0
        self.missed_downlinks = 0
        self.receiver = receiver
        self._frame, self._radio, self._coast_cycles = frame, radio, coast_cycles
        self._carrier = frequency / frame.cycle.sample_rate
        self._missed_in_a_row = 0
        self._warn = RareWarning(_log)
        self._read_until = 0
        self._grants: dict[int, Grant] | None = None  # None if the relay has one fixed mode
        self._fixed = Grant(frame.mode)
        self._standing: Plan | None = None  # the last that the relay sent, if that is certain
        self._powers: deque[float] = deque(maxlen=_COMPARED_DOWNLINKS)
        self._header: DownlinkHeader | None = None  # the last that was read

    @property
    def may_send(self) -> bool:
        """Whether the last downlink is recent enough to time a burst by."""
        return self._missed_in_a_row <= self._coast_cycles

    @property
    def is_granted(self) -> bool:
        """Whether the relay grants each cycle its mode."""
        return self._grants is not None

    def next(
        self, skip: int = 0, lead: int = 0, *, header_only: bool = False
    ) -> tuple[Capture, Downlink | None]:
        """Once locked, it leaves out `skip` cycles first.

        Of those it still reads the headers that grant an uplink to a node with this `lead`.
        """
        plan = self._header and self._header.plan
        useful = min(skip, max(0, plan.notice - lead)) if plan else 0
        skip -= useful
        for _ in range(useful):
            self._next(skip, header_only=True)
            skip = 0
        return self._next(skip, header_only=header_only)

    def grant(self, cycle: int) -> Grant | None:
        """What may be sent in `cycle`. None if the one header that says so was missed."""
        return self._fixed if self._grants is None else self._grants.get(cycle)

    def is_idle(self, cycle: int) -> bool:
        """Whether the relay is known to have granted nobody a packet in `cycle`."""
        return (grant := self.grant(cycle)) is not None and not grant.mode.senders

    def _next(self, skip: int, *, header_only: bool) -> tuple[Capture, Downlink | None]:
        clock, following = self.clock, self.cycle + 1
        capture, downlink = self._track(clock, skip, header_only) if clock else self._search()
        if self.clock is None:
            self._grants = self._standing = None
        elif downlink is not None:
            self._header, self.age = downlink.header, downlink.header.age
            self._standing = plan = downlink.header.plan
            if plan is None:
                self._grants = None
            else:
                self._keep(self.cycle + plan.notice, plan.grant)
                if self._in_real_time:
                    self._powers.append(self._power(capture))
        elif self._standing and self.cycle == following and self._was_never_sent(capture):
            cycle = self.cycle + self._standing.notice
            if carried := self.grant(cycle - self.age):
                grant = self._standing.grant.fitted(self._frame.cycle, carried.mode)
                self._keep(cycle, grant or Grant(self._frame.idle))
        else:
            self._standing = None
        return capture, downlink

    def _keep(self, cycle: int, grant: Grant) -> None:
        self._grants = self._grants or {}
        self._grants[cycle] = grant
        if len(self._grants) > _KEPT_GRANTS:
            del self._grants[next(iter(self._grants))]

    @property
    def _in_real_time(self) -> bool:
        return self._radio.counters.lag_samples is not None

    def _was_never_sent(self, capture: Capture) -> bool:
        known = capture.time == self.start and bool(self._powers)
        return known and self._power(capture) < _SILENT_SHARE * min(self._powers)

    def _power(self, capture: Capture) -> float:
        """Of the downlink's training."""
        length = DOWNLINK_TRAINING * self._frame.numerology.symbol
        training = capture.samples[self.start - capture.time :][:length]
        return float(np.vdot(training, training).real)

    def _search(self) -> tuple[Capture, Downlink | None]:
        # One whole downlink starts somewhere in the first cycle of this window.
        sizes = self._frame.numerology
        positions = self._frame.cycle.length + sizes.symbol
        pairs = sizes.downlink_header_pairs + usual_pairs(sizes)
        capture = self._read(None, positions + sizes.burst_length(DOWNLINK_TRAINING + 1, pairs))
        detection = find_downlink(capture.samples, positions, sizes)
        if detection is None or detection.start < 0:
            return capture, None
        clock = RelayClock(self._carrier, capture.time + detection.start, detection.frequency)
        self.start, offsets = clock.place(0)
        samples = capture.samples[self.start - capture.time :]
        downlink = self.receiver.receive(samples, offsets)
        if downlink is not None:
            clock.correct(downlink.path.delay, downlink.path.frequency, first=True)
            self.clock, self.cycle, self._missed_in_a_row = clock, downlink.header.cycle, 0
            self.acquisitions += 1
            _log.info(
                "locked to the relay at %.0f dB, %+.1f ppm", downlink.path.snr_db, clock.drift * 1e6
            )
        return capture, downlink

    def _track(
        self, clock: RelayClock, skip: int, header_only: bool
    ) -> tuple[Capture, Downlink | None]:
        length = self._frame.cycle.length
        cycles = max(1 + skip, int((self._read_until - clock.time) // length) + 1)
        clock.advance(cycles * length)
        self.cycle += cycles
        start, offsets = clock.place(0)
        if start < self._read_until:  # drift put it just inside the last window
            return self._track(clock, 0, header_only)
        self.start = start
        carried = self.grant(self.cycle - self.age)
        count = carried.mode.downlink_length if carried else self._room()
        capture = self._read(start, self._frame.idle.downlink_length if header_only else count)
        downlink = None
        if capture.time == start:
            # A header alone is cheap to read, and tells the length.
            guess = carried.mode if carried else self._frame.idle
            downlink = self.receiver.receive(capture.samples, offsets, guess, self._likely(carried))
        if downlink is not None:
            clock.correct(downlink.path.delay, downlink.path.frequency)
            self.cycle, self._missed_in_a_row = downlink.header.cycle, 0
            return capture, downlink
        self.missed_downlinks += 1
        self._missed_in_a_row += 1 + max(0, capture.time - start) // length
        patience = self._coast_cycles
        if self._in_real_time:
            patience = max(patience, self._frame.cycle.cycles_in(_RELAY_PAUSE_MS))
        # After an overflow it has not yet looked where the downlink should be.
        if capture.time < start or (capture.time == start and self._missed_in_a_row > patience):
            self._warn("lost the relay; searching")
            self.clock = None
        return capture, None

    def _likely(self, carried: Grant | None) -> DownlinkHeader | None:
        """This cycle's header, if nothing has changed since the last but what is known to."""
        if self._header is None:
            return None
        _, _, age, combined, advances, plan = self._header
        if plan is None:
            return self._header._replace(cycle=self.cycle)
        plan = Plan(carried.mode if carried else plan.mode, plan.notice, plan.grant)
        return self._frame.downlink_header(self.cycle, age, combined, advances, plan)

    def _room(self) -> int:
        """The longest that this cycle's downlink can be."""
        timing = (self.grant(self.cycle) or Grant(self._frame.idle)).mode.timing(self._frame.cycle)
        return timing.uplink_start("a") - timing.guard

    def _read(self, start: int | None, count: int) -> Capture:
        capture = self._radio.read(start, count)
        self._read_until = capture.time + count
        return capture

"""A node's hold on the downlink: searching, tracking, coasting and searching again."""

import logging

from dstc.blocks.radio._interface import Capture, Radio
from dstc.blocks.waveform._numerology import DOWNLINK, SYMBOL
from dstc.blocks.waveform._preamble import find_downlink
from dstc.blocks.waveform._relay_clock import RelayClock
from dstc.flowgraphs.stations._downlink import Downlink, DownlinkReceiver
from dstc.flowgraphs.stations._format import LinkFormat

_log = logging.getLogger(__name__)


class DownlinkFollower:
    """Reads the radio where the next downlink is due, or everywhere until it has found one."""

    def __init__(self, link: LinkFormat, radio: Radio) -> None:
        self.clock: RelayClock | None = None  # None while searching
        self.cycle = 0  # of the downlink last read or missed
        self.start = 0  # its time on the radio
        self.acquisitions = 0
        self.missed_downlinks = 0
        self.receiver = DownlinkReceiver(link)
        self._link, self._radio = link, radio
        self._missed_in_a_row = 0
        self._read_until = 0

    def next(self) -> tuple[Capture, Downlink | None]:
        return self._search() if self.clock is None else self._track(self.clock)

    def _search(self) -> tuple[Capture, Downlink | None]:
        # One whole downlink starts somewhere in the first cycle of this window.
        positions = self._link.cycle.length + SYMBOL
        capture = self._read(None, positions + DOWNLINK + SYMBOL)
        sighting = find_downlink(capture.samples, positions)
        if sighting is None or sighting.start < 0:
            return capture, None
        settings = self._link.settings
        carrier = settings.frequency / settings.sample_rate
        clock = RelayClock(carrier, capture.time + sighting.start, sighting.frequency)
        self.start, offsets = clock.place(0)
        samples = capture.samples[self.start - capture.time :][:DOWNLINK]
        downlink = self.receiver.receive(samples, offsets)
        if downlink is not None:
            clock.correct(downlink.path.delay, downlink.path.frequency, first=True)
            self.clock, self.cycle, self._missed_in_a_row = clock, downlink.header.cycle, 0
            self.acquisitions += 1
            _log.info(
                "locked to the relay at %.0f dB, %+.1f ppm", downlink.path.snr_db, clock.drift * 1e6
            )
        return capture, downlink

    def _track(self, clock: RelayClock) -> tuple[Capture, Downlink | None]:
        length = self._link.cycle.length
        cycles = max(1, int((self._read_until - clock.time) // length) + 1)
        clock.advance(cycles * length)
        self.cycle += cycles
        start, offsets = clock.place(0)
        if start < self._read_until:  # drift put it just inside the last window
            return self._track(clock)
        self.start = start
        capture = self._read(start, DOWNLINK)
        downlink = None
        if capture.time == start:
            downlink = self.receiver.receive(capture.samples, offsets)
        if downlink is not None:
            clock.correct(downlink.path.delay, downlink.path.frequency)
            self.cycle, self._missed_in_a_row = downlink.header.cycle, 0
            return capture, downlink
        self.missed_downlinks += 1
        self._missed_in_a_row += 1 + max(0, capture.time - start) // length
        if capture.time < start or self._missed_in_a_row > self._link.settings.coast_cycles:
            _log.warning("lost the relay; searching")
            self.clock = None
        return capture, None

    def _read(self, start: int | None, count: int) -> Capture:
        capture = self._radio.read(start, count)
        self._read_until = capture.time + count
        return capture

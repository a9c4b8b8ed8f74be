"""The relay's receiver on a recording that does not say when the relay's cycles began."""

import numpy as np

from dstc.blocks.base import NODES
from dstc.blocks.framing import SILENCE, UplinkReceiver
from dstc.blocks.ofdm import SYMBOL, UPLINK_TRAINING, RelayClock, find_uplink
from dstc.blocks.radio import Capture, Radio
from dstc.blocks.spacetime import DecoderClass, RelayDecoder
from dstc.flowgraphs.relay import RelayStep
from dstc.flowgraphs.settings import LinkSettings

_SLACK = 2 * SYMBOL  # how far before the expected uplink samples are kept


class UplinkTracker:
    """Finds the first uplink by its training, and follows the rest from cycle to cycle."""

    def __init__(
        self, link: LinkSettings, radio: Radio, decoder: DecoderClass = RelayDecoder
    ) -> None:
        self._link, self._radio = link, radio
        self._mode = link.frame_format().mode
        self._receiver = UplinkReceiver(link.frame_format(), decoder)
        self._length = link.cycle.uplink_end - link.cycle.uplink_start("a")
        self._held = np.zeros(0, np.complex64)
        self._held_from = 0  # times here are indices in the recording
        self._clock: RelayClock | None = None  # its time is when the next uplink is due
        self._cycle = self._missed = 0

    def step(self) -> RelayStep:
        if self._clock is None and (found := self._search()) is not None:
            carrier = self._link.frequency / self._link.sample_rate
            self._clock, self._missed = RelayClock(carrier, found, 0.0), 0
        if self._clock is None:
            return RelayStep(self._cycle, Capture(self._held_from, self._held), SILENCE, self._mode)
        start, _ = self._clock.place(0)
        self._hold(start - _SLACK, start + self._length)
        capture = Capture(start, self._held[start - self._held_from :][: self._length])
        uplink = self._receiver.receive(capture.samples)
        delays = [path.delay for path in uplink.paths.values()]
        self._missed = 0 if delays else self._missed + 1
        self._clock.correct(sum(delays) / max(1, len(delays)), 0.0)
        self._clock.advance(self._link.cycle.length)
        if self._missed > self._link.coast_cycles:
            self._clock = None
        self._cycle += 1
        return RelayStep(self._cycle - 1, capture, uplink, self._mode)

    def _search(self) -> int | None:
        """Less than a cycle at a time, so that the uplink found is the first."""
        timing, training = self._link.cycle, UPLINK_TRAINING * SYMBOL
        end = self._held_from + len(self._held)
        first = max(0, end - 2 * training)
        self._hold(first - self._length, end + timing.length // 2)
        for node in NODES:
            found = find_uplink(self._held[first - self._held_from :], node)
            # Training that is cut off matches a symbol early; the next search sees it whole.
            if found is not None and first + found + 2 * training <= end + timing.length // 2:
                start = first + found - timing.uplink_start(node) + timing.uplink_start("a")
                return start if start >= self._held_from else start + timing.length
        return None

    def _hold(self, start: int, end: int) -> None:
        """Have the samples up to `end` at hand, and let go of those before `start`."""
        if (missing := end - self._held_from - len(self._held)) > 0:
            self._held = np.concatenate([self._held, self._radio.read(None, missing).samples])
        dropped = max(0, start - self._held_from)
        self._held, self._held_from = self._held[dropped:], self._held_from + dropped

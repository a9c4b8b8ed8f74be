"""The radio back end that plays a recording."""

from bisect import bisect_right
from itertools import pairwise

import numpy as np

from dstc.blocks.base import Samples
from dstc.blocks.radio import Capture, EndOfStream, GaplessReader, RadioCounters
from dstc.blocks.radio.recording._recording import Recording


class PlaybackRadio:
    """A `Radio` that hears `recording` from its start. What it sends goes nowhere.

    A window that runs past the end is filled with zeros, so that a last burst is not lost.
    """

    def __init__(self, recording: Recording) -> None:
        self.counters = RadioCounters()
        self.position = 0  # the index in the recording of the last capture's first sample
        self._recording = recording
        self._starts = [segment.start for segment in recording.segments]
        self._next_index = 0
        self._reader = GaplessReader(self._read_next)

    def read(self, start: int | None, count: int) -> Capture:
        return self._reader.read(start, count)

    def send(self, time: int, burst: Samples) -> None:
        self.counters.sent_bursts += 1

    def close(self) -> None:
        """The recording stays open for its owner."""

    def _read_next(self, count: int) -> Capture:
        first = self._next_index
        if first >= self._recording.length:
            raise EndOfStream("the recording is over")
        self.position, self._next_index = first, first + count
        end = min(first + count, self._recording.length)
        number = bisect_right(self._starts, first) - 1
        cuts = [first, *self._starts[number + 1 : bisect_right(self._starts, end - 1)], end]
        samples = np.zeros(count, np.complex64)
        for start, stop in pairwise(cuts):
            samples[start - first : stop - first] = self._recording.read(start, stop - start)
        segment = self._recording.segments[number]
        return Capture((segment.time or 0) + first - segment.start, samples)

"""A radio on the emulated air that takes several cycles at a time."""

from typing import Any

import numpy as np

from dstc.blocks._types import Samples
from dstc.blocks.radio._air import AirRadio
from dstc.blocks.radio._air_protocol import MAX_SAMPLES
from dstc.blocks.radio._interface import Capture


class BatchingAirRadio(AirRadio):
    """Reads `ahead` samples more than it is asked for, and holds bursts until its next real read.

    A process that has just woken runs several times slower than one that is under way, so a few
    cycles to each wake-up cost far less than one. The station's lead shrinks by `ahead`.
    """

    def __init__(self, ahead: int, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self._ahead = ahead
        self._unread = Capture(0, np.zeros(0, np.complex64))
        self._bursts: list[tuple[int, Samples]] = []

    def read(self, start: int | None, count: int) -> Capture:
        time, samples = self._unread
        if start is not None and time <= start < time + len(samples):
            time, samples = start, samples[start - time :]
        elif start is not None:
            samples = samples[:0]
        if not len(samples):
            time, samples = self._fetch(start, count)
        elif len(samples) < count:
            more = self._fetch(time + len(samples), count)
            unbroken = more.time == time + len(samples)
            time, samples = (time, np.concatenate([samples, more.samples])) if unbroken else more
        self._unread = Capture(time + count, samples[count:])
        return Capture(time, samples[:count])

    def send(self, time: int, burst: Samples) -> None:
        self._bursts.append((time, burst))

    def _fetch(self, start: int | None, count: int) -> Capture:
        bursts, self._bursts = self._bursts, []
        for time, burst in bursts:
            super().send(time, burst)
        return super().read(start, max(count, min(count + self._ahead, MAX_SAMPLES)))

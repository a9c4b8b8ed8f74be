"""Turning a receive stream into chunks of known time, and counting what went missing."""

import logging
import threading
from time import monotonic
from typing import NamedTuple

import numpy as np

from dstc.blocks.base import Samples
from dstc.blocks.radio import EndOfStream, RadioCounters
from dstc.blocks.radio.soapy._device import SoapyDevice
from dstc.blocks.radio.soapy._setup import CORRUPTION, HAS_TIME, OVERFLOW, SILENCE_S, TIMEOUT
from dstc.blocks.radio.soapy._stream import Stream, Timebase

_log = logging.getLogger(__name__)

_LONGEST_GAP_S = 10.0  # a longer step forward that no overflow explains is a jump of the clock
_MOST_ERRORS = 10  # with no samples between them


class Chunk(NamedTuple):
    """The samples of one read of the device, valid until the next."""

    time: int
    samples: Samples
    jump: int = 0  # samples by which the clock was moved just before them


class ChunkReader:
    """Reads exactly one MTU at a time: less loses timestamps, and more hides gaps.

    Gaps are found from timestamps, since some drivers report them late, elsewhere or never.
    """

    def __init__(
        self,
        device: SoapyDevice,
        stream: Stream,
        timebase: Timebase,
        counters: RadioCounters,
        stop: threading.Event,
    ) -> None:
        self.position: int | None = None  # the time just after the last chunk
        self._device, self._stream, self._timebase = device, stream, timebase
        self._counters, self._stop = counters, stop
        self._buffer = np.zeros(stream.mtu, np.complex64)
        self._overflowed = False  # reported since the last chunk

    def next(self) -> Chunk:
        """Wait for samples. Raises `EndOfStream` on a stop, and `RunError` if none come."""
        waited, errors, cause = 0.0, 0, "it has sent no samples"
        while waited < SILENCE_S:
            if self._stop.is_set():
                raise EndOfStream("the radio has stopped")
            began = monotonic()
            result = self._stream.read(self._buffer)
            if result.ret > 0:
                if result.flags & HAS_TIME:
                    return self._accept(self._timebase.anchor(result.timeNs), result.ret)
                if self.position is not None and not self._overflowed:  # a packet's remainder
                    return self._accept(self.position, result.ret)
                cause = "its samples have had no timestamps"
            elif result.ret in (OVERFLOW, CORRUPTION):
                self._overflowed = True
            elif result.ret not in (0, TIMEOUT):
                errors += 1
                if errors == _MOST_ERRORS:
                    raise self._device.failure("receive from", f"SoapySDR error {result.ret}")
            waited += min(monotonic() - began, 1.0)  # a suspended process is no silent radio
        raise self._device.failure("receive from", f"{cause} for {SILENCE_S:g} s")

    def _accept(self, time: int, count: int) -> Chunk:
        jump = 0 if self.position is None else self._account_for(time - self.position)
        self.position, self._overflowed = time + count, False
        return Chunk(time, self._buffer[:count], jump)

    def _account_for(self, step: int) -> int:
        """Count a step in the timestamps. Returns it if the clock has jumped, and otherwise 0."""
        seconds = step / self._timebase.sample_rate
        if step < 0 or (seconds > _LONGEST_GAP_S and not self._overflowed):
            _log.warning("the radio's clock jumped by %+.6f s", seconds)
            self._counters.clock_jumps += 1
            return step
        if step or self._overflowed:
            self._counters.overflows += 1
            self._counters.lost_samples += step
        return 0

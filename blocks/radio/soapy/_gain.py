"""Keeping the other stations' peaks below full scale, by steps of gain between captures.

Only a level that lasts counts: that of a quarter of the time, outside the station's own bursts.
Interference is briefer, and may clip. Its own bursts leak into a radio far above all else.
"""

import logging
import math
from collections import deque

import numpy as np
from numpy.typing import NDArray

from dstc.blocks.radio import Capture
from dstc.blocks.radio.soapy._device import SoapyDevice
from dstc.blocks.radio.soapy._setup import RX
from dstc.blocks.radio.soapy._stream import Timebase
from dstc.blocks.radio.soapy._tuning import GAIN_TOLERANCE_DB
from dstc.blocks.transport import RareWarning

_log = logging.getLogger(__name__)

_BLOCK = 128  # samples that share one peak
_SHARE = 0.25  # of the time; one node of two that take turns has more
_EVIDENCE_S = 0.015  # of high peaks beyond that share, before a step down
# Peaks of I or Q, in dB of full scale. A second node as strong as the first adds up to 6 dB.
_CLIPPED_DB, _HIGH_DB, _TARGET_DB, _LOW_DB = -0.2, -6.0, -9.0, -12.0
_BACK_OFF_DB = 12.0  # clipping hides by how much the signal is too strong
_RISE_DB = 3.0
_HOLD_S = 0.5  # peaks must stay low for this long before each rise
_REACH_DB = 12.0  # this far above the last gain that suited a signal, low peaks may be silence,
_SILENT_HOLD_S = 5.0  # and rises are this far apart
_REMEMBERED = 1024  # bursts; more than any lead holds


class GainControl:
    """Steers each RX gain that the setup leaves open, and warns of clipping that stays."""

    def __init__(self, device: SoapyDevice, timebase: Timebase) -> None:
        self._channels = [_ChannelGain(device, timebase, each) for each in device.channels(RX)]
        self._own: deque[tuple[int, int]] = deque(maxlen=_REMEMBERED)  # starts and ends

    def sending(self, time: int, count: int) -> None:
        self._own.append((time, time + count))

    def observe(self, capture: Capture) -> None:
        blocks = capture.samples.shape[-1] // _BLOCK
        if not blocks:
            return
        components = np.abs(capture.samples[..., : blocks * _BLOCK].view(np.float32))
        peaks = 20 * np.log10(components.reshape(-1, blocks, 2 * _BLOCK).max(-1, initial=1e-9))
        times = capture.time + _BLOCK * np.arange(blocks)
        while self._own and self._own[0][1] <= capture.time:
            self._own.popleft()
        others = np.ones(blocks, bool)
        for start, end in self._own:
            if start >= times[-1] + _BLOCK:
                break
            others &= (times + _BLOCK <= start) | (times >= end)
        for channel, its_peaks in zip(self._channels, peaks, strict=True):
            channel.observe(its_peaks[others & (times >= channel.settled)], capture.time)

    def clock_jumped(self) -> None:
        self._own.clear()
        for channel in self._channels:
            channel.start_afresh(-math.inf)


class _ChannelGain:
    def __init__(self, device: SoapyDevice, timebase: Timebase, channel: int) -> None:
        self._device, self._timebase, self._channel = device, timebase, channel
        self._automatic = device.setup.gain_db(RX, channel) is None
        self._limits = device.ranges(RX).gain_db
        self._gain = self._suited = device.gain_db(RX, channel)
        self._warning, self._refusal = RareWarning(_log), RareWarning(_log)
        self.start_afresh(-math.inf)

    def start_afresh(self, settled: float) -> None:
        self.settled = settled  # samples before this time predate the last step
        self._high = 0.0  # blocks beyond their share, summed and never below 0: Page's CUSUM test
        self._audible = 0.0  # likewise, but a plain sum since `_judged`
        self._judged: int | None = None
        self._low_s = 0.0

    def observe(self, peaks_db: NDArray[np.float32], time: int) -> None:
        may_fall = self._automatic and self._gain > self._limits.low
        high = peaks_db[peaks_db > (_HIGH_DB if may_fall else _CLIPPED_DB)]
        self._high = max(0.0, self._high + len(high) - _SHARE * len(peaks_db))
        if self._high * _BLOCK <= _EVIDENCE_S * self._timebase.sample_rate:
            if self._automatic:
                self._rise_slowly(peaks_db, time)
        elif may_fall:
            peak = float(np.median(high))
            self._step(-_BACK_OFF_DB if peak >= _CLIPPED_DB else round(_TARGET_DB - peak))
            self._suited = self._gain
        else:
            self._high = 0.0
            self._warn()

    def _rise_slowly(self, peaks_db: NDArray[np.float32], time: int) -> None:
        self._audible += np.count_nonzero(peaks_db >= _LOW_DB) - _SHARE * len(peaks_db)
        if self._judged is None:
            self._judged = time
        if time - self._judged < _HOLD_S * self._timebase.sample_rate:
            return
        if self._audible >= 0:
            self._suited, self._low_s = self._gain, 0.0
        else:
            self._low_s += _HOLD_S
        self._audible, self._judged = 0.0, time
        if self._low_s >= (_HOLD_S if self._gain < self._suited + _REACH_DB else _SILENT_HOLD_S):
            self._step(_RISE_DB)

    def _step(self, change_db: float) -> None:
        gain = min(max(self._gain + change_db, self._limits.low), self._limits.high)
        if gain != self._gain:
            self._device.set_gain_db(RX, self._channel, gain)
            self._gain = self._device.gain_db(RX, self._channel)  # a refusal may be silent
            _log.debug("the gain of RX channel %d is %.1f dB", self._channel, self._gain)
            if abs(self._gain - gain) > GAIN_TOLERANCE_DB:
                self._refusal("the radio's RX gain is %g dB, not %g", self._gain, gain)
            self.start_afresh(self._timebase.to_sample(self._device.hardware_time_ns()))

    def _warn(self) -> None:
        remedy = (
            "Add an attenuator, or lower the other stations' tx_gain_db."
            if self._gain <= self._limits.low
            else "Lower rx_gain_db, or leave it automatic."
        )
        self._warning("the receiver is clipping at a gain of %g dB. %s", self._gain, remedy)

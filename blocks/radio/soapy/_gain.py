"""Keeping received peaks below full scale, by steps of gain between captures."""

import logging
import math
from time import monotonic

import numpy as np

from dstc.blocks.radio import Capture
from dstc.blocks.radio.soapy._device import SoapyDevice
from dstc.blocks.radio.soapy._setup import RX
from dstc.blocks.radio.soapy._stream import Timebase

_log = logging.getLogger(__name__)

# Peaks of I or Q, in dB of full scale. A second node as strong as the first adds up to 6 dB.
_CLIPPED_DB, _HIGH_DB, _TARGET_DB, _LOW_DB = -0.2, -6.0, -9.0, -12.0
_BACK_OFF_DB = 12.0  # clipping hides by how much the signal is too strong
_RISE_DB = 3.0
_HOLD_S = 0.5  # peaks must stay low for this long before each rise
_REACH_DB = 12.0  # this far above the last gain that suited a signal, low peaks may be silence,
_SILENT_HOLD_S = 5.0  # and rises are this far apart
_WARNING_S = 10.0


class GainControl:
    """Steers the RX gain if the setup leaves it open, and warns of clipping that it cannot cure."""

    def __init__(self, device: SoapyDevice, timebase: Timebase) -> None:
        self._device, self._timebase = device, timebase
        self._automatic = device.setup.rx_gain_db is None
        self._limits = device.ranges(RX).gain_db
        self._gain = self._suited = device.gain_db(RX)
        self._settled: int | None = None  # samples before this time predate the last step
        self._low_since: int | None = None
        self._next_warning = -math.inf

    def observe(self, capture: Capture) -> None:
        if self._settled is not None and capture.time < self._settled:
            return
        components = capture.samples.view(np.float32)
        peak = 20 * math.log10(max(1e-9, float(components.max()), -float(components.min())))
        if peak >= _CLIPPED_DB and not (self._automatic and self._gain > self._limits.low):
            self._warn()
        elif self._automatic:
            self._steer(peak, capture.time)

    def clock_jumped(self) -> None:
        self._settled = self._low_since = None

    def _steer(self, peak: float, time: int) -> None:
        if peak < _LOW_DB:
            self._rise_slowly(time)
            return
        if peak > _HIGH_DB:
            self._step(-_BACK_OFF_DB if peak >= _CLIPPED_DB else _TARGET_DB - peak)
        self._suited, self._low_since = self._gain, None

    def _rise_slowly(self, time: int) -> None:
        if self._low_since is None:
            self._low_since = time
        hold = _HOLD_S if self._gain < self._suited + _REACH_DB else _SILENT_HOLD_S
        if time - self._low_since >= hold * self._timebase.sample_rate:
            self._step(_RISE_DB)
            self._low_since = None

    def _step(self, change_db: float) -> None:
        gain = min(max(self._gain + change_db, self._limits.low), self._limits.high)
        if gain != self._gain:
            _log.debug("RX gain is now %.1f dB", gain)
            self._gain = gain
            self._device.set_gain_db(RX, gain)
            self._settled = self._timebase.to_sample(self._device.hardware_time_ns())

    def _warn(self) -> None:
        if monotonic() < self._next_warning:
            return
        self._next_warning = monotonic() + _WARNING_S
        remedy = (
            "Add an attenuator, or lower the other stations' tx_gain_db."
            if self._gain <= self._limits.low
            else "Lower rx_gain_db, or leave it automatic."
        )
        _log.warning("the receiver is clipping at a gain of %g dB. %s", self._gain, remedy)

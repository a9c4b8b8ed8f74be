"""Applying settings and reading them back: drivers round, clamp and ignore without a word."""

import logging
import time
from typing import Any

from dstc.blocks.base import InputError, RunError
from dstc.blocks.radio.soapy._boards import Board
from dstc.blocks.radio.soapy._setup import DIRECTION_NAMES, RX, TX, SoapySetup, Span

_log = logging.getLogger(__name__)

_TOLERANCE = 1e-6  # of a rate or frequency; less than a crystal's own error
GAIN_TOLERANCE_DB = 1.5
_EXTERNAL_SOURCES = ("external", "ref_in")
_LOCK_S = 3.0
_NARROWEST_CALIBRATION = 2.5e6  # Hz, of a LimeSDR


def lock_to_reference(handle: Any, board: Board) -> None:
    """Switch to the external 10 MHz input, and wait for the lock."""
    if board.assumes_reference:
        raise InputError(
            "a LimeSDR Mini has no switch for an external reference, and would run far off "
            "frequency. Turn external_reference off: if you have moved the board's resistors "
            "R59 and R62, the driver measures the reference by itself."
        )
    offered = list(handle.listClockSources())
    source = next((name for name in _EXTERNAL_SOURCES if name in offered), None)
    if source is not None:
        handle.setClockSource(source)
    if source is None or handle.getClockSource() != source:
        raise InputError(
            "this radio's driver does not take an external reference (clock sources: "
            f"{', '.join(offered) or 'none'}). Turn external_reference off; the link needs none."
        )
    if "ref_locked" not in handle.listSensors():
        _log.warning("this radio cannot tell whether it has locked to the external reference")
        return
    deadline = time.monotonic() + _LOCK_S
    while handle.readSensor("ref_locked").lower() not in ("true", "1"):
        if time.monotonic() > deadline:
            raise RunError(
                "the radio did not lock to the external reference. "
                "Check the 10 MHz cable and its level, or turn external_reference off."
            )
        time.sleep(0.05)


def tune(handle: Any, board: Board, direction: int, channel: int, setup: SoapySetup) -> None:
    """Apply what one direction of one channel needs before it has a stream."""
    handle.setSampleRate(direction, channel, setup.sample_rate)
    _set_frequency(handle, direction, channel, setup.frequency)
    if port := setup.port(direction) or board.port_for(direction, setup.frequency):
        _set_antenna(handle, direction, channel, port)
    _set_gain(handle, board, direction, channel, setup)  # or a stream starts at its default gain


def finish_tuning(
    handle: Any, board: Board, direction: int, channel: int, setup: SoapySetup
) -> None:
    """Apply the rest, once every stream is set up.

    A B210's stream may change its master clock, which resets the filters, and a bladeRF takes a
    gain only when it has a stream.
    """
    _set_bandwidth(handle, direction, channel, setup)
    # Before the gain is set: a bladeRF's module answers by turning its automatic gain on and off.
    has_automatic = direction == RX and handle.hasGainMode(RX, channel)
    gain = _set_gain(handle, board, direction, channel, setup)
    actual = handle.getGain(direction, channel)
    if has_automatic and handle.getGainMode(RX, channel):
        _log.warning("the radio's own automatic gain stays on, and may spoil bursts")
    elif abs(actual - gain) > GAIN_TOLERANCE_DB:
        _log.warning(
            "the radio's %s gain is %g dB, not %g", DIRECTION_NAMES[direction], actual, gain
        )


def calibrate_lime(handle: Any, setup: SoapySetup) -> None:
    """Calibrate the transmitter now: when a stream starts it does so too, but hides a failure.

    Calibrating sends a tone, so it is never done above the gain that the user chose.
    """
    width = max(setup.bandwidth or setup.sample_rate, _NARROWEST_CALIBRATION)
    try:
        handle.writeSetting(TX, setup.channel, "CALIBRATE_TX", f"{width:.0f}")
    except RuntimeError as error:
        _log.warning(
            "the transmitter did not calibrate (%s), so it leaks its oscillator and an image. "
            "That needs more gain than %g dB: raise tx_gain_db, and add an attenuator to match.",
            str(error).strip(),
            setup.tx_gain_db,
        )


def true_sample_rate(handle: Any, direction: int, setup: SoapySetup) -> float:
    """The rate that the device runs at, if it is close enough to the one asked."""
    rate = float(handle.getSampleRate(direction, setup.channel))
    if not _close(rate, setup.sample_rate):
        raise InputError(
            f"the radio gives {rate:.12g} samples/s for {DIRECTION_NAMES[direction]} when asked "
            f"for {setup.sample_rate:.12g}. Set link.sample_rate = {rate:.12g} at all three "
            "stations, or another rate that all three radios have."
        )
    return rate


def _close(actual: float, asked: float) -> bool:
    return abs(actual - asked) <= _TOLERANCE * asked


def _set_frequency(handle: Any, direction: int, channel: int, frequency: float) -> None:
    handle.setFrequency(direction, channel, frequency)
    actual = handle.getFrequency(direction, channel)
    if not _close(actual, frequency):
        raise InputError(
            f"the radio tunes {DIRECTION_NAMES[direction]} to {actual:.12g} Hz when asked for "
            f"{frequency:.12g} Hz. Set link.frequency within the radio's range."
        )


def _set_antenna(handle: Any, direction: int, channel: int, antenna: str) -> None:
    name, offered = DIRECTION_NAMES[direction], list(handle.listAntennas(direction, channel))
    if antenna not in offered:
        raise InputError(
            f"the radio has no {name} antenna {antenna!r}. "
            f"Set {name.lower()}_antenna to one of: {', '.join(offered)}."
        )
    handle.setAntenna(direction, channel, antenna)
    actual = handle.getAntenna(direction, channel)
    if actual != antenna and antenna != "Auto":  # a LimeSDR Mini answers with its choice
        raise InputError(
            f"the radio keeps {name} antenna {actual!r} when asked for {antenna!r}. "
            f"Choose another {name.lower()}_antenna."
        )


def _set_bandwidth(handle: Any, direction: int, channel: int, setup: SoapySetup) -> None:
    bandwidth, rate = setup.bandwidth, setup.sample_rate
    if bandwidth is None:  # the narrowest that passes the rate; a driver's default may be any
        offered = handle.getBandwidthRange(direction, channel)
        widths = [min(max(rate, each.minimum()), each.maximum()) for each in offered]
        if not widths:
            return
        bandwidth = min((width for width in widths if width >= rate), default=max(widths))
    handle.setBandwidth(direction, channel, bandwidth)
    actual = handle.getBandwidth(direction, channel)
    if abs(actual - bandwidth) > 0.1 * bandwidth:
        name = DIRECTION_NAMES[direction]
        _log.warning("the radio's %s bandwidth is %.0f Hz, not %.0f", name, actual, bandwidth)


def _set_gain(handle: Any, board: Board, direction: int, channel: int, setup: SoapySetup) -> float:
    name, limits = DIRECTION_NAMES[direction], handle.getGainRange(direction, channel)
    low, high = board.gains(direction, setup.frequency, Span(limits.minimum(), limits.maximum()))
    gain = setup.gain_db(direction, channel)
    if gain is None:
        gain = low if direction == TX else (low + high) // 2
    if not low <= gain <= high:
        raise InputError(
            f"this radio has no {name} gain of {gain:g} dB at {setup.frequency / 1e6:g} MHz. "
            f"Set {name.lower()}_gain_db between {low:g} and {high:g}."
        )
    if direction == RX and handle.hasGainMode(RX, channel):
        handle.setGainMode(RX, channel, False)  # it would move in the middle of a burst
    handle.setGain(direction, channel, float(gain))
    return float(gain)

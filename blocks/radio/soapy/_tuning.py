"""Applying settings and reading them back: drivers round, clamp and ignore without a word."""

import logging
import time
from typing import Any

from dstc.blocks.base import InputError, RunError
from dstc.blocks.radio.soapy._setup import DIRECTION_NAMES, RX, TX, SoapySetup

_log = logging.getLogger(__name__)

_TOLERANCE = 1e-6  # of a rate or frequency; less than a crystal's own error
_GAIN_TOLERANCE_DB = 1.5
_EXTERNAL_SOURCES = ("external", "ref_in")
_LOCK_S = 3.0


def lock_to_reference(handle: Any) -> None:
    """Switch to the external 10 MHz input, and wait for the lock."""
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


def tune(handle: Any, direction: int, setup: SoapySetup) -> None:
    """Apply everything in `setup` that concerns one direction."""
    handle.setSampleRate(direction, setup.channel, setup.sample_rate)
    _set_frequency(handle, direction, setup)
    if antenna := setup.tx_antenna if direction == TX else setup.rx_antenna:
        _set_antenna(handle, direction, setup.channel, antenna)
    if setup.bandwidth is not None:
        _set_bandwidth(handle, direction, setup.channel, setup.bandwidth)
    if direction == RX and handle.hasGainMode(RX, setup.channel):
        handle.setGainMode(RX, setup.channel, False)  # it would move in the middle of a burst
        if handle.getGainMode(RX, setup.channel):
            _log.warning("the radio's own automatic gain stays on, and may spoil bursts")
    _set_gain(handle, direction, setup)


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


def _set_frequency(handle: Any, direction: int, setup: SoapySetup) -> None:
    handle.setFrequency(direction, setup.channel, setup.frequency)
    actual = handle.getFrequency(direction, setup.channel)
    if not _close(actual, setup.frequency):
        raise InputError(
            f"the radio tunes {DIRECTION_NAMES[direction]} to {actual:.12g} Hz when asked for "
            f"{setup.frequency:.12g} Hz. Set link.frequency within the radio's range."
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


def _set_bandwidth(handle: Any, direction: int, channel: int, bandwidth: float) -> None:
    handle.setBandwidth(direction, channel, bandwidth)
    actual = handle.getBandwidth(direction, channel)
    if abs(actual - bandwidth) > 0.1 * bandwidth:
        name = DIRECTION_NAMES[direction]
        _log.warning("the radio's %s bandwidth is %.0f Hz, not %.0f", name, actual, bandwidth)


def _set_gain(handle: Any, direction: int, setup: SoapySetup) -> None:
    name, limits = DIRECTION_NAMES[direction], handle.getGainRange(direction, setup.channel)
    low, high = limits.minimum(), limits.maximum()
    gain = setup.tx_gain_db if direction == TX else setup.rx_gain_db
    if gain is None:
        gain = low if direction == TX else (low + high) / 2
    if not low <= gain <= high:
        raise InputError(
            f"this radio has no {name} gain of {gain:g} dB. "
            f"Set {name.lower()}_gain_db between {low:g} and {high:g}."
        )
    handle.setGain(direction, setup.channel, float(gain))
    actual = handle.getGain(direction, setup.channel)
    if abs(actual - gain) > _GAIN_TOLERANCE_DB:
        _log.warning("the radio's %s gain is %g dB, not %g", name, actual, gain)

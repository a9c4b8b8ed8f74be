"""One opened SoapySDR device. Nothing here transmits, or sets up a stream unasked."""

import contextlib
import logging
from collections.abc import Iterator
from typing import Any, NamedTuple

from dstc.blocks.base import InputError, RunError
from dstc.blocks.radio.soapy._bindings import load_bindings
from dstc.blocks.radio.soapy._setup import (
    RX,
    TX,
    SoapySetup,
    driver_of,
    parse_arguments,
    refuse_unfit_driver,
    unfit_error,
)
from dstc.blocks.radio.soapy._tuning import lock_to_reference, true_sample_rate, tune

_log = logging.getLogger(__name__)


class Span(NamedTuple):
    low: float
    high: float


class Ranges(NamedTuple):
    """What one direction of a channel can be set to."""

    frequencies: list[Span]  # Hz
    sample_rates: list[Span]  # samples per second
    gain_db: Span
    antennas: list[str]


class SoapyDevice:
    """Opens the device that `setup` names, and refuses it unless it can send timed bursts."""

    def __init__(self, setup: SoapySetup) -> None:
        self.setup = setup
        self.driver = driver_of(setup.device)
        refuse_unfit_driver(setup.device, self.driver)
        bindings = load_bindings()
        remedy = (
            f"Check that it is plugged in and free, and that SoapySDR's {self.driver} module is "
            "installed (SoapySDRUtil --info lists the modules)."
        )
        with self.explaining("open", remedy):
            self.handle: Any = bindings.Device(parse_arguments(setup.device))
        try:
            with self.explaining("query"):
                self._require_timed_bursts()
        except BaseException:
            self.close()
            raise

    def configure(self, *, transmit: bool) -> float:
        """Apply the setup, to the receiver alone unless `transmit`. Returns the true rate."""
        directions = (RX, TX) if transmit else (RX,)
        with self.explaining("set up", "Compare its settings with what `dstc doctor` lists."):
            if self.setup.external_reference:
                lock_to_reference(self.handle)
            for direction in directions:
                tune(self.handle, direction, self.setup)
            # Last, since one direction's rate can move the other's.
            rates = [true_sample_rate(self.handle, each, self.setup) for each in directions]
        return rates[0]

    def description(self) -> str:
        """The driver's own names for itself and the hardware."""
        with self.explaining("query"):
            return f"{self.handle.getDriverKey()} {self.handle.getHardwareKey()}"

    def ranges(self, direction: int) -> Ranges:
        handle, where = self.handle, (direction, self.setup.channel)
        with self.explaining("query"):
            return Ranges(
                [_span(each) for each in handle.getFrequencyRange(*where)],
                [_span(each) for each in handle.getSampleRateRange(*where)],
                _span(handle.getGainRange(*where)),
                list(handle.listAntennas(*where)),
            )

    def hardware_time_ns(self) -> int:
        """The device's clock. A LimeSDR's runs only while it receives."""
        with self.explaining("read the clock of"):
            return int(self.handle.getHardwareTime())

    def gain_db(self, direction: int) -> float:
        with self.explaining("query"):
            return float(self.handle.getGain(direction, self.setup.channel))

    def set_gain_db(self, direction: int, gain: float) -> None:
        with self.explaining("set the gain of"):
            self.handle.setGain(direction, self.setup.channel, gain)

    def mute(self) -> None:
        """Turn the transmitter all the way down, and with it the oscillator's leakage."""
        with self.trying("mute"):
            lowest = self.handle.getGainRange(TX, self.setup.channel).minimum()
            self.handle.setGain(TX, self.setup.channel, lowest)

    def close(self) -> None:
        """Release the device, after its streams. Safe to repeat."""
        with self.trying("close"):
            self.handle.close()

    def failure(
        self, action: str, cause: object, remedy: str = "Check its cable and power."
    ) -> RunError:
        return RunError(f"cannot {action} the radio {self.setup.device!r}: {cause}. {remedy}")

    @contextlib.contextmanager
    def explaining(self, action: str, remedy: str = "Check its cable and power.") -> Iterator[None]:
        """Turn a driver's exception into a `RunError`."""
        try:
            yield
        except (InputError, RunError):
            raise
        except (RuntimeError, ValueError, IndexError) as error:  # what SWIG makes of C++'s
            raise self.failure(action, str(error).strip().rstrip("."), remedy) from None

    @contextlib.contextmanager
    def trying(self, action: str) -> Iterator[None]:
        """Only log a failure, so that the remaining steps of a stop still run."""
        try:
            with self.explaining(action):
                yield
        except RunError as error:
            _log.warning("%s", error)

    def _require_timed_bursts(self) -> None:
        handle, device, channel = self.handle, self.setup.device, self.setup.channel
        refuse_unfit_driver(device, handle.getDriverKey())
        for direction, part in ((TX, "transmitter"), (RX, "receiver")):
            channels = handle.getNumChannels(direction)
            if not channels:
                raise unfit_error(device, f"it has no {part}")
            if not 0 <= channel < channels:
                raise InputError(
                    f"the radio {device!r} has no {part} on channel {channel}. "
                    f"Set channel between 0 and {channels - 1}."
                )
        if not handle.hasHardwareTime():
            raise unfit_error(device, "it has no hardware time")
        if not handle.getFullDuplex(TX, channel):
            raise unfit_error(device, "it is half duplex, so it cannot receive while a burst waits")


def _span(limits: Any) -> Span:
    return Span(limits.minimum(), limits.maximum())

"""One opened SoapySDR device. Nothing here transmits, or sets up a stream unasked."""

import contextlib
import logging
from collections.abc import Iterator
from typing import Any, NamedTuple

from dstc.blocks.base import InputError, RunError
from dstc.blocks.radio.soapy._bindings import load_bindings
from dstc.blocks.radio.soapy._boards import board_of
from dstc.blocks.radio.soapy._opening import (
    address_advice,
    located,
    opening_remedy,
    require_named_pluto,
)
from dstc.blocks.radio.soapy._setup import (
    RX,
    TX,
    SoapySetup,
    Span,
    driver_of,
    parse_arguments,
    refuse_unfit_driver,
    unfit_error,
)
from dstc.blocks.radio.soapy._tuning import (
    calibrate_lime,
    finish_tuning,
    lock_to_reference,
    true_sample_rate,
    tune,
)

_log = logging.getLogger(__name__)


class Ranges(NamedTuple):
    """What one direction can be set to. Not the rate: a B2xx lists only its present clock's."""

    frequencies: list[Span]  # Hz
    gain_db: Span
    antennas: list[str]


class SoapyDevice:
    """Opens the device that `setup` names, and refuses it unless it can send timed bursts."""

    def __init__(self, setup: SoapySetup) -> None:
        self.setup = setup
        self.driver = driver_of(setup.device)
        refuse_unfit_driver(setup.device, self.driver)
        if setup.antennas not in (1, 2):
            raise InputError(f"a radio receives on 1 or 2 antennas, not {setup.antennas}")
        bindings = load_bindings()
        self.tells_time = True  # if not, its time is that of the last sample read
        self.received_until_ns = 0
        with self.explaining("open", opening_remedy(self.driver)):
            # A string, since bindings built with SWIG 4.2 take a dict for the list of its keys.
            self.handle: Any = bindings.Device(located(setup.device))
        try:
            with self.explaining("query"):
                self.board = board_of(self.handle.getHardwareKey())
                require_named_pluto(setup.device, self.handle)
                self._require_timed_bursts()
                self._require_antennas()
        except BaseException:
            self.close()
            raise

    def channels(self, direction: int) -> list[int]:
        """Those of the stream. A transmitter other than `setup.channel` sends only zeros."""
        channel = self.setup.channel
        if self.setup.antennas == 1 or (direction == TX and not self.board.pairs_channels):
            return [channel]
        return [channel & ~1, channel | 1]

    def configure(self, *, transmit: bool) -> float:
        """Apply the setup, to the receiver alone unless `transmit`. Returns the true rate."""
        directions = (RX, TX) if transmit else (RX,)
        with self.explaining("set up", "Compare its settings with what `dstc doctor` lists."):
            if self.setup.external_reference:
                lock_to_reference(self.handle, self.board)
            for direction in directions:
                for channel in self.channels(direction):
                    tune(self.handle, self.board, direction, channel, self.setup)
            # Last, since one direction's rate can move the other's.
            rates = [true_sample_rate(self.handle, each, self.setup) for each in directions]
        try:  # only now, since a LimeSDR needs a rate to answer
            self.handle.getHardwareTime()
        except RuntimeError:
            self.tells_time = False
        return rates[0]

    def prepare(self, direction: int) -> None:
        """Finish what needs every stream to be set up, and none started."""
        with self.explaining("set up"):
            for channel in self.channels(direction):
                finish_tuning(self.handle, self.board, direction, channel, self.setup)
            skipped = parse_arguments(self.setup.stream_args).get("skipCal") == "true"
            if direction == TX and self.driver == "lime" and not skipped:
                calibrate_lime(self.handle, self.setup)

    def port(self, direction: int) -> str:
        """The port to which the cable belongs, whether or not it has been set yet."""
        chosen = self.setup.port(direction) or self.board.port_for(direction, self.setup.frequency)
        with self.explaining("query"):
            return chosen or str(self.handle.getAntenna(direction, self.setup.channel))

    def port_advice(self) -> list[str]:
        """A line for each port that the setup names, and that is matched to another band."""
        setup = self.setup
        lines = (
            self.board.port_advice(each, setup.port(each), setup.frequency) for each in (TX, RX)
        )
        return [line for line in lines if line]

    def advice(self) -> list[str]:
        """What is likely to work badly, though the device takes it."""
        most = self.board.duplex_rate
        too_fast = (
            f"this radio's USB carries reception and bursts together only up to about "
            f"{most / 1e6:g} MS/s; lower link.sample_rate at all three stations"
        )
        with self.explaining("query"):
            unsteady = address_advice(self.setup.device, self.handle)
        return unsteady + self.port_advice() + [too_fast] * (self.setup.sample_rate > most)

    def gap_remedy(self) -> str:
        if self.driver == "bladerf" and self.setup.antennas == 2:
            return (
                "a bladeRF's FPGA images from 0.12 stamp two channels wrongly until 0.15.2, so "
                "load that or a later one, or set link.relay_antennas = 1"
            )
        if self.driver == "plutosdr":
            return "lower link.sample_rate, or give the radio its own USB controller"
        return (
            "lower link.sample_rate, give the radio its own USB 3 controller, or enlarge the "
            "driver's buffers"
        )

    def description(self) -> str:
        """The driver's own names for itself and the hardware."""
        with self.explaining("query"):
            return f"{self.handle.getDriverKey()} {self.handle.getHardwareKey()}"

    def ranges(self, direction: int) -> Ranges:
        handle, where = self.handle, (direction, self.setup.channel)
        with self.explaining("query"):
            return Ranges(
                [_span(each) for each in handle.getFrequencyRange(*where)],
                self.board.gains(
                    direction, self.setup.frequency, _span(handle.getGainRange(*where))
                ),
                list(handle.listAntennas(*where)),
            )

    def hardware_time_ns(self) -> int:
        """The device's clock. A LimeSDR's runs only while it receives."""
        if not self.tells_time:
            return self.received_until_ns
        with self.explaining("read the clock of"):
            return int(self.handle.getHardwareTime())

    def gain_db(self, direction: int, channel: int) -> float:
        with self.explaining("query"):
            return float(self.handle.getGain(direction, channel))

    def set_gain_db(self, direction: int, channel: int, gain: float) -> None:
        with self.explaining("set the gain of"):
            self.handle.setGain(direction, channel, gain)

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

    def _require_antennas(self) -> None:
        setup = self.setup
        if self.channels(RX)[-1] >= self.handle.getNumChannels(RX):
            raise InputError(
                f"the radio {setup.device!r} has only one receiver, and two antennas need two. Set "
                "link.relay_antennas = 1, or use a USRP B210, a LimeSDR USB or a bladeRF 2.0."
            )
        if setup.antennas == 2 and setup.sample_rate > self.board.pair_rate:
            raise InputError(
                f"with two antennas this radio gives at most {self.board.pair_rate:.0f} samples/s. "
                "Lower link.sample_rate, or set link.relay_antennas = 1."
            )
        clock = parse_arguments(setup.device).get("master_clock_rate", "0")
        if (
            setup.antennas == 2
            and self.board.pairs_channels
            and float(clock) > self.board.pair_rate
        ):
            raise InputError(
                f"with two antennas this radio's clock runs at {self.board.pair_rate:.0f} Hz at "
                "most. Remove master_clock_rate from its device, and the driver chooses one."
            )


def _span(limits: Any) -> Span:
    """Rounded, since a bladeRF scales its ranges in single precision."""
    return Span(round(limits.minimum(), 3), round(limits.maximum(), 3))

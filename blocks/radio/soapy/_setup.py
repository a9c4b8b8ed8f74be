"""Which SoapySDR device to open and how to set it, and the numbers of SoapySDR's 0.8 ABI."""

from dataclasses import dataclass
from typing import NamedTuple

from dstc.blocks.base import InputError, check_fields

_OCCUPIED = 53 / 64  # of the sample rate: the link's 52 carriers and the gap between them


class Span(NamedTuple):
    low: float
    high: float


@dataclass(frozen=True)
class SoapySetup:
    """Which radio a `SoapyRadio` opens, and how it is set.

    A plain record: making one checks only types, and touches no device. `SoapyRadio` compares each
    value with what the device offers, and raises `InputError` for one that it cannot have.
    Ports that are not named follow from the board and the frequency, and a None bandwidth from
    the sample rate.

    >>> setup = SoapySetup("driver=uhd,type=b200", 5e6, 2.45e9, tx_gain_db=20, rx_gain_db=None)
    >>> setup.channel, setup.external_reference
    (0, False)
    """

    device: str  # The SoapySDR arguments, as "key=value,key=value". They must have driver=.
    sample_rate: float  # The samples in a second.
    frequency: float  # The carrier frequency in Hz.
    tx_gain_db: float | None  # The driver's TX gain. None forbids transmitting.
    rx_gain_db: float | None  # The driver's RX gain. With None it is set automatically.
    tx_antenna: str = ""  # The driver's name of the TX port.
    rx_antenna: str = ""  # The driver's name of the RX port.
    channel: int = 0  # The channel of the device that sends and receives.
    bandwidth: float | None = None  # The width of the analogue filters, in Hz.
    external_reference: bool = False  # Whether to lock to the 10 MHz input.
    latency_samples: int = 0  # A burst stamped t is received at t plus this, so it is sent earlier.
    stream_args: str = ""  # The arguments of both streams, as "key=value,key=value".
    antennas: int = 1  # How many receive: `channel` alone, or the pair that it is in (0 and 1).
    # The gain of a pair's second antenna. None follows `rx_gain_db`.
    second_rx_gain_db: float | None = None

    def __post_init__(self) -> None:
        check_fields(self)

    def gain_db(self, direction: int, channel: int) -> float | None:
        """None is automatic for a receiver, and the lowest for a transmitter."""
        if direction == TX:
            return self.tx_gain_db if channel == self.channel else None
        if self.antennas == 2 and channel % 2 and self.second_rx_gain_db is not None:
            return self.second_rx_gain_db
        return self.rx_gain_db

    def port(self, direction: int) -> str:
        """The antenna port that is named for SoapySDR's `direction`, or an empty string."""
        return self.tx_antenna if direction == TX else self.rx_antenna

    def filter_advice(self) -> str | None:
        """What to tell a user whose `bandwidth` would cut the signal."""
        occupied = _OCCUPIED * self.sample_rate
        if self.bandwidth is None or self.bandwidth >= occupied:
            return None
        return (
            f"filters of {self.bandwidth / 1e6:g} MHz cut a signal that is {occupied / 1e6:.2g} "
            'MHz wide at this sample rate; set bandwidth = "auto", and they follow the rate'
        )


TX, RX = 0, 1
DIRECTION_NAMES = {TX: "TX", RX: "RX"}

END_BURST, HAS_TIME = 2, 4

TIMEOUT = -1
STREAM_ERROR = -2
CORRUPTION = -3
OVERFLOW = -4
NOT_SUPPORTED = -5
TIME_ERROR = -6
UNDERFLOW = -7

CALL_TIMEOUT_US = 100_000  # of one read or write; bounds how long a stop goes unnoticed
SILENCE_S = 10.0  # a stream that moves no samples for this long is dead

_UNFIT = {
    "hackrf": "a HackRF is half duplex, has no hardware time and ignores transmit timestamps",
    "rtlsdr": "an RTL-SDR has no transmitter",
}
PLUTO_REMEDY = (
    "A Pluto needs the timestamping firmware and driver of github.com/pgreenland (SoapyPlutoSDR, "
    "branch sdr_gadget_timestamping), and the profile pluto; see docs/hardware.md."
)
LIME_REMEDY = (
    "A LimeSDR needs driver=lime, from the classic LimeSuite (on Debian or Ubuntu: sudo apt-get "
    "install soapysdr-module-lms7). LimeSuiteNG's module does not serve."
)


def parse_arguments(text: str) -> dict[str, str]:
    """SoapySDR's "key=value,key=value" as a dictionary."""
    pairs = (item.partition("=") for item in text.split(","))
    return {key.strip(): value.strip() for key, _, value in pairs if key.strip()}


def driver_of(device: str) -> str:
    """The driver that works the hardware, also behind SoapyRemote.

    Refuses arguments with which SoapySDR would search every driver, or the network for servers.
    """
    arguments = parse_arguments(device)
    driver = arguments.get("driver")
    if not driver:
        raise InputError(
            f"the radio's device arguments {device!r} name no driver. "
            "Add one, as in driver=uhd,type=b200 or driver=lime or driver=bladerf."
        )
    if driver != "remote":
        return driver
    if not (arguments.get("remote") and arguments.get("remote:driver")):
        raise InputError(
            f"the radio's device arguments {device!r} must name the server and its driver, "
            "as in driver=remote,remote=tcp://HOST:55132,remote:driver=lime."
        )
    return arguments["remote:driver"]


def unfit_error(device: str, reason: str) -> InputError:
    is_pluto = driver_of(device).lower() == "plutosdr"
    remedy = PLUTO_REMEDY if is_pluto else "Use a USRP, a LimeSDR, a bladeRF or an ADALM-Pluto."
    return InputError(
        f"the radio {device!r} cannot send timed bursts, which every station needs: {reason}. "
        + remedy
    )


def refuse_unfit_driver(device: str, driver: str) -> None:
    """Raise `InputError` if `driver` is known to lack timed transmission, or to misreport it."""
    if driver.lower() == "limesuiteng":
        raise InputError(
            f"the radio {device!r} names a driver that reports a late burst as an underflow, and "
            f"goes on reporting it. {LIME_REMEDY}"
        )
    if reason := _UNFIT.get(driver.lower()):
        raise unfit_error(device, reason)


def stream_arguments(setup: SoapySetup, direction: int) -> dict[str, str]:
    """What the driver needs for timed bursts, overridden by the user's own arguments."""
    needed, driver = {}, driver_of(setup.device)
    if direction == TX and driver == "uhd":
        needed["underflow_policy"] = "next_burst"  # or the rest of a late burst goes out at once
    if setup.antennas == 2 and driver == "bladerf":
        needed["meta"] = "meta"  # or, from SoapyBladeRF 0.4.2, two channels have no timestamps
    if parse_arguments(setup.device)["driver"] == "remote":
        needed["remote:prot"] = "tcp"  # a lost datagram could hold the end of a burst
    return needed | parse_arguments(setup.stream_args)

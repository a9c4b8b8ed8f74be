"""Which SoapySDR device to open and how to set it, and the numbers of SoapySDR's 0.8 ABI."""

from dataclasses import dataclass


@dataclass(frozen=True)
class SoapySetup:
    """The settings of one radio. Empty strings and a None bandwidth keep the driver's choice."""

    device: str  # SoapySDR arguments, "key=value,key=value"; must contain driver=
    sample_rate: float  # samples per second
    frequency: float  # Hz
    tx_gain_db: float | None  # None forbids transmitting
    rx_gain_db: float | None  # None is automatic
    tx_antenna: str = ""
    rx_antenna: str = ""
    channel: int = 0
    bandwidth: float | None = None  # Hz, of the analogue filters
    external_reference: bool = False  # lock to the 10 MHz input
    latency_samples: int = 0  # a burst stamped t is received at t + this, so it is sent earlier
    stream_args: str = ""  # "key=value,key=value", for both streams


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

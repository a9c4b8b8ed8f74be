"""Which SoapySDR device to open, and how to set it."""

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

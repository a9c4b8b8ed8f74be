"""The numbers of SoapySDR's 0.8 ABI, usable without its bindings, and our patience with it."""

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

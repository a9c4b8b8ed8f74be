"""What a device's arguments say about it before it is opened."""

from dstc.blocks.base import InputError
from dstc.blocks.radio.soapy._setup import TX

_UNFIT = {
    "hackrf": "a HackRF is half duplex, has no hardware time and ignores transmit timestamps",
    "plutosdr": "a Pluto has no hardware time and ignores transmit timestamps",
    "rtlsdr": "an RTL-SDR has no transmitter",
}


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
    return InputError(
        f"the radio {device!r} cannot send timed bursts, which every station needs: {reason}. "
        "Use a USRP, a LimeSDR or a bladeRF."
    )


def refuse_unfit_driver(device: str, driver: str) -> None:
    """Raise `InputError` if `driver` is known to lack timed transmission."""
    if reason := _UNFIT.get(driver.lower()):
        raise unfit_error(device, reason)


def stream_arguments(device: str, direction: int, own: str) -> dict[str, str]:
    """What the driver needs for timed bursts, overridden by the user's `own` arguments."""
    needed = {}
    if direction == TX and driver_of(device) == "uhd":
        needed["underflow_policy"] = "next_burst"  # or the rest of a late burst goes out at once
    if parse_arguments(device)["driver"] == "remote":
        needed["remote:prot"] = "tcp"  # a lost datagram could hold the end of a burst
    return needed | parse_arguments(own)

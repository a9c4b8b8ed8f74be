"""What particular drivers need in order to open the radio that is meant, and why they may not."""

import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from dstc.blocks.base import RunError
from dstc.blocks.radio.soapy._setup import LIME_REMEDY, PLUTO_REMEDY, driver_of, parse_arguments

_USB_DEVICES = Path("/sys/bus/usb/devices")
_PLUTO_USB_ID = ("0456", "b673")  # vendor and product


def opening_remedy(driver: str) -> str:
    """What to try when a device of `driver` does not open."""
    if driver == "uhd" and not _may_search_home():
        return (
            "UHD looks for its settings under $HOME, and fails if that is unset or barred. "
            "Set HOME to a folder that this process may enter, as the example systemd units do."
        )
    remedy = (
        f"Check that it is plugged in and free, and that SoapySDR's {driver} module is "
        "installed (SoapySDRUtil --info lists the modules)."
    )
    # On a Pluto's stock firmware, the timestamping driver fails as it opens.
    further = {"plutosdr": PLUTO_REMEDY, "lime": LIME_REMEDY}.get(driver)
    return f"{remedy} {further}" if further else remedy


def located(device: str) -> str:
    """`device`, with the present address of a Pluto that only `serial=` names.

    The Pluto's driver ignores a serial number, and takes the first radio that it finds.
    """
    arguments = parse_arguments(device)
    serial = arguments.get("serial", "").lower()
    if arguments["driver"] != "plutosdr" or not serial or arguments.keys() & {"uri", "hostname"}:
        return device
    plutos = _plutos_on_usb()
    if serial not in plutos:
        raise RunError(
            f"cannot open the radio {device!r}: no Pluto on USB has that serial number (found: "
            f"{', '.join(sorted(plutos)) or 'none'}). Plug it in, or correct serial=."
        )
    return f"{device},uri={plutos[serial]}"


def require_named_pluto(device: str, handle: Any) -> None:
    """Refuse an opened Pluto whose serial number is not the one that `device` gives."""
    wanted = parse_arguments(device).get("serial", "").lower()
    if wanted and driver_of(device) == "plutosdr" and (found := _serial_of(handle)) != wanted:
        raise RunError(
            f"the radio {device!r} leads to another Pluto, whose serial number is "
            f"{found or 'unknown'}. Correct its address, or on USB leave the address out."
        )


def address_advice(device: str, handle: Any) -> list[str]:
    """A line for a user who names a Pluto by its USB address alone."""
    arguments = parse_arguments(device)
    uri = arguments.get("uri", "")
    if arguments["driver"] != "plutosdr" or "serial" in arguments or not uri.startswith("usb:"):
        return []
    return [
        f"uri={uri} changes when the radio is plugged in again, and may then be another "
        f"station's; write serial={_serial_of(handle) or 'NUMBER'} in its place"
    ]


def _may_search_home() -> bool:
    try:
        os.stat(Path(os.environ["HOME"], ".config"))
    except (KeyError, PermissionError):
        return False
    except OSError:  # UHD takes a missing folder for one without settings
        pass
    return True


def _serial_of(pluto: Any) -> str:
    return str(dict(pluto.getHardwareInfo()).get("hw_serial", "")).lower()


def _plutos_on_usb() -> dict[str, str]:
    """The URIs by serial number. As libiio does, it looks for the USB interface named IIO."""
    plutos = {}
    for name in _USB_DEVICES.glob("*/*/interface"):
        interface, device = name.parent, name.parent.parent
        with suppress(OSError, ValueError):  # it is no device, or has just been unplugged
            usb_id = _read(device / "idVendor"), _read(device / "idProduct")
            if usb_id == _PLUTO_USB_ID and _read(name) == "IIO":
                bus, address = int(_read(device / "busnum")), int(_read(device / "devnum"))
                number = int(_read(interface / "bInterfaceNumber"), 16)
                plutos[_read(device / "serial").lower()] = f"usb:{bus}.{address}.{number}"
    return plutos


def _read(attribute: Path) -> str:
    return attribute.read_text().strip()

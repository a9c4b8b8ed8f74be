import os

import pytest

from dstc.blocks.base import RunError
from dstc.blocks.radio.soapy import _opening


@pytest.fixture
def plug_in(tmp_path, monkeypatch):
    """Lays out a USB device as Linux's sysfs does."""
    monkeypatch.setattr(_opening, "_USB_DEVICES", tmp_path)

    def plug(port, serial, address, product="b673"):
        files = {"idVendor": "0456", "idProduct": product, "serial": serial}
        files |= {"busnum": 1, "devnum": address}
        for number, name in ((2, "Mass Storage"), (5, "IIO"), (6, "sdrgadget")):
            (tmp_path / port / f"{port}:1.{number}").mkdir(parents=True, exist_ok=True)
            files[f"{port}:1.{number}/interface"] = name
            files[f"{port}:1.{number}/bInterfaceNumber"] = f"{number:02x}"
        for name, value in files.items():
            (tmp_path / port / name).write_text(f"{value}\n")

    return plug


def test_a_pluto_is_found_by_its_serial_number_wherever_it_is_plugged_in(fake, open_radio, plug_in):
    for ours, other in ((5, 12), (12, 5)):
        plug_in("1-1", "10aa", ours)
        plug_in("1-2", "10bb", other)
        open_radio(device="driver=plutosdr,serial=10AA").close()
        assert fake.opened.pop() == f"driver=plutosdr,serial=10AA,uri=usb:1.{ours}.5"


def test_no_other_pluto_is_opened_in_place_of_a_missing_one(fake, open_radio, plug_in):
    plug_in("1-1", "10aa", 5, product="b672")
    plug_in("1-2", "10bb", 6)
    with pytest.raises(RunError, match=r"no Pluto on USB has that serial number \(found: 10bb\)"):
        open_radio(device="driver=plutosdr,serial=10aa")
    assert not fake.opened


def test_a_barred_home_is_blamed_for_a_usrp_but_a_missing_one_is_not(monkeypatch, tmp_path):
    def barred(path):
        raise PermissionError(path)

    monkeypatch.setenv("HOME", str(tmp_path / "missing"))
    assert "plugged in" in _opening.opening_remedy("uhd")
    with monkeypatch.context() as patch:
        patch.setattr(os, "stat", barred)  # no mode bars root, who may be running the tests
        remedies = [_opening.opening_remedy(driver) for driver in ("uhd", "lime")]
    assert "Set HOME" in remedies[0]
    assert "LimeSuiteNG's module does not serve" in remedies[1]

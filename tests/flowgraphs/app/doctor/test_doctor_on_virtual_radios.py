"""The checks of a device, through the real SoapySDR library and the virtual module."""

import json
import subprocess
import sys

import pytest

from dstc.blocks.radio.soapy._setup import driver_of, parse_arguments
from dstc.flowgraphs.settings import load_settings
from support.command import dstc, read_until, settings, start
from support.virtual_sdr import Journal, device, module_path, soapy_environment

RATE = "link.sample_rate=1.25M"  # which a B2xx lists only once it is set
TWO = "link.relay_antennas=2"
CHOSEN = ("link.frequency=2.45G", "radio.tx_gain_db=20")
ALL_WELL = dict.fromkeys(["device", "ranges", "hardware time", "reception"], "ok")
CHECK_RADIO = """
import json, sys
from dstc.flowgraphs.settings._load import load_settings
from dstc.flowgraphs.app.doctor._device import check_radio
print(json.dumps(list(check_radio(load_settings(sys.argv[1], sys.argv[3:]), sys.argv[2]))))
"""


@pytest.fixture(scope="module")
def air(tmp_path_factory):
    module_path()
    address = f"ipc://{tmp_path_factory.mktemp('air')}/air"
    process = start("air", "--config", "ideal", *settings(RATE, TWO, f"air.address={address}"))
    try:
        read_until(process.stderr, "listening")
        yield address
    finally:
        process.terminate()
        process.communicate()


def virtual(profile, air, log, station="a", faults=""):
    """The override that points a station's shipped device arguments at the virtual radio."""
    arguments = parse_arguments(f"{load_settings(profile).radio.of(station).device},{faults}")
    return f"radio.{station}.device={device(**arguments, air=air, station=station, log=log)}"


def check_radio(profile, *overrides, station="a"):
    """Status and detail by check, from a process of its own that sees only the radio's module."""
    command = [sys.executable, "-c", CHECK_RADIO, profile, station, RATE, *overrides]
    environment = soapy_environment(driver_of(load_settings(profile).radio.of(station).device))
    findings = json.loads(subprocess.check_output(command, env=environment))
    return {row[0]: row[1] for row in findings}, {row[0]: row[2] for row in findings}


def assert_only_received(log):
    journal = Journal(log)
    touched = [name for event in ("set", "setup", "activate") for name in journal.names(event)]
    assert "rx stream" in touched
    assert not [name for name in touched if name.startswith("tx")]
    assert not journal.entries("burst") + journal.entries("violation")
    assert journal.names("close")[-1] == "device"


def test_the_command_opens_one_station_and_only_receives(air, tmp_path):
    devices = [virtual("usrp-b2xx", air, tmp_path / name, name) for name in ("a", "b", "relay")]
    arguments = ["--config", "usrp-b2xx", "--station", "relay", *settings(RATE, *CHOSEN, *devices)]
    done = dstc("doctor", *arguments, "--json", env=soapy_environment())
    statuses = {row["check"]: row["status"] for row in json.loads(done.stdout)["checks"]}
    assert done.returncode == (statuses.pop("speed") == "fail")
    assert statuses == ALL_WELL | dict.fromkeys(["python", "packages", "profile", "bindings"], "ok")
    assert_only_received(tmp_path / "relay")
    assert [path.name for path in tmp_path.iterdir()] == ["relay"]


@pytest.mark.parametrize("profile", ["limesdr", "pluto"])
def test_the_other_profiles_suit_their_drivers(profile, air, tmp_path):
    statuses, details = check_radio(profile, *CHOSEN, virtual(profile, air, tmp_path / "log"))
    assert statuses == ALL_WELL, details
    assert_only_received(tmp_path / "log")


def test_a_radio_is_checked_before_a_frequency_is_chosen(air, tmp_path):
    statuses, details = check_radio("limesdr", virtual("limesdr", air, tmp_path / "log"))
    assert statuses == ALL_WELL, details
    assert_only_received(tmp_path / "log")


@pytest.mark.parametrize(
    ("fault", "check", "expected"),
    [
        ("overflow=200000:3000", "reception", "3000 samples lost"),
        ("gap=200000:70", "reception", "70 samples lost"),
        ("reset=200000", "hardware time", "jumped"),
        ("quirks=stock_pluto", "device", "cannot send timed bursts"),
    ],
)
def test_a_fault_fails_its_own_check(fault, check, expected, air, tmp_path):
    radio = virtual("usrp-b2xx", air, tmp_path / "log", faults=fault)
    statuses, details = check_radio("usrp-b2xx", *CHOSEN, radio)
    assert [name for name, status in statuses.items() if status == "fail"] == [check], details
    assert expected in details[check]


def test_every_value_out_of_range_is_named(air, tmp_path):
    wrong = ["link.frequency=5.8G", "radio.tx_gain_db=70", "radio.rx_antenna=RX2"]
    statuses, details = check_radio("limesdr", *wrong, virtual("limesdr", air, tmp_path / "log"))
    assert statuses == {"device": "ok", "ranges": "fail"}
    for remedy in ("100 kHz to 3.8 GHz", "radio.a.tx_gain_db within -12 dB to 64 dB", "LNAW"):
        assert remedy in details["ranges"]


def test_a_port_that_the_station_would_choose_and_the_driver_lacks_fails(air, tmp_path):
    radio = virtual("limesdr", air, tmp_path / "log", faults="quirks=respelt_lime")
    statuses, details = check_radio("limesdr", *CHOSEN, radio)
    assert statuses["ranges"] == "fail"
    assert "set radio.a.tx_antenna to one of None, Band1, Band2" in details["ranges"]


def test_a_port_for_another_band_is_noted(air, tmp_path):
    radio = virtual("limesdr", air, tmp_path / "log")
    statuses, details = check_radio("limesdr", *CHOSEN, radio, "radio.tx_antenna=BAND1")
    assert statuses == ALL_WELL | {"ranges": "note"}
    assert "BAND2 is used" in details["ranges"]


@pytest.mark.parametrize(
    ("profile", "fault", "check", "status", "expected"),
    [
        ("usrp-b2xx", "", "reception", "ok", "channel 1 at"),
        ("usrp-b2xx", "quirks=b200", "device", "fail", "only one receiver"),
        ("bladerf2", "miscount=1", "reception", "fail", "FPGA"),
    ],
)
def test_two_antennas(profile, fault, check, status, expected, air, tmp_path):
    radio = virtual(profile, air, tmp_path / "log", "relay", fault)
    statuses, details = check_radio(profile, *CHOSEN, TWO, radio, station="relay")
    assert statuses[check] == status, details
    assert expected in details[check]


def test_a_reference_that_the_driver_lacks(air, tmp_path):
    radio = virtual("limesdr", air, tmp_path / "log")
    statuses, details = check_radio("limesdr", *CHOSEN, radio, "radio.external_reference=on")
    assert statuses["ranges"] == "fail"
    assert "external_reference off" in details["ranges"]


def test_a_radio_that_is_not_there():
    statuses, details = check_radio("bladerf2", *CHOSEN, "radio.device=driver=bladerf,serial=0")
    assert statuses == {"device": "fail"}
    assert "plugged in" in details["device"]

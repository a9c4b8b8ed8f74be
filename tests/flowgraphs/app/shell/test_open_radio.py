import subprocess
import sys
import threading
from dataclasses import fields

import pytest

from dstc.blocks.base import InputError
from dstc.blocks.radio.soapy import SoapySetup
from dstc.flowgraphs.app.shell import soapy_setup
from dstc.flowgraphs.app.shell._radio import open_radio
from dstc.flowgraphs.settings import load_settings
from dstc.flowgraphs.settings._radio_settings import DeviceSettings

NO_REAL_DEVICE = "radio.device=driver=absent"


@pytest.mark.parametrize(
    ("overrides", "missing"),
    [
        ([], "link.frequency, radio.b.tx_gain_db"),
        (["radio.tx_gain_db=10"], "link.frequency"),
        (["link.frequency=915 MHz", "radio.a.tx_gain_db=10"], "radio.b.tx_gain_db"),
    ],
)
def test_nothing_opens_without_a_frequency_and_a_gain(overrides, missing):
    settings = load_settings("usrp-b2xx", [NO_REAL_DEVICE, *overrides])
    with pytest.raises(InputError, match=rf"\(not set: {missing}\).*licence.*attenuators"):
        open_radio(settings, "b", threading.Event())


def test_a_setup_cannot_transmit_on_the_default_frequency():
    assert soapy_setup(load_settings("limesdr", ["radio.tx_gain_db=10"]), "a").tx_gain_db is None


def test_a_device_must_be_named():
    with pytest.raises(InputError, match=r"radio\.relay\.device is not set"):
        soapy_setup(load_settings("ideal", ["radio.backend=soapy"]), "relay")


def test_every_setting_reaches_the_setup():
    own = {
        "device": "driver=absent",
        "tx_gain_db": 0,
        "rx_gain_db": 21,
        "second_rx_gain_db": 27,
        "tx_antenna": "BAND2",
        "rx_antenna": "LNAH",
        "channel": 1,
        "bandwidth": 7e6,
        "external_reference": True,
        "latency_samples": -12,
        "stream_args": "latency=0",
    }
    assert own.keys() == DeviceSettings.model_fields.keys()
    assert len(fields(SoapySetup)) == len(own) + 3
    overrides = [f"radio.b.{key}={value}" for key, value in own.items()]
    settings = load_settings(
        "limesdr", [*overrides, "link.frequency=915M", "radio.a.bandwidth=auto"]
    )
    assert soapy_setup(settings, "b") == SoapySetup(sample_rate=5e6, frequency=915e6, **own)
    automatic = soapy_setup(settings, "a")
    assert (automatic.rx_gain_db, automatic.bandwidth) == (None, None)


def test_soapysdr_is_not_imported_until_it_is_needed():
    script = "import sys, dstc.flowgraphs.app.shell._radio; print('SoapySDR' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "False\n"

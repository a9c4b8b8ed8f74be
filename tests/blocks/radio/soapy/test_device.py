import pytest

from dstc.blocks.base import InputError, RunError
from dstc.blocks.radio.soapy import RX, TX, SoapyDevice, SoapySetup, _tuning

REMOTE = "driver=remote,remote=tcp://127.0.0.1:1"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"device": ""}, "name no driver"),
        ({"device": "serial=1,driver="}, "name no driver"),
        ({"device": "remote:driver=lime"}, "name no driver"),
        ({"device": "driver=remote,remote:driver=lime"}, "name the server"),
        ({"device": REMOTE}, "name the server"),
        ({"device": "driver=hackrf"}, "half duplex"),
        ({"device": " driver = hackrf , serial=1"}, "no hardware time"),
        ({"device": "driver=rtlsdr"}, "no transmitter"),
        ({"device": REMOTE + ",remote:driver=hackrf"}, "HackRF"),
        ({"device": "driver=limesuiteng"}, "needs driver=lime, from the classic LimeSuite"),
        ({"device": REMOTE + ",remote:driver=limesuiteng"}, "classic LimeSuite"),
        ({"tx_gain_db": None}, "tx_gain_db"),
        ({"antennas": 3}, "1 or 2 antennas"),
    ],
)
def test_refused_before_anything_is_opened(fake, open_radio, changes, message):
    with pytest.raises(InputError, match=message):
        open_radio(**changes)
    assert not fake.opened


@pytest.mark.parametrize(
    ("traits", "changes", "message"),
    [
        ({"channels": {TX: 0, RX: 1}}, {}, "no transmitter"),
        ({"timed": False}, {}, "no hardware time"),
        ({"duplex": False}, {}, "half duplex"),
        ({"key": "HackRF"}, {}, "HackRF"),
        ({"timed": False}, {"device": "driver=plutosdr,uri=usb:1"}, "timestamping firmware"),
        ({}, {"channel": 1}, "channel between 0 and 0"),
        ({"rate": 1041666.625}, {}, "sample_rate = 1041666.625"),
        ({}, {"frequency": 7e9}, "6000000000 Hz"),
        ({}, {"tx_gain_db": 80.0}, "tx_gain_db between 0 and 76"),
        ({}, {"rx_antenna": "LNAW"}, "TX/RX, RX2"),
        ({}, {"external_reference": True}, "does not take an external reference"),
    ],
)
def test_refused_and_released_before_any_stream(fake, open_radio, traits, changes, message):
    vars(fake).update(traits)
    with pytest.raises(InputError, match=message):
        open_radio(**changes)
    assert fake.events == ["released"]


def test_settings_reach_the_named_device(fake, open_radio):
    open_radio(device="driver=fake, serial=7", rx_antenna="RX2", tx_antenna="TX/RX", bandwidth=2e6)
    assert fake.opened == ["driver=fake, serial=7"]
    assert (fake.gains, fake.agc) == ({TX: 20, RX: 30}, False)
    for direction, antenna in ((RX, "RX2"), (TX, "TX/RX")):
        names = ("SampleRate", "Frequency", "Bandwidth", "Antenna")
        assert [fake.values[name, direction] for name in names] == [1e6, 915e6, 2e6, antenna]
    assert [event for event, _ in fake.events] == ["setup", "setup", "activate", "activate"]


@pytest.mark.parametrize("source", ["external", "ref_in"])
def test_an_external_reference_must_lock(fake, open_radio, monkeypatch, source):
    fake.clock_sources.append(source)
    open_radio(external_reference=True).close()
    assert fake.clock_source == source
    fake.locked = "false"
    monkeypatch.setattr(_tuning, "_LOCK_S", 0)
    with pytest.raises(RunError, match="10 MHz"):
        open_radio(external_reference=True)


@pytest.mark.parametrize(
    ("device", "own", "tx", "rx"),
    [
        ("driver=uhd", "", {"underflow_policy": "next_burst"}, {}),
        ("driver=lime", "latency=0", {"latency": "0"}, {"latency": "0"}),
        (
            REMOTE + ",remote:driver=uhd",
            "underflow_policy=wait",
            {"underflow_policy": "wait", "remote:prot": "tcp"},
            {"underflow_policy": "wait", "remote:prot": "tcp"},
        ),
    ],
)
def test_stream_arguments(fake, open_radio, device, own, tx, rx):
    open_radio(device=device, stream_args=own)
    assert fake.stream_args == {TX: tx, RX: rx}


def test_a_device_can_be_examined_without_touching_its_transmitter(fake):
    device = SoapyDevice(SoapySetup("driver=fake", 1e6, 915e6, None, None))
    assert device.configure(transmit=False) == 1e6
    assert device.ranges(TX) == ([(70e6, 6e9)], (0, 76), ["TX/RX", "RX2"])
    assert (device.description(), device.hardware_time_ns()) == ("fake board", 5_000_000)
    device.close()
    assert {direction for _, direction in fake.values} == {RX}
    assert fake.events == ["released"]


def test_a_failed_start_undoes_itself(fake, open_radio):
    fake.activateStream = lambda stream: -2 * (stream == RX)
    with pytest.raises(RunError, match="start the RX stream"):
        open_radio()
    assert {("close", TX), ("close", RX), "released"} <= set(fake.events)
    assert fake.gains[TX] == 0

"""The ADALM-Pluto with timestamping firmware, as imitated from its driver and FPGA."""

from contextlib import closing

import numpy as np
import pytest

from dstc.blocks.base import InputError, RunError
from dstc.blocks.radio.soapy import RX, SoapyDevice, SoapySetup
from support.virtual_link import NO_AIR_ADC, VirtualLink

BURST = np.full(9000, 0.25, np.complex64)


def test_files_cross_exactly_with_each_nodes_crystal_50_ppm_from_the_relays(tmp_path_factory):
    folder, crystals = tmp_path_factory.mktemp("link"), ("air.a.ppm=50", "air.b.ppm=-50")
    with closing(VirtualLink(folder, "pluto", *NO_AIR_ADC, *crystals)) as link:
        link.start_waiting_air()
        link.start()
        link.finish()
    link.assert_files_exact()
    for journal in link.journals.values():
        assert journal.names("violation") + journal.names("lost") == []


@pytest.mark.parametrize(("rate", "warnings"), [(2e6, []), (5e6, [True])])
def test_a_rate_that_usb_2_cannot_carry_is_told(bench, caplog, rate, warnings):
    bench.open(bench.device("plutosdr"), sample_rate=rate)
    assert ["USB" in message for message in caplog.messages] == warnings


def test_a_burst_waits_until_the_fpga_would_take_it(bench):
    radio, zero = bench.radio("plutosdr")
    times = [100_000, 400_000]
    for time in times:
        radio.send(zero + time, BURST)
    radio.read(zero + 420_000, 1)
    assert [time for time, _ in bench.medium.sent] == times
    assert radio.counters.lag_samples is None


def test_a_burst_inside_the_last_ones_padding_is_counted_as_late(bench):
    radio, zero = bench.radio("plutosdr")
    for time in (20_000, 20_000 + 2 * 8192 - 1, 50_000):
        radio.send(zero + time, BURST)
    radio.read(zero + 70_000, 1)
    assert [time for time, _ in bench.medium.sent] == [20_000, 50_000]
    assert radio.counters.late_bursts == 1


@pytest.mark.parametrize(
    ("arguments", "error"),
    [({"firmware": "stock"}, RunError), ({"timestamp_every": 0}, InputError)],
)
def test_without_timestamps_it_is_refused_and_the_way_out_is_named(bench, arguments, error):
    with pytest.raises(error, match=r"timestamping firmware.*pgreenland.*profile pluto"):
        bench.open(bench.device("plutosdr", **arguments))
    assert bench.journal.names("activate") == []


@pytest.mark.parametrize(("frequency", "most"), [(1.3e9, 73), (2.45e9, 71), (4e9, 71), (5.8e9, 62)])
def test_the_rx_gain_ends_where_the_bands_table_does(bench, frequency, most):
    setup = SoapySetup(bench.device("plutosdr"), 2e6, frequency, None, most)
    with closing(SoapyDevice(setup)) as device:
        device.configure(transmit=False)
        assert device.ranges(RX).gain_db == (0, most)
        device.set_gain_db(RX, 0, most + 1)
        assert device.gain_db(RX, 0) == most
    with pytest.raises(InputError, match=f"rx_gain_db between 0 and {most}"):
        bench.open(setup.device, frequency=frequency, rx_gain_db=most + 1)


def test_an_address_that_leads_to_another_pluto_is_refused(bench):
    device = bench.device("plutosdr", uri="usb:1.5.5", serial="10AA", hw_serial="10bb")
    with pytest.raises(RunError, match="another Pluto, whose serial number is 10bb"):
        bench.open(device)
    assert bench.journal.names("set") == []


@pytest.mark.parametrize(("named", "warnings"), [({}, [True]), ({"serial": "10AA"}, [])])
def test_a_usb_address_alone_is_warned_of(bench, caplog, named, warnings):
    device = bench.device("plutosdr", uri="usb:1.5.5", hw_serial="10aa", **named)
    bench.open(device, sample_rate=2e6)
    assert ["write serial=10aa" in message for message in caplog.messages] == warnings

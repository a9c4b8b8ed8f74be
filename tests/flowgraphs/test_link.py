"""The stations together, on the emulated air."""

import pytest

from dstc.blocks.base import RunError
from dstc.flowgraphs import load_settings
from support.link import Link

UNCODED_UNIT_GAIN = ("link.fec=none", "air.fading=rician:inf")


def assert_lossless(tally):
    assert (tally.relay_loss, tally.loss("a"), tally.loss("b")) == (0, 0, 0)


@pytest.mark.parametrize("scheme", ["dstc1", "dstc2", "xor", "tdma"])
@pytest.mark.parametrize("modulation", ["bpsk", "qpsk", "8psk", "16qam"])
def test_every_scheme_and_modulation_carries_packets_both_ways(scheme, modulation):
    link = Link(f"link.scheme={scheme}", f"link.modulation={modulation}", "air.b.gain_db=-6")
    assert_lossless(link.measure(5, settle=10))


def test_plain_xor_has_the_error_floor_that_the_code_removes():
    plain = Link(*UNCODED_UNIT_GAIN, "air.snr_db=20", "link.scheme=xor").measure(1000)
    coded = Link(*UNCODED_UNIT_GAIN, "air.snr_db=20").measure(200)
    assert plain.relay_ber == pytest.approx(2.17e-2, rel=0.25)
    assert coded.relay_ber < 3e-5


@pytest.mark.parametrize(
    "override", ["link.sample_rate=1e6", "link.sample_rate=20e6", "link.lead_ms=40"]
)
def test_other_rates_and_leads_work(override):
    assert_lossless(Link(override, profile="loopback").measure(10, settle=50))


@pytest.mark.parametrize(
    ("profile", "delay_us"), [("urban", 50), ("urban", 0), ("vehicular", 50), ("indoor", 5)]
)
def test_a_node_at_the_greatest_delay_joins_through_echoes(profile, delay_us):
    delays = (f"{key}={delay_us}" for key in ("link.max_delay_us", "air.b.delay_us"))
    link = Link(*delays, "air.a.delay_us=0", profile=profile)
    assert link.measure(3, settle=16).received["a"]


@pytest.mark.parametrize("leaves", [True, False], ids=["absent", "out of data"])
def test_one_nodes_packets_are_forwarded_alone(leaves):
    link = Link()
    link.traffic["b"].enabled = False
    if leaves:
        link.stop("b")
    tally = link.measure(10)
    assert (tally.decoded, tally.received["b"]) == (10, 0 if leaves else 10)


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("link.modulation=16qam", "link.modulation is qpsk at the relay but 16qam here"),
        ("link.fec=3/4", "link.fec is 1/2 at the relay but 3/4 here"),
        ("link.scheme=tdma", "link.scheme is dstc2 at the relay but tdma here"),
        ("link.max_delay_us=10", "link.max_delay_us"),
    ],
)
def test_a_node_with_other_settings_is_told_which(override, message):
    link = Link()
    link.start("b", load_settings("ideal", [override]))
    with pytest.raises(RunError, match=message):
        link.run(10)


def test_a_node_of_another_protocol_version_is_told_so():
    link = Link()
    newer = link.stations["relay"].frame
    newer.signature = newer.signature._replace(version=9)
    with pytest.raises(RunError, match="protocol version 9"):
        link.run(10)

"""The stations with no shared clock, on channels that fade, echo and go away."""

import numpy as np
import pytest

from dstc.blocks.framing import DownlinkReceiver, UplinkReceiver
from dstc.blocks.radio import Capture, RadioCounters
from dstc.flowgraphs import load_settings
from dstc.flowgraphs.node import Node
from dstc.flowgraphs.relay import Relay
from support.link import Link
from support.signals import tone, with_noise

CRYSTALS = ("air.a.ppm=20", "air.b.ppm=-20", "air.a.delay_us=0.3", "air.b.delay_us=4.1")


def worst_loss(tally):
    return max(tally.loss("a"), tally.loss("b"))


def test_with_ideal_front_ends_the_relay_is_within_0_1_db_of_known_channels():
    link = Link(*CRYSTALS, "link.fec=none", "air.fading=rician:inf", "air.snr_db=16")
    # Exhaustive ML with known channels has 1.73e-3 at 16 dB, and 1.91e-3 at 15.9 dB.
    assert 1.7e-3 < link.measure(800).relay_ber < 1.91e-3


def test_with_multipath_and_real_front_ends_it_is_within_0_4_db():
    link = Link("link.fec=none", "air.snr_db=16", profile="loopback")
    # Under Rician 10 dB fading it has 4.62e-3 at 16 dB, and 5.95e-3 at 15.6 dB.
    assert 4.6e-3 < link.measure(1500).relay_ber < 5.95e-3


@pytest.mark.parametrize(("snr_db", "most"), [(10, 0.12), (16, 0.03)])
def test_the_relay_loses_few_packets_under_fading(snr_db, most):
    link = Link(*CRYSTALS, "air.fading=rician:5", f"air.snr_db={snr_db}")
    assert 0 < link.measure(500).relay_loss < most


def test_nodes_learn_their_crystals_and_the_relay_their_distances():
    link = Link(*CRYSTALS, "air.b.delay_us=20")
    link.run(100)
    drifts = [link.stations[node].tracker.clock.drift * 1e6 for node in "ab"]
    assert drifts == pytest.approx([20, -20], abs=0.01)
    assert [link.stations[node].advance for node in "ab"] == pytest.approx([3, 200], abs=1)


def test_the_harsh_profile_holds_lock():
    link = Link(profile="harsh")
    assert worst_loss(link.measure(400)) < 0.05
    assert [link.stations[node].tracker.acquisitions for node in "ab"] == [1, 1]


def test_the_limits_of_crystal_and_distance_work():
    link = Link("air.a.ppm=100", "air.b.ppm=-100", "air.b.delay_us=50")
    assert worst_loss(link.measure(10)) == 0


@pytest.mark.parametrize(
    ("modulation", "fec", "snr_db"), [("16qam", "3/4", 28), ("64qam", "2/3", 42)]
)
def test_dense_constellations_work_at_their_documented_snr(modulation, fec, snr_db):
    link = Link(
        *CRYSTALS, f"link.modulation={modulation}", f"link.fec={fec}", f"air.snr_db={snr_db}"
    )
    assert worst_loss(link.measure(6, settle=10)) == 0


def deafen(link, node, cycles):
    radio = link.air.radios[node]
    hear = radio.read
    radio.read = lambda start, count: hear(start, count)._replace(samples=np.zeros(count, "c8"))
    sent_before = radio.counters.sent_bursts
    link.run(cycles)
    del radio.read
    return radio.counters.sent_bursts - sent_before


def test_a_node_coasts_through_a_short_fade():
    link = Link(*CRYSTALS)
    link.run(20)
    assert deafen(link, "a", 12) >= 11
    decoded = link.measure(10, settle=0)
    assert (worst_loss(decoded), link.stations["a"].tracker.acquisitions) == (0, 1)


def test_a_node_falls_silent_in_a_long_fade_and_comes_back():
    link = Link(*CRYSTALS)
    link.run(20)
    assert deafen(link, "a", 100) <= link.settings.link.coast_cycles + 1
    assert (worst_loss(link.measure(10)), link.stations["a"].tracker.acquisitions) == (0, 2)


@pytest.mark.parametrize("station", ["relay", "b"])
def test_the_link_comes_back_after_a_station_restarts(station):
    link = Link(*CRYSTALS)
    link.run(20)
    link.start(station)
    assert worst_loss(link.measure(10, settle=60)) == 0


class Interference:
    """A radio that hears no station."""

    def __init__(self, signal):
        self.counters, self._signal = RadioCounters(), signal
        self._time, self._rng = 0, np.random.default_rng(0)

    def read(self, start, count):
        start = self._time if start is None else start
        self._time = start + count
        return Capture(start, with_noise(self._rng, self._signal(count), 20))

    def send(self, time, burst):
        self.counters.sent_bursts += 1


@pytest.mark.parametrize(
    "signal",
    [np.zeros, lambda count: np.full(count, 0.4 - 0.2j), lambda count: tone(count, 0.071, 0.5)],
    ids=["noise", "dc", "tone"],
)
def test_interference_alone_never_gets_as_far_as_a_decoder(signal, monkeypatch):
    decodes = []
    for receiver in (DownlinkReceiver, UplinkReceiver):
        monkeypatch.setattr(receiver, "receive", lambda *arguments: decodes.append(arguments))
    link, radio = load_settings("ideal"), Interference(signal)
    node, relay = Node("a", link, radio, traffic=None), Relay(link, Interference(signal))
    for _ in range(100):
        assert node.step().received is relay.step().uplink.decision.packet is None
    assert (len(decodes), radio.counters.sent_bursts) == (0, 0)

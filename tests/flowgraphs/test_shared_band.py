"""The link under interference, tuning errors and IQ images."""

import pytest

from support.link import Link

DENSE = ("link.modulation=16qam", "link.fec=3/4", "air.snr_db=28")


def worst_loss(link, cycles):
    rates = link.measure(cycles, settle=25)
    return max(rates.loss("a"), rates.loss("b"))


@pytest.mark.parametrize(
    ("kind", "level_db", "most"),
    # The last clips the ADC, and so covers the whole band for longer than a downlink's header.
    [("wide", 10, 0.02), ("wide", 20, 0.05), ("narrow", 10, 0.02), ("narrow", 20, 0.08)],
)
def test_short_interference_at_every_station_loses_few_packets(kind, level_db, most):
    link = Link(f"air.{kind}_interference.level_db={level_db}", profile="loopback")
    assert worst_loss(link, 150) <= most


def test_one_transmitter_off_by_a_kilohertz_loses_nothing():
    assert worst_loss(Link(*DENSE, "air.a.tx_tuning_hz=1000"), 30) == 0


def test_crystals_that_drift_lose_nothing():
    link = Link(*DENSE, "air.a.drift_ppm_per_s=0.1", "air.b.drift_ppm_per_s=-0.1")
    assert worst_loss(link, 60) == 0


def test_the_relays_images_do_not_limit_the_dense_constellations():
    faults = ("air.relay.iq_gain_db=1", "air.relay.iq_phase_deg=6", "air.a.ppm=5", "air.b.ppm=-9")
    downlink = ("link.downlink_modulation=64qam", "link.downlink_fec=5/6")
    assert worst_loss(Link(*DENSE, *faults, *downlink), 20) == 0

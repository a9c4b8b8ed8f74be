"""One scheme's goodput over another's, and the ratio that the README leads with."""

import math
from collections import Counter

import pytest

from dstc.flowgraphs.experiments import link_experiments, mean_ratio, relative_to

HEADLINE = 1.17  # `searched` over `tdma` on `indoor` at equal peak power, from `make results`


def row(scheme, snr_db, goodput, margin=0.0, energy_snr_db=None):
    return {
        "scheme": scheme,
        "snr_db": snr_db,
        "energy_snr_db": energy_snr_db,
        "goodput_bps": goodput,
        "goodput_bps_low": goodput - margin,
        "goodput_bps_high": goodput + margin,
    }


def ratios_of(scheme, rows, axis="snr_db"):
    return [each for each in relative_to(rows, "tdma", axis) if each["scheme"] == scheme]


def test_at_equal_energy_the_baseline_is_interpolated_and_never_extrapolated():
    rows = [row("tdma", db, goodput, energy_snr_db=db) for db, goodput in ((20, 4), (10, 2))]
    rows += [row("xor", 10, 3, energy_snr_db=12.5), row("xor", 20, 5, energy_snr_db=22.5)]
    assert [each["ratio"] for each in ratios_of("xor", rows)] == [1.5, 1.25]
    assert [each["ratio"] for each in ratios_of("xor", rows, "energy_snr_db")] == [1.2]


def test_a_ratio_has_the_margins_of_both_sides_and_their_mean_has_less():
    rows = [row(scheme, db, 1000, 1) for scheme in ("tdma", "xor") for db in range(4)]
    ratios = ratios_of("xor", rows)
    assert ratios[0]["ratio_high"] - 1 == pytest.approx(math.sqrt(2) / 1000, rel=0.01)
    assert 1 - mean_ratio(ratios)["ratio_low"] == pytest.approx(math.sqrt(2) / 2000, rel=0.01)


def test_a_dead_link_has_no_ratio():
    assert ratios_of("xor", [row("tdma", 0, 0), row("xor", 0, 1)]) == []
    assert mean_ratio(ratios_of("xor", [row("tdma", 0, 1), row("xor", 0, 0)])) is None


def test_the_headline_ratio_holds():
    """Two SNRs stand for the six of the results: they are near Gauss's nodes for that range."""
    links = link_experiments(
        "indoor", ["link.lead_ms=20"], ["searched", "tdma"], [10.0, 25.0], bounds=False
    )
    runs = ((link, [Counter(link.run(60, (seed,))) for seed in range(4)]) for link in links)
    rows = [link.row(sum(counts, Counter())) for link, counts in runs]
    # Less than a tenth, to leave room for what so few points and cycles miss.
    assert mean_ratio(ratios_of("searched", rows))["ratio"] == pytest.approx(HEADLINE, abs=0.06)

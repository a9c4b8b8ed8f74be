"""``dstc sweep``: the full link against SNR."""

from collections import Counter

import pytest

from dstc.flowgraphs.experiments import link_experiments
from support.command import assert_clear_error, dstc, dstc_json


def test_a_dead_link_loses_all_and_a_clean_one_has_the_goodput_of_a_loopback(tmp_path):
    sweep = ("sweep", "--config", "ideal", "--scheme", "dstc2,tdma", "--snr=-20,30", "--cycles", 30)
    dead, clean, _, tdma = dstc_json(*sweep, "--plot", tmp_path / "link.png")
    assert (dead["goodput_bps"], dead["packet_loss"], dead["relay_ber"]) == (0, 1, None)
    assert (clean["packet_loss"], clean["relay_loss"], clean["sent_packets"]) == (0, 0, 60)
    assert clean["packet_loss_high"] == pytest.approx(1 - 0.025 ** (1 / 30))
    assert 0 < tdma["goodput_bps"] < 0.8 * clean["goodput_bps"]
    assert (tmp_path / "link.png").read_bytes().startswith(b"\x89PNG")
    loopback = dstc_json("loopback", "--config", "ideal", "--cycles", 30)
    assert clean["goodput_bps"] == pytest.approx(loopback["a"]["goodput_bps"])


def test_a_lossy_link_repeats_on_any_number_of_workers():
    sweep = ("sweep", "--set", "air.fading=rayleigh", "--set", "air.snr_db=12", "--cycles", 230)
    (row,) = dstc_json(*sweep, "--workers", 1)
    assert dstc_json(*sweep, "--workers", 2) == [row]
    assert (row["scheme"], row["snr_db"], row["cycles"]) == ("dstc2", 12, 230)
    assert 0 < row["relay_loss"] < row["packet_loss"] < row["packet_loss_high"] < 1
    assert 0.02 < row["relay_ber"] < 0.3


def test_losses_that_come_in_whole_runs_widen_the_interval():
    def width(snrs):
        counts = Counter()
        for seed, snr in enumerate(snrs):
            counts.update(link_experiments("ideal", [], [], [snr])[0].run(20, (seed,)))
        row = link_experiments("ideal", [], [], [])[0].row(counts)
        assert row["packet_loss"] == 0.5
        return row["packet_loss_high"] - row["packet_loss_low"]

    assert width([-20.0, 30.0] * 3) > 0.8  # 120 independent cycles would give 0.19


def test_a_scheme_that_the_link_lacks_is_refused():
    assert_clear_error(dstc("sweep", "--scheme", "adaptive"), 2, "scheme")

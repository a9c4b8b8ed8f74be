"""ber.csv and RICIAN_10_DB come from a separate, brute-force ML model of the paper's link."""

import csv
import math
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import norm

from dstc.blocks.base import InputError
from dstc.blocks.channel import Fading
from dstc.blocks.mapping import MODULATIONS, AdaptiveCode, Constellation
from dstc.blocks.spacetime import RelayDecoder, SpaceTimeCode
from dstc.flowgraphs.experiments._trials import run_trials

ROWS = list(csv.DictReader(Path(__file__).with_name("ber.csv").read_text().splitlines()))
RICIAN_10_DB = {
    ("qpsk", 16): {"xor": 2.2e-2, "dstc1": 6.7e-3, "dstc2": 4.7e-3},
    ("8psk", 27): {"xor": 8.6e-3, "dstc1": 1.1e-3, "dstc2": 1.5e-3},
    ("16qam", 33): {"xor": 8.9e-3, "dstc1": 6.2e-4, "dstc2": 1.5e-3},
}
SIGMAS = 3.5  # about 90 comparisons are made


def run(name, modulation="qpsk", fading="rayleigh", snr_db=10, trials=20_000, seed=(1,), los=True):
    constellation = Constellation.named(modulation)
    scheme = AdaptiveCode() if name == "adaptive" else SpaceTimeCode.named(name, constellation)
    return run_trials(scheme, Fading.parse(fading), los, snr_db, trials, seed)


def variance_of_one_trial(counts):
    """Of the share of a trial's bits that are wrong."""
    mean = counts.errors / counts.trials
    return (counts.errors_squared / counts.trials - mean**2) * (counts.trials / counts.bits) ** 2


@pytest.mark.parametrize("row", ROWS, ids=lambda row: "-".join(list(row.values())[:5]))
def test_reference_row_is_met(row):
    ber, their_trials = float(row["ber"]), int(row["trials"])
    trials = min(their_trials, round(2000 / ber) + 300_000)
    setting = row["scheme"], row["modulation"], row["fading"], float(row["snr_db"])
    counts = run(*setting, trials, [ROWS.index(row)], los=row["los_phase"] == "random")
    if row["scheme"] == "adaptive":
        assert counts.errors / counts.bits == pytest.approx(ber, rel=0.1)
        assert counts.relay_bits == counts.relay_errors == 0
        return
    both = 1 / trials + 1 / their_trials
    margin = SIGMAS * math.sqrt(variance_of_one_trial(counts) * both)
    assert counts.errors / counts.bits == pytest.approx(ber, abs=margin)
    # A relay error reaches both nodes, so the end-to-end variance, which adds the downlink's,
    # stands in for the relay's.
    relay_ber = float(row["relay_ber"])
    assert counts.relay_errors / counts.relay_bits == pytest.approx(relay_ber, abs=margin)


@pytest.mark.parametrize("name", ["xor", "dstc1", "dstc2"])
@pytest.mark.parametrize(("modulation", "snr_db"), RICIAN_10_DB)
def test_rician_10_db_table_is_met(modulation, snr_db, name):
    ber = RICIAN_10_DB[modulation, snr_db][name]
    counts = run(name, modulation, "rician:10", snr_db, 1_000_000)
    rounding = 0.05 * 10 ** math.floor(math.log10(ber))  # the table has two digits
    # The table gives no trial counts. One entry is 8% below our 1.63e-3 +- 0.01e-3, which the next
    # test supports.
    theirs = (0.08 if (modulation, name) == ("16qam", "dstc2") else 0.02) * ber
    margin = theirs + SIGMAS * math.sqrt(variance_of_one_trial(counts) / counts.trials)
    assert counts.errors / counts.bits == pytest.approx(ber, abs=rounding + margin)


def test_16qam_relay_errors_match_a_plain_numpy_channel():
    trials, rng = 1_000_000, np.random.default_rng(0)
    code = SpaceTimeCode.named("dstc2", Constellation.named("16qam"))
    scatter, noise = rng.standard_normal((2, 2, trials, 2)) @ [1, 1j] / math.sqrt(2)
    h_a, h_b = (math.sqrt(10) * np.exp(2j * np.pi * rng.random((2, trials))) + scatter) / 11**0.5
    a, b = rng.integers(16, size=(2, trials, 2), dtype=np.uint8)
    y = h_a * code.encode("a", a).T + h_b * code.encode("b", b).T + noise * 10 ** (-33 / 20)
    decided_a, decided_b = RelayDecoder(code).decode(y.T, h_a, h_b)
    shares = np.bitwise_count(decided_a ^ decided_b ^ a ^ b).mean(axis=1) / 4
    counts = run("dstc2", "16qam", "rician:10", 33, trials)
    margin = SIGMAS * math.sqrt(2 * shares.var() / trials)
    assert counts.relay_errors / counts.relay_bits == pytest.approx(shares.mean(), abs=margin)


def test_bpsk_without_fading_matches_theory():
    """The relay sees -2, 0 or 2, and joint ML puts its thresholds at -1 and 1."""
    counts = run("xor", "bpsk", "none", 3, 1_000_000, los=False)
    distance = math.sqrt(2 * 10**0.3)
    downlink = norm.sf(distance)
    relay = 1.5 * downlink - 0.5 * norm.sf(3 * distance)
    assert counts.relay_errors / counts.relay_bits == pytest.approx(relay, rel=0.015)
    end_to_end = relay + downlink - 2 * relay * downlink
    assert counts.errors / counts.bits == pytest.approx(end_to_end, rel=0.015)


@pytest.mark.parametrize("fading", ["none", "rayleigh", "rician:5"])
@pytest.mark.parametrize("modulation", MODULATIONS)
def test_no_noise_gives_no_errors(modulation, fading):
    bits = 2 * 1001 * Constellation.named(modulation).bits_per_symbol
    assert run("dstc2", modulation, fading, math.inf, 1001) == (1001, 2 * bits, 0, 0, bits, 0)


@pytest.mark.parametrize(("name", "modulation"), [("adaptive", "qpsk"), ("example10", "8psk")])
def test_noise_alone_gives_binomial_counts(name, modulation):
    counts = run(name, modulation, snr_db=-100, trials=100_000)
    bits = counts.bits / counts.trials
    assert counts.errors / counts.bits == pytest.approx(0.5, abs=0.005)
    assert variance_of_one_trial(counts) == pytest.approx(0.25 / bits, rel=0.03)


def test_errors_are_squared_by_trial():
    singles = [run("dstc2", snr_db=0, trials=1, seed=[seed]) for seed in range(20)]
    assert all(counts.errors_squared == counts.errors**2 for counts in singles)
    assert max(counts.errors for counts in singles) > 2


@pytest.mark.parametrize("name", ["dstc2", "adaptive"])
def test_the_seed_decides_the_counts(name):
    assert run(name, seed=[1, 2]) == run(name, seed=(1, 2))
    assert len({run(name, seed=seed) for seed in ([1], [1, 0], [0, 1], [10], [-1], [2**70])}) == 6
    assert all(type(value) is int for value in run(name))


def test_memory_does_not_grow_with_trials():
    def peak(trials):
        tracemalloc.start()
        run("dstc2", trials=trials)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    run("dstc2")
    assert peak(4_000_000) < peak(20_000) + 100_000


def test_no_trials_count_nothing():
    assert run("dstc2", trials=0) == (0,) * 6


def test_negative_trials_are_refused():
    with pytest.raises(InputError, match="trials is -1"):
        run("dstc2", trials=-1)


def test_two_antennas_give_the_relay_the_error_rate_of_maximal_ratio_combining():
    code = SpaceTimeCode(Constellation.named("bpsk"), [[1, 0], [0, 0]], [[0, 1], [0, 0]])
    counts = run_trials(code, Fading.parse("rayleigh"), True, 5, 200_000, (1,), relay_antennas=2)
    p = (1 - math.sqrt(10**0.5 / (1 + 10**0.5))) / 2
    each = p**2 * (3 - 2 * p)
    # Only the first symbols are sent, each in its own channel use. The second are guesses.
    first_symbols = 2 * counts.relay_errors / counts.relay_bits - 0.5
    assert first_symbols == pytest.approx(2 * each * (1 - each), abs=0.004)


@pytest.mark.parametrize(("scheme", "antennas"), [(AdaptiveCode(), 2), (None, 3), (None, 0)])
def test_antennas_that_a_scheme_cannot_use_are_refused(scheme, antennas):
    with pytest.raises(InputError, match="antenna"):
        run_trials(scheme, Fading.parse("rayleigh"), True, 5, 1, (1,), antennas)

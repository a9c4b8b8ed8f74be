import itertools

import numpy as np
import pytest
from scipy.special import erfc

from dstc.blocks import Constellation, SpaceTimeCode
from dstc.blocks.channel import Fading
from dstc.blocks.design import least_determinant, search_code
from dstc.blocks.design._search_bound import UnionBound
from dstc.blocks.spacetime import unitary
from dstc.blocks.spacetime._code import codebook
from dstc.flowgraphs.experiments._trials import run_trials
from dstc.flowgraphs.settings import resolve_code
from support.command import assert_clear_error, dstc, dstc_json

QPSK = Constellation.named("qpsk")
RICIAN, RAYLEIGH = Fading(10), Fading.parse("rayleigh")


def bit_error_rate(name, modulation, fading, snr_db, trials):
    counts = run_trials(resolve_code(name, modulation), fading, True, snr_db, trials, (1,))
    return counts.errors / counts.bits


@pytest.mark.parametrize(
    ("modulation", "snr_db", "ratio", "trials"),
    [("qpsk", 16, 0.7, 500_000), ("8psk", 27, 0.5, 1_000_000), ("16qam", 33, 0.9, 2_000_000)],
)
def test_searched_beats_both_constructions(modulation, snr_db, ratio, trials):
    for fading, most, count in [(RICIAN, ratio, trials), (RAYLEIGH, 1, trials // 2)]:
        searched, *paper = (
            bit_error_rate(name, modulation, fading, snr_db, count)
            for name in ("searched", "dstc1", "dstc2")
        )
        assert 0 < searched <= most * min(paper)


@pytest.mark.parametrize("modulation", ["qpsk", "8psk", "16qam"])
def test_searched_is_unitary_and_regular(modulation):
    code = resolve_code("searched", modulation)
    np.testing.assert_allclose(code.generator_b @ code.generator_b.conj().T, np.eye(2), atol=1e-12)
    assert least_determinant(code) > 0


@pytest.mark.parametrize("fading", [RICIAN, RAYLEIGH])
def test_the_bound_is_the_sum_over_every_pair_of_codewords(fading):
    code, snr_db = SpaceTimeCode(QPSK, np.eye(2), unitary(0.3, 0.2, 1.1)), 6
    rng = np.random.default_rng(0)
    shape = (400_000, 2)
    gains = fading.line_of_sight * np.exp(2j * np.pi * rng.random(shape))
    gains += fading.scatter * (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)
    sent_a, sent_b, rival_a, rival_b = rng.integers(16, size=(4, len(gains)))
    words_a, words_b = codebook(code, "a"), codebook(code, "b")
    gap = gains[:, :1] * (words_a[sent_a] - words_a[rival_a])
    gap += gains[:, 1:] * (words_b[sent_b] - words_b[rival_b])
    errors = erfc(np.linalg.norm(gap, axis=1) * 10 ** (snr_db / 20) / 2) / 2
    wrong = np.bitwise_count(sent_a ^ sent_b ^ rival_a ^ rival_b) / 4
    bound = UnionBound(QPSK, fading, snr_db)(code.generator_b)
    assert bound == pytest.approx(16**2 * np.mean(errors * wrong), rel=0.03)


@pytest.mark.parametrize("modulation", ["qpsk", "8psk"])
def test_the_searched_box_holds_an_image_of_every_code(modulation):
    bound = UnionBound(Constellation.named(modulation), RICIAN, 16)
    for sign, row, column in itertools.product([1, -1], [0, np.pi], [0, np.pi]):
        image = 1j**0.3 * unitary(0.3, sign * 0.2 + row, sign * 1.1 + column)
        assert bound(image) == pytest.approx(bound(unitary(0.3, 0.2, 1.1)))


def test_a_seed_repeats_and_progress_reaches_one():
    shares = []
    first = search_code(QPSK, RICIAN, 16, 7, shares.append)
    assert search_code(QPSK, RICIAN, 16, 7).angles == first.angles
    assert shares == sorted(shares)
    assert shares[-1] == 1


def test_the_command_finds_the_shipped_qpsk_code_and_never_overwrites(tmp_path):
    path = tmp_path / "code.json"
    command = ["design", "search", "--modulation", "QPSK", "--out", path]
    report = dstc_json(*command)
    bound = UnionBound(QPSK, RICIAN, 16)
    shipped = bound(resolve_code("searched", "qpsk").generator_b)
    assert bound(resolve_code(str(path), None).generator_b) == pytest.approx(shipped, rel=1e-4)
    assert report["union_bound"] == pytest.approx(shipped, rel=1e-4)
    written = path.read_bytes()
    assert_clear_error(dstc(*command, "--seed", 1), 2, "already exists")
    assert path.read_bytes() == written


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--modulation", "64qam"], "too many error events"),
        (["--fading", "none"], "rayleigh or rician:K"),
        (["--snr", "80"], "--snr"),
        (["--out", "absent/code.json"], "cannot write"),
    ],
)
def test_bad_options_are_refused(options, cause, tmp_path):
    assert_clear_error(dstc("design", "search", *options, cwd=tmp_path), 2, cause)


def test_a_search_that_is_told_to_stop_gives_its_best_so_far():
    shares = []
    found = search_code(
        QPSK, RICIAN, 16, 0, lambda share: shares.append(share) or len(shares) == 50
    )
    first = search_code(QPSK, RICIAN, 16, 0, lambda _: True)
    assert len(shares) == 50
    assert 0 < found.union_bound < first.union_bound

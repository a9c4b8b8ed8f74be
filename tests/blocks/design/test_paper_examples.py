"""Examples 1 to 11 of Muralidharan and Rajan, arXiv:1203.3128."""

import numpy as np
import pytest

from dstc.blocks import CollocatedDesign, Constellation, SpaceTimeCode, analyze_code

BPSK, QPSK, PSK8, QAM16, QAM64 = map(
    Constellation.named, ("bpsk", "qpsk", "8psk", "16qam", "64qam")
)
STATES = [1, -1, 1j, -1j] + [s * (x + y) for s in (1, 0.5) for x in (1, -1) for y in (1j, -1j)]


def turned(constellation, angle):
    return Constellation("turned", constellation.points * np.exp(1j * angle))


def projector(rows):
    rows = np.atleast_2d(rows)
    return np.linalg.pinv(rows) @ rows


def holds(subspaces, rows):
    return any(np.allclose(projector(basis), projector(rows)) for basis in subspaces)


def assert_subspaces(design, constellation, expected):
    found = design.singular_subspaces(constellation)
    assert len(found) == len(expected)
    assert all(holds(found, rows) for rows in expected)


def random_symbols(count):
    return np.random.default_rng(count).normal(size=(count, 2)) @ [1, 1j]


def test_example_1_multiplexing_has_fourteen_subspaces():
    expected = [[0, 1], [1, 0]] + [[1, state] for state in STATES]
    assert_subspaces(CollocatedDesign.named("multiplexing"), QPSK, expected)


def test_example_2_a_deep_fade_needs_both_receive_antennas_in_one_subspace():
    design = CollocatedDesign.named("multiplexing")
    sent = design.codeword([[a, b] for a in QPSK.points for b in QPSK.points])

    def least_distance(fades):
        heard = (fades @ sent)[..., 0]
        return np.linalg.norm(heard[:, None] - heard, axis=2)[np.triu_indices(16, 1)].min()

    deep, shallow = np.array([[2, 1 + 1j], [1, 0.5 + 0.5j]]), np.array([[2, 1 + 1j], [1, 1]])
    subspaces = design.singular_subspaces(QPSK)
    assert holds(subspaces, deep)
    assert least_distance(deep) < 1e-12
    assert not holds(subspaces, shallow)
    assert least_distance(shallow) > 0.5


@pytest.mark.parametrize("constellation", [BPSK, QPSK, PSK8, QAM16, QAM64], ids=repr)
def test_example_3_alamouti_has_only_the_trivial_subspace(constellation):
    design = CollocatedDesign.named("alamouti")
    assert np.array_equal(design.codeword([1 + 2j, 3 + 4j]), [[1 + 2j, 3 + 4j], [-3 + 4j, 1 - 2j]])
    assert design.singular_subspaces(constellation) == []
    assert design.diversity(constellation) == 2


@pytest.mark.parametrize(("order", "constellation"), [(2, PSK8), (3, QPSK), (4, BPSK)])
def test_example_4_orthogonal_designs_have_full_rank(order, constellation):
    design = CollocatedDesign.named("gcod", 2**order)
    x = random_symbols(order + 1)
    word = design.codeword(x)
    assert np.allclose(word @ word.conj().T, np.vdot(x, x) * np.eye(2**order))
    assert design.diversity(constellation) == 2**order


@pytest.mark.parametrize("constellation", [BPSK, QPSK, turned(QPSK, 0.3)], ids=repr)
def test_example_5_the_quasi_orthogonal_design_has_rank_two(constellation):
    design = CollocatedDesign.named("qod")
    assert design.diversity(constellation) == 2
    s1, s2 = constellation.points[0] - constellation.points[[1, -1]]
    spanning = np.array([[s1, s2, -s2, s1], np.conj([-s2, s1, -s1, -s2])])
    subspaces = design.singular_subspaces(constellation)
    assert sum(np.allclose(basis @ spanning.T, 0) for basis in subspaces) == 1


@pytest.mark.parametrize(
    ("angle", "expected"), [(0, np.eye(2)), (np.pi / 4, np.eye(2)), (0.01, []), (0.55, [])]
)
def test_example_6_the_2x2_ciod_needs_a_turned_constellation(angle, expected):
    assert_subspaces(CollocatedDesign.named("ciod"), turned(QPSK, angle), expected)


def test_example_7_the_4x4_ciod_needs_a_turned_constellation():
    design = CollocatedDesign.named("ciod", 4)
    assert_subspaces(design, QPSK, np.split(np.eye(4), 2))
    assert design.diversity(QPSK) == 2
    assert_subspaces(design, turned(QPSK, 0.55), [])


def test_example_7_the_determinant_formula_corrects_row_3_column_4():
    x = random_symbols(4)
    word = CollocatedDesign.named("ciod", 4).codeword(x)
    upper = np.sum(x.real[:2] ** 2 + x.imag[2:] ** 2)
    formula = upper * (np.vdot(x, x) - upper)
    assert np.linalg.det(word) == pytest.approx(formula)
    word[2, 3] = x[1].real + 1j * x[3].imag  # as printed
    assert np.linalg.det(word) != pytest.approx(formula)


@pytest.mark.parametrize("antennas", [2, 4, 8, 16])
def test_example_8_a_gciod_is_singular_when_the_product_distance_is_zero(antennas):
    design = CollocatedDesign.named("gciod", antennas)
    assert_subspaces(design, BPSK, np.split(np.eye(antennas), 2))
    assert_subspaces(design, turned(BPSK, 0.55), [])


def test_example_8_determinant_has_an_exponent_and_case_1_hides_the_last_antennas():
    design = CollocatedDesign.named("gciod", 8)
    x = random_symbols(6)
    upper = np.sum(x.real[:3] ** 2 + x.imag[3:] ** 2)
    product = upper * (np.vdot(x, x) - upper)
    assert np.linalg.det(design.codeword(x)) == pytest.approx(product**2)
    case_1 = design.codeword(np.concatenate([x.real[:3], 1j * x.imag[3:]]))
    assert case_1.any(axis=1).tolist() == [True] * 4 + [False] * 4


def test_example_9_taking_turns_leaves_the_two_non_removable_subspaces():
    slots = [np.diag([1, 0]), np.diag([0, 1])]
    assert_subspaces(CollocatedDesign([[slot, 1j * slot] for slot in slots]), QPSK, np.eye(2))


@pytest.mark.parametrize("name", ["example10", "example11"])
def test_examples_10_and_11_are_minimal_but_short_of_the_bound(name):
    result = analyze_code(SpaceTimeCode.named(name, QPSK))
    assert result.singularity_minimal
    assert result.singular_subspaces == 2
    assert result.coding_gain == pytest.approx(0.6877, abs=5e-5)
    assert result.coding_gain_bound == pytest.approx(np.sqrt(2))
    assert result.decoding_order == 2

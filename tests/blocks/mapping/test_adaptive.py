import doctest

import numpy as np
import pytest

from dstc.blocks.mapping import AdaptiveCode, _adaptive
from dstc.blocks.mapping._adaptive import singular_states, smallest_maps

CODE = AdaptiveCode()
POINTS = CODE.constellation.points
A, B = np.indices((4, 4), np.uint8).reshape(2, -1)
CORNERS = [1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j]
SIZES = dict.fromkeys([1, -1, 1j, -1j], 4) | {z * r: 5 for z in CORNERS for r in (1, 0.5)}


def cluster_distance(table, h_a, h_b):
    heard, symbols = h_a * POINTS[A] + h_b * POINTS[B], table[A, B]
    return np.abs(heard[:, None] - heard)[symbols[:, None] != symbols].min()


def normals(seed, *shape):
    return np.random.default_rng(seed).standard_normal((*shape, 2), np.float32).view("F")[..., 0]


def test_the_docstring_example_runs():
    failed, attempted = doctest.testmod(_adaptive)
    assert attempted
    assert not failed


def test_qpsk_has_twelve_removable_states():
    assert set(singular_states(POINTS).tolist()) == set(SIZES)


def test_maps_obey_the_exclusive_law():
    assert all(len(set(line)) == 4 for table in CODE.maps for line in (*table, *table.T))


@pytest.mark.parametrize(("state", "size"), SIZES.items())
def test_each_state_is_removed_with_the_fewest_symbols(state, size):
    maps = smallest_maps(POINTS, state)
    assert {len(np.unique(table)) for table in maps} == {size}
    assert min(cluster_distance(table, 1, state) for table in maps) > 0.5
    chosen = CODE.maps[CODE.select(*np.complex64([[1], [state]]))[0]]
    assert any(np.array_equal(chosen, table) for table in maps)


def test_the_widest_map_is_chosen_and_four_symbols_win_a_tie():
    h_a, h_b = normals(1, 2, 500)
    sizes = CODE.maps.max(axis=(1, 2)) + 1
    choices = CODE.select(h_a, h_b)
    for choice, *gains in zip(choices, h_a, h_b, strict=True):
        distances = np.array([cluster_distance(table, *gains) for table in CODE.maps])
        widest = distances > distances.max() - 1e-5
        assert widest[choice]
        assert sizes[choice] == sizes[widest].min()
    assert set(sizes[choices]) == {4, 5}


@pytest.mark.parametrize("choice", range(len(CODE.maps)))
def test_broadcast_sets_are_centred_with_unit_energy(choice):
    points = np.unique(CODE.broadcast(np.full(8, choice), A.reshape(8, 2), B.reshape(8, 2)))
    assert len(points) == CODE.maps[choice].max() + 1
    assert abs(points.mean()) < 1e-6
    assert np.mean(np.abs(points) ** 2) == pytest.approx(1)
    gaps = np.abs(points[:, None] - points)[np.triu_indices(len(points), 1)]
    assert gaps.min() ** 2 == pytest.approx({4: 2, 5: 25 / 17}[len(points)])


@pytest.mark.parametrize("node", ["a", "b"])
def test_a_node_picks_the_nearest_point_that_its_own_label_allows(node):
    rng = np.random.default_rng(2)
    choices, own = rng.integers(len(CODE.maps), size=999), rng.integers(4, size=(999, 2), dtype="B")
    y, h = normals(3, 999, 2), normals(4, 999)
    pairs = [(own, np.full_like(own, other))[:: 1 if node == "a" else -1] for other in range(4)]
    distances = [np.abs(y - h[:, None] * CODE.broadcast(choices, *pair)) for pair in pairs]
    assert np.array_equal(CODE.decide(node, choices, own, y, h), np.argmin(distances, axis=0))

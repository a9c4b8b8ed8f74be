"""State files as they really come: saved again by an editor, foreign, huge or deep."""

import json

import pytest

from dstc.blocks.base import InputError
from dstc.flowgraphs.experiments import Stop, link_experiments
from dstc.flowgraphs.experiments._point import Point
from dstc.flowgraphs.experiments._state import _checksum, restore_state, save_state


def points(*overrides):
    return [Point(link_experiments("ideal", overrides, [], [])[0], Stop(5))]


@pytest.fixture(scope="module")
def fresh():
    return points()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_state_that_an_editor_saved_resumes(fresh, tmp_path, encoding):
    path, (point,) = tmp_path / "state.json", fresh
    save_state(path, [Point(point.experiment, point.stop, 1, {"trials": 3})], 0)
    path.write_text(path.read_text(), encoding, newline="\r\n")
    resumed = Point(point.experiment, point.stop)
    restore_state(path, [resumed], 0)
    assert (resumed.batches, resumed.counts) == (1, {"trials": 3})


@pytest.mark.parametrize("entries", [7, [7], [{"parameters": {}, "batches": 1, "counts": {}}]])
def test_a_wrong_shape_is_refused_despite_its_checksum(fresh, tmp_path, entries):
    document = {"format": "dstc-sweep-state", "version": 1, "checksum": _checksum(entries)}
    (path := tmp_path / "state.json").write_text(json.dumps(document | {"points": entries}))
    with pytest.raises(InputError, match="damaged"):
        restore_state(path, fresh, 0)


def test_size_and_nesting_have_limits(fresh, tmp_path):
    with (path := tmp_path / "state.json").open("wb") as file:
        file.truncate(2 << 30)
    with pytest.raises(InputError, match="limit of 64 MiB"):
        restore_state(path, fresh, 0)
    path.write_text("[" * 100 + "]" * 100)
    with pytest.raises(InputError, match="32 levels"):
        restore_state(path, fresh, 0)


def test_a_later_key_counts_only_when_it_is_not_the_default(fresh, tmp_path):
    save_state(path := tmp_path / "state.json", fresh, 0)
    assert "relay_antennas" not in path.read_text()
    restore_state(path, points("link.relay_antennas=1"), 0)
    with pytest.raises(InputError, match="relay_antennas is the default, not 2"):
        restore_state(path, points("link.relay_antennas=2"), 0)

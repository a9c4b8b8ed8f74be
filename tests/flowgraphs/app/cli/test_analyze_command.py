import json

import numpy as np
import pytest
from matplotlib.image import imread

from dstc.blocks import Constellation, SpaceTimeCode
from dstc.flowgraphs.app.cli import run_command
from dstc.flowgraphs.settings import CodeFile
from support.command import dstc_json


@pytest.fixture
def analyze(capsys):
    def run(*arguments, status=0):
        assert run_command(["design", "analyze", *map(str, arguments)]) == status
        printed = capsys.readouterr()
        return printed.err if status else printed.out

    return run


def test_the_installed_command_prints_json():
    assert dstc_json("design", "analyze", "--scheme", "dstc2", "--modulation", "qpsk") == {
        "scheme": "dstc2",
        "modulation": "qpsk",
        "singularity_minimal": True,
        "singular_subspaces": 2,
        "removable_subspaces": 0,
        "coding_gain": pytest.approx(np.sqrt(2)),
        "coding_gain_bound": pytest.approx(np.sqrt(2)),
        "min_determinant": pytest.approx(0.6710, abs=5e-5),
        "decoding_order": 2,
    }


def test_text_tells_removable_subspaces_apart(analyze):
    words = " ".join(analyze("--scheme", "xor").split())
    assert "singularity minimal no singular fade subspaces 14 (12 removable)" in words


def test_a_code_file_brings_its_modulation(analyze, tmp_path):
    eighth_turn = SpaceTimeCode.named("dstc2", Constellation.named("qpsk")).generator_b
    code = SpaceTimeCode(Constellation.named("8psk"), np.eye(2), eighth_turn)
    path = tmp_path / "code.json"
    path.write_text(CodeFile.of(code, "a test").text())
    found = json.loads(analyze("--scheme", path, "--json"))
    assert (found["modulation"], found["singularity_minimal"]) == ("8psk", False)
    assert "not qpsk" in analyze("--scheme", path, "--modulation", "qpsk", status=2)


def test_the_plot_marks_singular_states_of_plain_xor_only(analyze, tmp_path):
    assert json.loads(analyze("--plot", tmp_path / "map.png", "--json"))["scheme"] == "dstc2"
    red = (imread(tmp_path / "map.png")[..., :3] == [1, 0, 0]).all(axis=2)
    assert [half.any() for half in np.array_split(red, 2, axis=1)] == [True, False]


@pytest.mark.parametrize(
    ("option", "value", "text"),
    [
        ("--scheme", "dstc3", "dstc2"),
        ("--scheme", "tdma", "no joint code"),
        ("--scheme", "absent.json", "absent.json"),
        ("--modulation", "32qam", "not a modulation"),
        ("--plot", "map.txt", ".png"),
        ("--plot", "absent/map.png", "cannot write"),
    ],
)
def test_bad_input_is_explained(analyze, monkeypatch, tmp_path, option, value, text):
    monkeypatch.chdir(tmp_path)
    assert text in analyze(option, value, status=2)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("modulation", ["qpsk", "8psk", "16qam"])
def test_the_searched_codes_are_minimal_and_reach_the_bound(analyze, modulation):
    found = json.loads(analyze("--scheme", "searched", "--modulation", modulation, "--json"))
    assert (found["singularity_minimal"], found["singular_subspaces"]) == (True, 2)
    assert found["coding_gain"] == pytest.approx(found["coding_gain_bound"])

"""A sweep never mixes two versions of a part, and says when it mixes releases."""

import json
import shutil
import sys
from pathlib import Path

import pytest

from dstc.blocks.base import InputError, RunError
from dstc.flowgraphs.experiments import Stop, link_experiments
from dstc.flowgraphs.experiments._cluster import _run_if_same
from dstc.flowgraphs.experiments._point import Point
from dstc.flowgraphs.experiments._sources import changed, sources_of
from dstc.flowgraphs.experiments._state import _checksum, restore_state, save_state
from dstc.flowgraphs.settings import release
from support.command import assert_clear_error, dstc, dstc_json

STORED = Path(__file__).parents[2] / "stored"
DETECTOR = """from dstc.blocks import RelayDecoder
class Mine(RelayDecoder):
    def xor_llrs(self, y, h_a, h_b, noise_var):
        return super().xor_llrs(y * {}, h_a, h_b, noise_var)
"""
FILES = {
    "lab_part.py": """import importlib, json, numpy
from dstc.blocks import SoftDetector
from lab_tools.near import SCALE
computed = importlib.import_module("lab_" + "computed")
class Mine(SoftDetector):
    depends_on = ["weights.bin", "tables"]
    def later(self):
        import lab_space.inner.lazy, lab_absent
""",
    "lab_tools/__init__.py": "",
    "lab_tools/near.py": "from . import far\nSCALE = 1\n",
    "lab_tools/far.py": "import lab_tools.near\n",
    "lab_tools/unused.py": "",
    "lab_space/inner/lazy.py": "raise SystemExit\n",
    "lab_computed.py": "",
    "weights.bin": "1",
    "tables/one.txt": "1",
}
USE = "detector", "lab_part:Mine"


@pytest.fixture
def lab(tmp_path, monkeypatch):
    for name, text in FILES.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    yield tmp_path
    for name in [name for name in sys.modules if name.startswith("lab_")]:
        del sys.modules[name]


def experiment():
    return link_experiments("ideal", [], [], [], dict([USE]))[0]


def test_resume_after_the_detector_was_edited(tmp_path):
    sweep = "sweep", "--cycles", 3, "--workers", 1, "--decoder", "mine:Mine", "--resume", "state"
    (tmp_path / "mine.py").write_text(DETECTOR.format("(1 + 1j)"))
    rows = dstc_json(*sweep, cwd=tmp_path)
    (tmp_path / "mine.py").write_text(DETECTOR.format("1"))
    assert_clear_error(dstc(*sweep, cwd=tmp_path), 2, "the module mine changed")
    (tmp_path / "mine.py").write_text(DETECTOR.format("(1 + 1j)"), newline="\r\n")
    assert dstc_json(*sweep, cwd=tmp_path) == rows


def test_every_file_of_a_part_counts_and_no_other(lab):
    before = sources_of(*USE)
    assert len(before) == len(FILES) - 1
    for name, text in FILES.items():
        (lab / name).write_text(text + "# edited")
        assert changed(before, sources_of(*USE)).count("the ") == ("unused" not in name), name
        (lab / name).write_text(text)
    assert sources_of("detector", "dstc.blocks:SoftDetector") == {}


def test_a_wrong_declaration_is_refused(lab):
    (lab / "weights.bin").unlink()
    with pytest.raises(InputError, match=r"depends on weights\.bin, which cannot be read"):
        sources_of(*USE)
    sys.modules["lab_part"].Mine.depends_on = 7
    with pytest.raises(InputError, match="list of paths"):
        sources_of(*USE)


def test_a_worker_that_holds_an_older_copy_or_release_refuses(lab):
    assert _run_if_same(release(), experiment(), 1, (0,))["trials"] == 1
    with pytest.raises(RunError, match=r"install 0\.1\.0"):
        _run_if_same("0.1.0", experiment(), 1, (0,))
    (lab / "lab_tools" / "far.py").write_text("edited = True")
    with pytest.raises(RunError, match=r"another copy of the module lab_tools\.far"):
        _run_if_same(release(), experiment(), 1, (0,))


def test_a_state_without_digests_resumes_with_a_warning(lab, capsys):
    save_state(path := lab / "state", [Point(experiment(), Stop(5), 1, {"trials": 3})], 0)
    state = json.loads(path.read_text())
    del state["points"][0]["sources"]
    path.write_text(json.dumps(state | {"checksum": _checksum(state["points"])}))
    restore_state(path, [point := Point(experiment(), Stop(5))], 0)
    assert point.batches == 1
    assert "too old to tell whether the module lab_" in capsys.readouterr().err


def test_another_release_is_named_each_time(tmp_path):
    state = shutil.copy(STORED / "v1" / "ber-state.json", tmp_path)
    for _ in range(2):
        done = dstc(
            "ber", "--scheme=dstc2", "--snr=10", "--trials=5000", "--resume", state, "--json"
        )
        assert_clear_error(done, 0, f"results of dstc-relay 0.1.0, and this is {release()}")
        assert json.loads(done.stdout)[0]["resumed_from"] == ["0.1.0"]

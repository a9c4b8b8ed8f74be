"""Files with the fields that release 0.4.0 added. They are never edited."""

import json
import shutil
from contextlib import closing
from pathlib import Path

from dstc.blocks.radio.recording import Recording
from dstc.flowgraphs.experiments import Summary
from support.command import assert_clear_error, dstc, dstc_json

STORED = Path(__file__).with_name("provenance-0.4")
MADE = {"profile": "ideal", "overrides": ["air.snr_db=21"], "seed": 7, "parts": {}}


def test_a_recording():
    """The first 64 samples of a node."""
    with closing(Recording(STORED / "a.sigmf-meta")) as recording:
        assert recording.length == 64
        assert recording.metadata.about.provenance.items() >= MADE.items()


def test_a_trace():
    """The first line of a relay's, and two that were measured."""
    summary = Summary()
    summary.read(STORED / "relay.jsonl")
    (row,) = summary.rows()
    assert {key: row[key] for key in MADE} == MADE
    assert (row["sent_packets"], row["traced_by"][0][:5]) == (4, "0.4.0")


def test_a_state_resumes_with_its_part_alone(tmp_path):
    shutil.copy(STORED / "state.json", tmp_path)
    source = "from dstc.blocks import SoftDetector as Mine\n"
    sweep = "sweep", "--config", "ideal", "--cycles", 5, "--decoder", "mine:Mine"
    (tmp_path / "mine.py").write_text(source)
    (row,) = dstc_json(*sweep, "--resume", "state.json", cwd=tmp_path)
    (saved,) = json.loads((STORED / "state.json").read_text())["points"]
    assert row["sent_packets"] == saved["counts"]["sent"] == 10
    (tmp_path / "mine.py").write_text(source.replace("SoftDetector", "RelayDecoder"))
    again = dstc(*sweep, "--resume", shutil.copy(STORED / "state.json", tmp_path), cwd=tmp_path)
    assert_clear_error(again, 2, "the module mine changed")

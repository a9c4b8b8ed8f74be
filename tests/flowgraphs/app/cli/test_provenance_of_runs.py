"""Every report and file of a run says what made it."""

import json
import re

import pytest

from dstc.flowgraphs.settings import release
from support.command import dstc, dstc_json

SOFT = "dstc.blocks:SoftDetector"
MADE = {
    "release": release(),
    "profile": "mine.toml",
    "overrides": ["air.snr_db=21"],
    "seed": 2**63 - 1,
    "parts": {"detector": SOFT},
    "settings": ["link.fec=3/4", "air.snr_db=21"],
}


def origin(document, prefix=""):
    return {key: document[prefix + key] for key in MADE}


def page_state(path):
    return json.loads(re.search('id="data">(.*?)</script>', path.read_text())[1])["state"]


def first_lines(path):
    return map(json.loads, path.read_text().splitlines()[:2])


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("run")
    (folder / "mine.toml").write_text('link.fec = "3/4"')
    options = f"--config mine.toml --set air.snr_db=21 --seed {MADE['seed']} --decoder {SOFT}"
    outputs = "--cycles 4 --trace . --record . --report page.html"
    assert origin(dstc_json("loopback", *options.split(), *outputs.split(), cwd=folder)) == MADE
    return folder


@pytest.mark.parametrize("station", ["relay", "a", "b"])
def test_a_trace_and_a_recording(run, station):
    first, second = first_lines(run / f"{station}.jsonl")
    assert origin(first) == MADE
    assert second.keys().isdisjoint(MADE)
    about = json.loads((run / f"{station}.sigmf-meta").read_text())["global"]
    assert origin(about, "dstc:") == MADE


def test_a_saved_page(run):
    state = page_state(run / "page.html")
    assert state["provenance"] == MADE
    assert state["origin"].endswith(f"air.snr_db=21, detector: {SOFT}")


def test_a_summary(run):
    (row,) = dstc_json("summarize", run)
    assert origin(row) == origin(row["by_snr"][0]) == MADE
    assert row["traced_by"] == [release()]
    assert SOFT in dstc("summarize", run).stdout


def test_a_replay_tells_its_own_options_from_the_recordings(run, tmp_path):
    outputs = "--trace", tmp_path, "--report", tmp_path / "page.html"
    report = dstc_json("replay", run / "a.sigmf-meta", "--set", "link.coast_cycles=9", *outputs)
    own = dict.fromkeys(MADE) | {"release": release(), "overrides": ["link.coast_cycles=9"]}
    first, _ = first_lines(tmp_path / "a.jsonl")
    for document in (report, first, page_state(tmp_path / "page.html")["provenance"]):
        assert (origin(document), document["recorded"]) == (own | {"parts": {}}, MADE)

"""Files that released versions wrote. They are never edited, and must always open whole."""

import json
import shutil
from pathlib import Path

import pytest

from dstc.flowgraphs.settings import load_settings, resolve_code
from support.command import dstc_json

V1 = Path(__file__).with_name("v1")


def test_a_version_1_profile_loads():
    settings = load_settings(str(V1 / "profile.toml"))
    assert (settings.link.fec, settings.air.b.ppm, settings.air.relay.adc_bits) == ("1/2", -20, 8)


def test_a_version_1_code_file_loads():
    assert resolve_code(str(V1 / "code.json"), None).generator_b.shape == (2, 2)


def test_a_version_1_recording_gives_the_packet_of_its_live_run():
    report = dstc_json("replay", V1 / "recording.sigmf.xz")
    assert (report["packets"], report["matches_live_run"]) == (1, True)


@pytest.mark.parametrize(
    ("name", "command", "column", "count"),
    [
        ("ber-state.json", "ber --scheme dstc2 --snr 10 --trials 5000", "errors", "errors"),
        ("sweep-state.json", "sweep --config ideal --cycles 5", "cycles", "trials"),
    ],
)
def test_a_version_1_sweep_state_resumes(tmp_path, name, command, column, count):
    (saved,) = json.loads((V1 / name).read_text())["points"]
    (row,) = dstc_json(*command.split(), "--resume", shutil.copy(V1 / name, tmp_path))
    assert row["finished"]
    assert row[column] == saved["counts"][count]

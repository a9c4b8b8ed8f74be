import json
import math
import shutil
from pathlib import Path

import numpy as np
import pytest

from dstc.blocks.base import InputError
from dstc.flowgraphs.settings import (
    CodeFile,
    Settings,
    is_singular,
    load_settings,
    resolve_code,
    to_toml,
)
from support.command import assert_clear_error, dstc, dstc_json, read_until, settings, start

VERSION_1 = Path(__file__).parents[2] / "stored/v1/code.json"
TEXT = VERSION_1.read_text()
GENERATOR_B = [[0.9071, -0.3803 - 0.1803j], [0.4202 + 0.0238j, 0.7963 + 0.4345j]]


def edited(**changes):
    document = json.loads(TEXT) | changes
    return json.dumps({key: value for key, value in document.items() if value is not None})


def diagonal(value):
    return [[[value, 0], [0, 0]], [[0, 0], [value, 0]]]


@pytest.mark.parametrize(
    ("typed", "name"), [("DSTC-1", "dstc1"), (" Searched", "searched"), ("example_10", "example10")]
)
def test_a_name_takes_any_spelling_and_wins_over_a_file(typed, name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(VERSION_1, typed.strip())
    assert repr(resolve_code(typed, None)) == f"<SpaceTimeCode {name} over qpsk>"
    assert resolve_code(typed, "16-QAM").constellation.name == "16qam"


@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_version_1_is_read_in_any_encoding(encoding, mark, tmp_path):
    path = tmp_path / "code.json"
    path.write_bytes((mark + TEXT.replace("\n", "\r\n")).encode(encoding))
    code = resolve_code(str(path), None)
    np.testing.assert_array_equal([code.generator_a, code.generator_b], [np.eye(2), GENERATOR_B])


def test_a_written_file_is_exact_and_has_its_own_modulation(tmp_path):
    code, path = resolve_code("dstc1", "8psk"), tmp_path / "code.json"
    path.write_text(CodeFile.of(code, 'a "note"').text())
    read = resolve_code(str(path), None)
    assert read.constellation.name == "8psk"
    np.testing.assert_array_equal(read.generator_a, code.generator_a)
    with pytest.raises(InputError, match="a code for 8psk, not qpsk"):
        resolve_code(str(path), "qpsk")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (edited(version=2, novelty=1), "version: this release reads version 1, not 2"),
        (edited(version=None), "version is missing"),
        (edited(generator_b=None, generater_b=diagonal(1)), "did you mean generator_b"),
        (edited(modulation="32qam"), "modulation: '32qam' is not a modulation"),
        (edited(generator_a=[[1, 0], [0, 1]]), r"generator_a: 1 is not an entry.*\[real, imag"),
        (edited(generator_a=diagonal(1) * 2), "not a 2x2 matrix"),
        (edited(generator_b=diagonal(math.nan)), "generator_b: nan is not a finite number"),
        (edited(generator_b=diagonal(10**400)), "not a finite number"),
        (edited(generator_b=diagonal(True)), "not a finite number"),
        (edited(generator_b=diagonal(2)), "power is 4, .* divide every number by 2"),
        (edited(generator_b=diagonal(0)), "would send nothing"),
        (TEXT.replace('"found_by"', '"modulation"'), "given twice"),
        (TEXT.replace('"qpsk"', "qpsk"), "line 3"),
        ("[]", "not a code file"),
        ("[" * 100_000, "too deeply nested"),
        ("\n", "empty"),
    ],
    ids=lambda value: value[-24:],
)
def test_a_bad_file_is_refused_with_the_cause(text, cause, tmp_path):
    path = tmp_path / "code.json"
    path.write_text(text)
    with pytest.raises(InputError, match=f"code.json: .*{cause}"):
        resolve_code(str(path), None)


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [
        (["link.scheme=searched", "link.modulation=bpsk"], "link.modulation: .* none for bpsk"),
        (["link.modulation=64qam", "link.scheme=searched"], "link.scheme: .* none for 64qam"),
        ([f"link.scheme={VERSION_1}", "link.modulation=8psk"], "set link.modulation to qpsk"),
        (["link.scheme=absent.json"], "--set: link.scheme: .*absent.json: No such file"),
        (["link.scheme=serched"], "did you mean searched"),
        (["link.code=1"], "unknown key"),
    ],
)
def test_a_link_with_no_such_code_is_refused_at_load(overrides, cause):
    with pytest.raises(InputError, match=cause):
        load_settings("ideal", overrides)


def test_a_path_is_relative_to_its_profile_and_survives_saving(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("lab").mkdir()
    shutil.copy(VERSION_1, "lab/code.json")
    Path("lab/base.toml").write_text('[link]\nscheme = "code.json"')
    Path("bench.toml").write_text('extends = "lab/base.toml"')
    loaded = load_settings("bench.toml")
    assert load_settings("bench.toml", ["link.scheme=dstc2"]) == Settings()
    Path("lab/saved.toml").write_text(to_toml(loaded))
    assert load_settings("lab/saved.toml") == loaded
    Path("lab/code.json").unlink()
    in_child = Settings.model_validate(json.loads(json.dumps(loaded.model_dump())))
    np.testing.assert_array_equal(in_child.link.frame_format().code.generator_b, GENERATOR_B)


@pytest.mark.parametrize("scheme", ["dstc1", "dstc2", "tdma", "searched", "xor", VERSION_1])
def test_of_these_only_xor_is_singular(scheme):
    link = load_settings("ideal", [f"link.scheme={scheme}"]).link
    assert is_singular(link) == (scheme == "xor")


def test_a_singular_file_warns_once_and_its_recording_replays_without_it(tmp_path):
    path = tmp_path / "code.json"
    path.write_text(edited(generator_b=[[[0, 0], [1, 0]], [[1, 0], [0, 0]]]))
    link = ["--config", "ideal", *settings("link.scheme=code.json", "air.fading=rician:10")]
    done = dstc("loopback", *link, "--cycles", 10, "--record", "capture", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert done.stderr.count("is singular") == 1
    path.unlink()
    recording = tmp_path / "capture" / "relay.sigmf-meta"
    report = dstc_json("replay", recording)
    assert report["matches_live_run"]
    assert report["packets"] > 0
    assert_clear_error(dstc("replay", recording, *settings(f"link.scheme={path}")), 2, "No such")


def test_a_node_on_its_own_warns_of_xor(tmp_path):
    with start(
        "node", "a", *settings("link.scheme=xor", f"air.address=ipc://{tmp_path}/a")
    ) as node:
        try:
            assert "WARNING node a: the code xor" in read_until(node.stderr, "is singular")
        finally:
            node.kill()

"""The release, and the record of what made a result."""

import re
import subprocess

import pytest

from dstc.flowgraphs.settings import (
    load_settings,
    provenance,
    release,
    shipped_profiles,
    to_overrides,
    to_tables,
)
from dstc.flowgraphs.settings._release import commit_of
from support.command import dstc


def test_the_command_names_the_release():
    assert re.fullmatch(r"0\.4\.0(\+[0-9a-f]{7}(\.modified)?)?", release())
    assert dstc("--version").stdout == f"dstc-relay {release()}\n"


def test_only_our_own_checkout_gives_a_commit(tmp_path, monkeypatch):
    def git(*words):
        author = "-c", "user.name=t", "-c", "user.email=t@localhost", "-c", "commit.gpgsign=false"
        return subprocess.check_output(["git", *author, *words], cwd=tmp_path, text=True)

    installed = tmp_path / "venv" / "dstc"
    for folder in (tmp_path, installed):
        (folder / "blocks").mkdir(parents=True)
        (folder / "setup.cfg").touch()
        (folder / "blocks" / "a.py").touch()
    git("init", "-q")
    assert commit_of(tmp_path) == ""
    git("add", ".")
    git("commit", "-qm", "first")
    commit = git("rev-parse", "HEAD")[:7]
    (tmp_path / "results.csv").touch()
    assert (commit_of(tmp_path), commit_of(installed)) == (commit, "")
    (tmp_path / "blocks" / "a.py").write_text("edited = True")
    assert commit_of(tmp_path) == f"{commit}.modified"
    monkeypatch.setenv("PATH", "")
    assert commit_of(tmp_path) == ""


@pytest.mark.parametrize("profile", shipped_profiles())
def test_overrides_alone_make_any_profile(profile):
    settings = load_settings(profile, ["link.frequency=915e6", "air.a.adc_bits=off"])
    assert to_tables(load_settings("ideal", to_overrides(settings))) == to_tables(settings)


def test_a_users_file_is_spelled_out_and_a_key_is_only_named(tmp_path):
    (tmp_path / "air.key_secret").write_text("the secret")
    (path := tmp_path / "mine.toml").write_text('[security]\nsecret_key = "air.key_secret"\n')
    overrides, parts = ["air.doppler_hz=0.01 kHz"], {"policy": "mine:Mine"}
    assert provenance(load_settings(path, overrides), str(path), overrides, 7, parts) == {
        "release": release(),
        "profile": "mine.toml",
        "overrides": overrides,
        "seed": 7,
        "parts": parts,
        "settings": ["air.doppler_hz=10", f"security.secret_key={tmp_path}/air.key_secret"],
    }
    assert provenance(load_settings("indoor"), "indoor")["settings"] is None

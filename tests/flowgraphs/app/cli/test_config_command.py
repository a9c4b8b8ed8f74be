import json

import pytest

from dstc.flowgraphs.app.cli import run_command
from dstc.flowgraphs.settings import load_settings, shipped_profiles
from support.command import settings

OVERRIDES = ["link.modulation=16-QAM", "tap.a=ipc://tap", "security.secret_key=cl\u00e9"]


@pytest.fixture
def printed(capsys):
    def run(*arguments):
        assert run_command(["config", *arguments]) == 0
        return capsys.readouterr().out

    return run


@pytest.mark.parametrize("profile", shipped_profiles())
def test_the_output_loads_back_the_same_from_another_folder(profile, printed, tmp_path):
    saved = tmp_path / "saved.toml"
    saved.write_text(printed("--config", profile, *settings(*OVERRIDES)), encoding="utf-8")
    assert load_settings(str(saved)) == load_settings(profile, OVERRIDES)


def test_json_has_key_paths_relative_to_the_profile_that_gives_them(printed, tmp_path):
    (tmp_path / "site").mkdir()
    (tmp_path / "site/base.toml").write_text('[security]\nserver_key = "air.key"')
    host = tmp_path / "host.toml"
    host.write_text('extends = "site/base.toml"\n[security]\nsecret_key = "a.key_secret"')
    tables = json.loads(printed("--config", str(host), "--json"))
    assert tables["security"] == {
        "secret_key": f"{tmp_path}/a.key_secret",
        "server_key": f"{tmp_path}/site/air.key",
        "allowed_clients": None,
        "insecure": False,
    }
    assert tables["tap"] == {"relay": None, "relay_antennas": None, "a": None, "b": None}


def test_the_shipped_profiles_are_listed(printed):
    names = printed("--list").split()
    assert {"loopback", "ideal"} < set(names)
    assert json.loads(printed("--list", "--json")) == names

import stat

import pytest

from dstc.blocks.transport._keys import read_key_pair, read_public_key
from dstc.flowgraphs.app.cli import run_command


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_each_name_gets_its_own_pair_with_a_private_secret(tmp_path, capsys):
    out = tmp_path / "keys"
    assert run_command(["keygen", "air", "a.lab", "--out", str(out)]) == 0
    assert "allowed_clients" in capsys.readouterr().out
    assert len(contents(out)) == 4
    for name in ("air", "a.lab"):
        secret = out / f"{name}.key_secret"
        assert stat.S_IMODE(secret.stat().st_mode) == 0o600
        assert read_key_pair(secret).public == read_public_key(out / f"{name}.key")
    assert read_public_key(out / "air.key") != read_public_key(out / "a.lab.key")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["new", "old"], "old.key_secret exists"),
        (["new", "new"], "twice"),
        (["new", "sub/x"], "cannot name a key"),
        (["new", "--out", "old.key_secret"], "another folder"),
    ],
)
def test_a_failure_changes_nothing(arguments, cause, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "old.key_secret").write_bytes(b"precious")
    assert run_command(["keygen", *arguments]) == 2
    assert cause in capsys.readouterr().err
    assert contents(tmp_path) == {"old.key_secret": b"precious"}

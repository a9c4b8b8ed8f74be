"""Ctrl-C in ``dstc design search``."""

import json
import signal

from rich.progress import Progress

from dstc.flowgraphs.app.cli import run_command


def test_ctrl_c_keeps_the_best_code_so_far(tmp_path, monkeypatch, capsys):
    shares = []

    def update(self, task, completed):
        shares.append(completed)
        if len(shares) == 50:
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr(Progress, "update", update)
    out = tmp_path / "code.json"
    assert run_command(["design", "search", "--json", "--out", str(out)]) == 130
    printed = json.loads(capsys.readouterr().out)
    assert len(shares) == 50
    assert printed["min_determinant"] > 0
    assert printed["code"] == json.loads(out.read_text())
    assert "interrupted" in out.read_text()

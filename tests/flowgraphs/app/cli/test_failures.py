"""How failures become messages and exit statuses."""

import pytest

from dstc.flowgraphs import settings
from dstc.flowgraphs.app.cli import run_command


@pytest.mark.parametrize(
    ("error", "status", "message"),
    [
        (EOFError("Ran out of input"), 1, "dstc: internal error: EOFError('Ran out of input')"),
        (KeyError("x"), 1, "dstc: internal error: KeyError('x')"),
        (MemoryError(), 1, "dstc: out of memory"),
        (KeyboardInterrupt(), 130, "dstc: interrupted"),
    ],
)
def test_only_ctrl_c_is_called_an_interruption(monkeypatch, capsys, error, status, message):
    def fail(*_):
        raise error

    monkeypatch.setattr(settings, "load_settings", fail)
    assert run_command(["config"]) == status
    assert capsys.readouterr().err.splitlines()[-1].startswith(message)

"""``--decoder``: a user's own detector."""

import sys

import numpy as np
import pytest

from dstc.blocks import Constellation, SpaceTimeCode
from dstc.blocks.base import InputError, RunError
from dstc.flowgraphs.settings import load_decoder
from support.command import assert_clear_error, dstc, dstc_json

_MODULE = """
from dstc.blocks import RelayDecoder

class Chatty(RelayDecoder):
    def xor_llrs(self, *arguments):
        print("called")
        return super().xor_llrs(*arguments)

class Raises(RelayDecoder):
    def xor_llrs(self, *arguments):
        raise EOFError("oops")

class Flat(RelayDecoder):
    def xor_llrs(self, *arguments):
        return super().xor_llrs(*arguments).ravel()

class NoArguments: ...

class NoMethods:
    def __init__(self, code): ...

class Untidy(Chatty):
    def __init__(self, code):
        import atexit
        super().__init__(code)
        globals().setdefault("never_closed", open("log", "a")).write("made")
        atexit.register(print, "leaving")
"""


@pytest.fixture(autouse=True)
def working_folder(tmp_path, monkeypatch):
    (tmp_path / "own_detector.py").write_text(_MODULE)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))


@pytest.mark.parametrize(
    ("name", "kind", "cause"),
    [
        ("own_detector.py:Flat", InputError, "is not MODULE:CLASS"),
        ("absent:Flat", InputError, "No module named 'absent'"),
        ("own_detector:Absent", InputError, "no attribute 'Absent'"),
        ("own_detector:NoArguments", InputError, "failed to start"),
        ("own_detector:NoMethods", InputError, "no method xor_llrs"),
        ("own_detector:Raises", RunError, r"EOFError: oops \(.*own_detector.py, line 11"),
        ("own_detector:Flat", RunError, r"shape \(12,\).*\(3, 4\)"),
    ],
)
def test_a_faulty_class_is_named(name, kind, cause):
    code = SpaceTimeCode.named("dstc2", Constellation.named("qpsk"))
    with pytest.raises(kind, match=f"--decoder {name} .*{cause}"):
        load_decoder(name)(code).xor_llrs(np.ones((3, 2)), 1, 1j, 1.0)


def test_the_relay_of_a_loopback_and_its_replay_use_the_class(tmp_path):
    done = dstc("loopback", "--cycles", 3, "--decoder", "own_detector:Untidy", "--record", ".")
    assert done.returncode == 0
    assert done.stderr.count("called") >= 3
    assert "leaving" in done.stderr
    assert "made" in (tmp_path / "log").read_text()
    done = dstc("replay", "relay.sigmf-meta", "--decoder", "own_detector:Flat")
    assert_clear_error(done, 1, "own_detector:Flat")


def test_a_sweep_gives_the_class_the_same_channels_and_remembers_it():
    sweep = ("sweep", "--cycles", 5, "--snr", 8, "--workers", 1)
    own = dstc_json(*sweep, "--decoder", "own_detector:Chatty", "--resume", "state")
    assert own == dstc_json(*sweep, "--decoder", "dstc.blocks:RelayDecoder")
    assert_clear_error(dstc(*sweep, "--resume", "state"), 2, "its decoder is own_detector:Chatty")

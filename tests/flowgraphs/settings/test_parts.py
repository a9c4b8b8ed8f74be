"""Parts that a command names: ``--use`` and ``--decoder``."""

import json
import pickle
import sys

import pytest

from dstc.blocks.base import InputError, RunError
from dstc.flowgraphs.settings import Parts, parse_parts
from support.arrivals import decode, link_of
from support.command import assert_clear_error, dstc, dstc_json
from support.link import frame_format

_MODULE = """
from dstc.blocks import ChannelEstimator, RatePolicy, RelayDecoder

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

class Estimator(ChannelEstimator):
    def estimate(self, grid, stations):
        print("estimating", *stations)
        return super().estimate(grid, stations)

class Policy(RatePolicy):
    def choose(self, situation):
        print("choosing")
        return super().choose(situation)

class Channel:
    def __init__(self, sender, listener, sample_rate, rng): ...

    def __call__(self, burst, time):
        print("carrying")
        return burst
"""
NAMING = "parts", "command"  # the keys of a row that name its parts
ALL = [
    *(
        "--use",
        "estimator=own_detector:Estimator",
        "--use",
        "node_estimator=own_detector:Estimator",
    ),
    *("--use", "policy=own_detector:Policy", "--use", "channel=own_detector:Channel"),
]


def load_decoder(name):
    return Parts({"detector": name})["detector"]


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
        ("own_detector:Flat", RunError, r"shape \(15552,\).*\(3888, 4\)"),
    ],
)
def test_a_faulty_class_is_named(name, kind, cause):
    with pytest.raises(kind, match=f"detector {name} .*{cause}"):
        decode(frame_format(), {"a": 9, "b": 9}, load_decoder(name))


def test_a_named_class_gets_priors_and_can_be_sent_to_a_worker():
    decoder = pickle.loads(pickle.dumps(load_decoder("dstc.blocks:SoftDetector")))
    link = link_of("dstc1", "qpsk", "2/3")
    assert decode(link, {"a": 8.6, "b": 8.6}, decoder, (1, 0.8 + 0.6j))[1].iterations > 1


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
    built_in = dstc_json(*sweep, "--decoder", "dstc.blocks:RelayDecoder")
    assert without(own, *NAMING) == without(built_in, *NAMING)
    assert_clear_error(dstc(*sweep, "--resume", "state"), 2, "its decoder is own_detector:Chatty")


def without(document, *keys):
    if isinstance(document, list):
        return [without(each, *keys) for each in document]
    if not isinstance(document, dict):
        return document
    return {key: without(value, *keys) for key, value in document.items() if key not in keys}


def test_four_processes_and_their_replays_run_the_parts_that_pass_their_calls_on():
    loopback = "loopback", "--config", "fastest", "--cycles", 10, "--json"
    done = dstc(*loopback, *ALL, "--record", ".")
    for line in ("estimating a b", "estimating relay", "choosing", "carrying"):
        assert done.stderr.count(line) >= 10
    reports = [json.loads(each.stdout) for each in (done, dstc(*loopback))]
    assert len({str(without(it, "cpu_seconds", "wall_seconds", "parts")) for it in reports}) == 1
    for station, part in (("relay", "estimator"), ("a", "node_estimator")):
        done = dstc("replay", f"{station}.sigmf-meta", "--use", f"{part}=own_detector:Estimator")
        assert done.stderr.count("estimating") >= 10
        assert "the packets are the live run's" in done.stdout
    done = dstc("replay", "a.sigmf-meta", "--use", "estimator=own_detector:Estimator")
    assert "station a runs no estimator" in done.stderr


def test_a_sweep_gives_all_parts_the_same_channels():
    sweep = "sweep", "--cycles", 5, "--snr", 8, "--workers", 1
    assert without(dstc_json(*sweep, *ALL), *NAMING) == without(dstc_json(*sweep), *NAMING)


@pytest.mark.parametrize(
    ("uses", "decoder", "cause"),
    [
        (["mine:Mine"], None, "is not PART=MODULE:CLASS"),
        (["decoder=mine:Mine"], None, "not one of the parts; use detector, estimator"),
        (["detector=mine:One"], "mine:Two", "given twice"),
        (["channel=mine:Mine"], None, "runs no channel; give .* to dstc air"),
    ],
)
def test_a_wrong_use_is_refused(uses, decoder, cause):
    with pytest.raises(InputError, match=cause):
        parse_parts(uses, decoder, ["detector"])


@pytest.mark.parametrize(("command", "part"), [("relay", "policy"), ("node a", "node_estimator")])
def test_a_part_that_cannot_start_fails_before_a_radio_is_sought(command, part):
    done = dstc(*command.split(), "--use", f"{part}=own_detector:Channel")
    assert done.returncode == 2
    assert f"the {part} own_detector:Channel failed to start" in done.stderr

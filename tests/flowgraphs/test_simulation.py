"""`Simulation` as a Python object: its seeds, its copies and its arguments."""

import copy
import pickle

import numpy as np
import pytest

from dstc.flowgraphs import Simulation, load_settings

NOISY = load_settings("loopback", ["air.snr_db=9"])


def outcome(link):
    tally = link.count(3)
    assert tally.relay_bits.errors > 0
    return tally.relay_bits, tally.received, tally.bytes_by_cycle


def first_samples(seed):
    _, step = next(Simulation(NOISY, seed).steps(1))
    return step.capture.samples.tobytes()


@pytest.mark.parametrize("profile", ["loopback", "fastest"])
@pytest.mark.parametrize("cycles", [0, 15])
def test_a_copy_carries_on_as_the_original_does(profile, cycles):
    link = Simulation(load_settings(profile, ["air.snr_db=9"]), seed=2)
    link.run(cycles)
    links = [link, copy.deepcopy(link), pickle.loads(pickle.dumps(link))]
    for each in links:
        each.run(20 - cycles)
    original, *copies = map(outcome, links)
    assert copies == [original] * 2


def test_a_tally_can_be_sent_back_from_another_process():
    link = Simulation("ideal")
    link.run(20)
    assert pickle.loads(pickle.dumps(link.count(2))).received == {"a": 2, "b": 2}


@pytest.mark.parametrize(
    "make", [int, np.int64, lambda n: [n, 1], np.random.SeedSequence, np.random.default_rng]
)
def test_equal_seeds_give_equal_runs(make):
    assert first_samples(make(1)) == first_samples(make(1)) != first_samples(make(2))


@pytest.mark.parametrize("seed", [None, np.random.default_rng(1)])
def test_no_seed_or_a_shared_generator_gives_a_new_run_each_time(seed):
    assert first_samples(seed) != first_samples(seed)


@pytest.mark.parametrize(
    ("name", "call"),
    [
        ("settings", lambda: Simulation({"link": {}})),
        ("seed", lambda: Simulation(NOISY, "one")),
        ("seed", lambda: Simulation(NOISY, -1)),
        ("decoder", lambda: Simulation(NOISY, decoder=3)),
        ("alternate", lambda: Simulation(NOISY, alternate=[1, 2])),
        ("cycles", lambda: Simulation(NOISY).steps("10")),
        ("cycles", lambda: Simulation(NOISY).count(2.5)),
        ("tally", lambda: Simulation(NOISY).run(1, {})),
        ("name", lambda: Simulation(NOISY).start("c")),
    ],
)
def test_a_wrong_argument_is_named(name, call):
    with pytest.raises(ValueError, match=name):
        call()


def test_names_will_do_for_settings_and_schemes():
    link = Simulation("ideal", alternate="dstc2, xor")
    link.run(20)
    assert {mode.scheme for mode in link.count(40).modes.values()} == {"dstc2", "xor"}


@pytest.mark.parametrize(("profile", "other"), [("fastest", "indoor"), ("loopback", "urban")])
def test_the_relay_may_restart_at_any_moment_and_on_any_waveform(profile, other):
    link = Simulation(profile, 3)
    for restart in range(6):
        link.run(22 + restart / 7)
        link.start("relay", None if restart % 2 else other)
    link.run(30)
    assert link.joined

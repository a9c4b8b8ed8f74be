import copy
import pickle
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from dstc import hw_configs
from dstc.blocks.base import STATIONS, InputError, RunError
from dstc.blocks.channel import AirModel, Antenna, FrontEnd, MeasuredChannels, Medium, NodePath
from dstc.blocks.channel._own_channel import MOST_ADDED
from dstc.blocks.channel._truth import true_response
from dstc.flowgraphs.settings import load_settings
from support.medium import at, exchange, mismatch_db, tone

PROFILES = sorted(path.stem for path in Path(hw_configs.__file__).parent.glob("*.toml"))
HARSH = load_settings("harsh", ["link.relay_antennas=2", "air.direct_gain_db=-10"]).air_model()


class Unchanged:
    def __init__(self, sender, listener, sample_rate, rng):
        self.rng = rng

    def __call__(self, burst, time):
        self.rng.random()
        return burst


class NoisyTail(Unchanged):
    def __call__(self, burst, time):
        return np.pad(burst, (0, 6000)) + 0.05 * self.rng.normal(size=burst.size + 6000)


def doing(change):
    class Mine(Unchanged):
        def __call__(self, burst, time):
            return change(burst)

    return Mine


def spy(made, calls):
    def make(sender, listener, sample_rate, rng):
        def call(burst, time):
            calls.append((listener, burst.copy(), time))
            burst[:] = 0
            return burst

        made.append((sender, listener, sample_rate, rng.random()))
        return call

    return make


@pytest.mark.parametrize("profile", PROFILES)
@pytest.mark.parametrize(
    "overrides", [[], ["link.relay_antennas=2", "air.direct_gain_db=-9", "air.reciprocal=true"]]
)
def test_a_channel_that_returns_its_input_changes_no_sample(profile, overrides):
    model = load_settings(profile, overrides).air_model()
    assert np.array_equal(exchange(model, 1, 6000, channel=Unchanged), exchange(model, 1, 6000))


def test_each_path_has_one_channel_and_an_rng_that_follows_from_the_seed():
    def made(seed=1, **settings):
        Medium(AirModel(2e6, **settings), seed, spy(found := [], []))
        return set(found) if len(set(found)) == len(found) else None

    usual = made()
    assert {each[:3] for each in usual} == {
        (*ends, 2e6) for node in "ab" for ends in ((node, "relay"), ("relay", node))
    }
    assert len({each[3] for each in usual | made(seed=2)}) == 8
    leaky = {"a": FrontEnd(leakage_db=-20)}
    assert made(relay_antennas=[Antenna()] * 2, front_ends=leaky, reciprocal=True) == usual
    assert {each[:2] for each in made(direct_gain_db=0) - usual} == {("a", "b"), ("b", "a")}


def test_each_channel_gets_its_own_copy_of_what_left_the_amplifier():
    model = AirModel(front_ends={"relay": FrontEnd(tx_gain_db=-20)})
    Medium(model, 1, spy([], calls := [])).transmit("relay", 0, burst := tone(0.1, 100))
    assert [listener for listener, *_ in calls] == ["a", "b"]
    for _, given, _ in calls:
        assert given.dtype == np.complex64
        assert given == pytest.approx(burst / 10)


def test_the_time_is_global_and_survives_a_restart():
    medium = Medium(AirModel(paths={"a": NodePath(ppm=20)}), 1, spy([], calls := []))
    for when in (1_000_000, 2_000_000):
        medium.transmit("a", round(medium.to_local("a", when)), tone(0, 10))
        medium.restart("a")
    assert [(type(time), time) for *_, time in calls] == [(int, 1_000_000), (int, 2_000_000)]


def test_lengthened_bursts_overlap_and_add_at_both_antennas():
    def heard(channel, bursts):
        far = {"a": NodePath(delay_us=3)}  # so that no ringing ahead of a burst is cut off
        model = AirModel(delay_spread_us=0.3, paths=far, relay_antennas=[Antenna()] * 2)
        medium = Medium(model, 1, channel)
        for slot, burst in enumerate(bursts):
            medium.transmit("a", at(medium, "a", 100) + 500 * slot, burst)
        return medium.receive("relay", at(medium, "relay", 0), 2000)

    bursts, echo = [tone(0.1, 500), tone(-0.2, 500)], np.r_[1, np.zeros(699), 0.5j]
    expected = heard(None, [np.convolve(np.concatenate(bursts), echo)])
    assert mismatch_db(heard(doing(partial(np.convolve, echo)), bursts), expected) < -100


def test_added_zeros_neither_deafen_the_sender_nor_move_a_measured_phase():
    flat = dict.fromkeys("ab", np.ones(52))
    model = AirModel(
        snr_db=20,
        measured=MeasuredChannels.from_responses(flat, {}, [0], 5e6),
        front_ends=dict.fromkeys(STATIONS, FrontEnd(phase_noise_hz=500)),
    )
    padded = exchange(model, 1, 6000, channel=doing(lambda burst: np.pad(burst, (0, 3000))))
    assert np.array_equal(padded, exchange(model, 1, 6000))


@pytest.mark.parametrize("model", [HARSH, AirModel(fading="rayleigh", reciprocal=True)])
def test_only_the_seed_and_the_bursts_decide_what_is_heard(model):
    whole = exchange(model, 1, 18_000, channel=NoisyTail)
    assert np.array_equal(exchange(model, 1, 1000, STATIONS[::-1], channel=NoisyTail), whole)
    assert np.array_equal(exchange(model, 1, 137, channel=NoisyTail), whole)
    assert mismatch_db(exchange(model, 1, 18_000), whole) > -20


def test_a_long_uplink_keeps_its_reciprocal_fade_while_downlinks_pass():
    def tail(forgetting):
        medium = Medium(AirModel(fading="rayleigh", reciprocal=True), 1, NoisyTail)
        medium.transmit("a", at(medium, "a", 500), tone(0, 100))
        for when in range(0, 5000, 1000):
            medium.transmit("relay", at(medium, "relay", when), tone(0, 100))
        if forgetting:
            medium.forget_before(5000)
        return medium.receive("relay", at(medium, "relay", 5000), 100)

    assert tail(False).all()
    assert np.array_equal(tail(True), tail(False))


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda it: pickle.loads(pickle.dumps(it))])
def test_a_copy_goes_on_as_the_medium_does(clone):
    def go_on(medium, when):
        medium.transmit("a", at(medium, "a", when), tone(0.1, 1000))
        return medium.receive("relay", at(medium, "relay", when), 2000)

    medium = Medium(HARSH, 1, lambda *arguments: NoisyTail(*arguments))
    go_on(medium, 0)
    other = clone(medium)
    assert np.array_equal(go_on(other, 2000), go_on(medium, 2000))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda burst: None, "None"),
        (lambda burst: 1j, r"the shape \(\)"),
        (lambda burst: [burst, burst], r"the shape \(2, 100\)"),
        (lambda burst: (burst, 5), "a tuple that makes no array"),
        (lambda burst: burst != 0, "an array of bool"),
        (lambda burst: burst[:-1], "99 samples for a burst of 100"),
        (lambda burst: np.pad(burst, (0, MOST_ADDED + 1)), f"{MOST_ADDED + 101} samples"),
        (lambda burst: np.r_[burst, np.nan], "NaN or infinity"),
        (lambda burst: np.r_[burst, complex(0, np.inf)], "NaN or infinity"),
        (lambda burst: np.full(100, 1e300), r"a sample as large as 1e\+300"),
    ],
)
def test_a_bad_result_names_the_channel(change, words):
    with pytest.raises(RunError, match=f"^the channel Mine returned {words}.*; return ") as caught:
        Medium(channel=partial(doing(change))).transmit("a", 0, tone(0, 100))
    assert isinstance(pickle.loads(pickle.dumps(caught.value)), ValueError)


@pytest.mark.parametrize("change", [list, np.real, np.complex128, lambda burst: burst[::-1]])
def test_any_row_of_numbers_will_do(change):
    medium = Medium(channel=doing(change))
    medium.transmit("a", at(medium, "a", 0), np.ones(200))
    assert abs(medium.receive("relay", at(medium, "relay", 100), 1)) == pytest.approx(1, abs=0.01)


def test_a_burst_that_a_channel_fails_on_is_not_sent_on_any_path():
    results = iter([np.ones(100), None])
    medium = Medium(AirModel(snr_db=60), 1, doing(lambda burst: next(results, burst)))
    with pytest.raises(RunError):
        medium.transmit("relay", start := at(medium, "relay", 0), np.ones(100))
    assert abs(medium.receive("a", at(medium, "a", 0), 100)).max() < 0.01
    assert medium.receive("relay", start, 100).all()


def test_what_is_no_channel_is_refused_at_once():
    for wrong in "module:Mine", Unchanged("a", "relay", 5e6, None), lambda burst: burst:
        with pytest.raises(InputError, match=r"channel .*\(sender, listener, sample_rate, rng\)"):
            Medium(channel=wrong)
    with pytest.raises(TypeError, match="len"):  # its own mistake keeps its traceback
        Medium(channel=lambda *_: len(1))
    with pytest.raises(RunError, match="returned an object that cannot be called"):
        Medium(channel=lambda *_: None)


def test_the_true_response_is_refused_only_where_a_burst_was_changed():
    def only_to_a(sender, listener, sample_rate, rng):
        return lambda burst, time: -burst if listener == "a" else burst

    medium = Medium(HARSH, 1, only_to_a)
    medium.transmit("relay", 0, tone(0, 100))
    asked = "relay", "b", 0, 0, 0.1
    assert np.array_equal(true_response(medium, *asked), true_response(Medium(HARSH, 1), *asked))
    with pytest.raises(RunError, match="only_to_a changes the bursts from relay to a"):
        true_response(medium, "relay", "a", 0, 0, 0.1)

"""Estimators and policies of a user's own, in a running link."""

import copy
import dataclasses
import pickle
import runpy
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from dstc.blocks import (
    ChannelEstimator,
    Choice,
    MaxLogDetector,
    Rate,
    RatePolicy,
    RelayDecoder,
    TunedDetector,
    UplinkReceiver,
    UplinkTransmitter,
)
from dstc.blocks.base import InputError, RunError
from dstc.blocks.link import CODED_RATES
from dstc.blocks.link._choice import mode_of
from dstc.blocks.link._rate_control import _packet_sizes
from dstc.flowgraphs import Simulation, load_settings
from support.link import Link, frame_format

EXAMPLES = Path(__file__).parents[2] / "examples"
LeastSquares = runpy.run_path(str(EXAMPLES / "own_estimator.py"))["LeastSquares"]
Thresholds = runpy.run_path(str(EXAMPLES / "own_policy.py"))["Thresholds"]
QPSK = Rate("qpsk", "1/2")


class SameDetector(TunedDetector): ...


class SameEstimator(ChannelEstimator):
    def estimate(self, grid, stations):
        return super().estimate(grid, stations)


class SamePolicy(RatePolicy):
    def choose(self, situation):
        return super().choose(situation)


class SameChannel:
    def __init__(self, sender, listener, sample_rate, rng): ...

    def __call__(self, burst, time):
        return burst


SAME = {
    "detector": SameDetector,
    "estimator": SameEstimator,
    "node_estimator": SameEstimator,
    "policy": SamePolicy,
    "channel": SameChannel,
}


def samples_of(link, cycles):
    return [step.capture.samples.tobytes() for _, step in link.steps(cycles)]


@pytest.mark.parametrize(
    ("profile", "overrides"),
    [
        ("loopback", ["air.snr_db=9"]),
        ("fastest", ["air.snr_db=12", "link.scheme=routing"]),
        ("indoor", ["link.relay_antennas=2"]),
        ("vehicular", ["link.scheme=tdma", "air.b.gain_db=-10"]),
    ],
)
def test_parts_that_pass_their_calls_on_change_no_sample(profile, overrides):
    own, plain = (Link(*overrides, profile=profile, parts=parts) for parts in (SAME, None))
    assert samples_of(own, 18) == samples_of(plain, 18)
    assert own.joined


@pytest.mark.parametrize("copier", [copy.deepcopy, lambda it: pickle.loads(pickle.dumps(it))])
def test_a_copy_of_a_link_with_parts_carries_on_identically(copier):
    link = Link("link.rate=auto", parts=SAME)
    link.run(12)
    assert samples_of(copier(link), 4) == samples_of(link, 4)


def test_relay_decoder_is_the_tuned_receiver_only_as_decoder():
    def most_iterations(**options):
        link = Link("air.snr_db=9", "link.fec=2/3", profile="loopback", **options)
        return max(it.uplink.decision.iterations for name, it in link.steps(25) if name == "relay")

    assert most_iterations(decoder=RelayDecoder) > 1
    assert most_iterations(parts={"detector": RelayDecoder}) == 0
    assert most_iterations(parts={"detector": MaxLogDetector}) == 0


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"parts": {"equaliser": SameEstimator}}, "'equaliser' is not one of the parts"),
        ({"parts": {"policy": SamePolicy()}}, r"parts\['policy'\] is .* give a class"),
        ({"parts": {"policy": object}}, "the policy object has no method choose"),
        ({"parts": {"estimator": SamePolicy}}, "the estimator SamePolicy failed to start"),
        ({"parts": SAME, "decoder": SameDetector}, "both give a detector"),
    ],
)
def test_wrong_parts_are_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        Simulation("ideal", **options)


@pytest.mark.parametrize("profile", ["loopback", "indoor", "urban", "vehicular"])
@pytest.mark.parametrize("antennas", [1, 2])
def test_gains_and_noise_are_enough_on_every_waveform(profile, antennas):
    steady = "link.rate=fixed", "air.doppler_hz=0", "air.b.delay_us=3", "air.b.ppm=20"
    parts = dict.fromkeys(["estimator", "node_estimator"], LeastSquares)
    link = Link(*steady, f"link.relay_antennas={antennas}", profile=profile, parts=parts)
    assert link.measure(6, settle=10).received == {"a": 6, "b": 6}


class FromTraining(ChannelEstimator):
    """It says nothing of how the phase turns, from which the nodes learn their frequency."""

    def estimate(self, grid, stations):
        used = self.frame.numerology.used_carriers
        matched = {it: grid[:, :used] * self.pilots(grid, it).conj() for it in stations}
        return {station: values[:4].mean(axis=0) for station, values in matched.items()}, 0.01


def test_timing_and_ranging_need_nothing_of_an_estimator():
    parts = dict.fromkeys(["estimator", "node_estimator"], FromTraining)
    link = Link("air.b.delay_us=4", "air.b.ppm=20", "air.snr_db=30", parts=parts)
    link.run(40)
    assert link.stations["b"].advance == pytest.approx(40, abs=1)
    assert link.stations["b"].tracker.clock.drift == pytest.approx(20e-6, abs=1e-8)


def test_an_absent_node_is_not_heard_in_the_noise_of_an_estimate():
    link = Link("air.snr_db=15", parts={"estimator": FromTraining})
    link.stop("b")
    heard = {node for name, it in link.steps(40) if name == "relay" for node in it.uplink.paths}
    assert heard == {"a"}


def test_the_detector_gets_the_gains_over_the_noise():
    class Constant(ChannelEstimator):
        def estimate(self, grid, stations):
            return {"a": 2, "b": 1j}, 0.04

    frame = frame_format()
    burst = UplinkTransmitter(frame, "a").burst(None)[frame.pad :]
    path = UplinkReceiver(frame, estimator=Constant).receive(2 * burst).paths["a"]
    assert path.h == pytest.approx(10, rel=1e-3)
    assert path.snr_db == pytest.approx(20)


def spoiled(reception, **changes):
    return reception._replace(
        paths={name: path._replace(**changes) for name, path in reception.paths.items()}
    )


@pytest.mark.parametrize("part", ["estimator", "node_estimator"])
@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda it: None, r"returned None; return \(gains, noise_var\)"),
        (lambda it: ({}, 1.0), "returned nothing for"),
        (lambda it: (dict.fromkeys(it.paths, np.ones(64)), 1), r"gains for \w+ of shape \(64,\)"),
        (lambda it: (dict.fromkeys(it.paths, np.nan), 1), "gains for .* with NaN"),
        (lambda it: (dict.fromkeys(it.paths, "x"), 1), "of dtype"),
        (lambda it: (dict.fromkeys(it.paths, 1), -1), "a negative noise power"),
        (lambda it: (dict.fromkeys(it.paths, 1), 1j), "a noise power of dtype complex"),
        (lambda it: it._replace(y=it.y[1:]), "y of shape"),
        (lambda it: spoiled(it, h=np.ones(3)), r"h of \w+ of shape \(3,\)"),
        (lambda it: spoiled(it, delay=np.nan), "delay of .* with NaN"),
        (lambda it: 1 / 0, r"failed in estimate: ZeroDivisionError.*test_own_parts.py, line"),
    ],
)
def test_a_faulty_estimator_is_named(part, change, cause):
    class Faulty(ChannelEstimator):
        def estimate(self, grid, stations):
            return change(super().estimate(grid, stations))

    with pytest.raises(RunError, match=f"the {part} Faulty .*{cause}"):
        Link(parts={part: Faulty}).run(20)


class Always:
    def __init__(self, choice):
        self.choose = lambda situation: choice


@pytest.mark.parametrize(
    ("choice", "reason"),
    [
        (None, "no Choice"),
        (Choice("alamouti", QPSK, QPSK), "scheme is unknown"),
        (Choice("xor", Rate("qpsk", "7/8"), QPSK), "uplink is no rate"),
        (Choice("xor", QPSK, np.ones(2)), "downlink is no rate"),
        (Choice("xor", QPSK, QPSK, ("c",)), "names of nodes"),
        (Choice("routing", QPSK, QPSK), "only one node sends"),
        (Choice("dstc2", Rate("256qam", "1/2"), QPSK), "sends alone"),
        (Choice("dstc2", QPSK, QPSK, uplink_b=Rate("bpsk", "1/2")), "have one rate"),
        (Choice("custom", QPSK, QPSK), "no code file"),
        (Choice("tdma", Rate("256qam", "none"), Rate("bpsk", "1/2")), "too little of the cycle"),
    ],
)
def test_a_choice_that_cannot_be_sent_is_refused_with_its_reason(choice, reason):
    link = Link("link.rate=auto", parts={"policy": partial(Always, choice)})
    with pytest.raises(RunError, match=f"(?s)the policy Always chose .*cannot be sent: .*{reason}"):
        link.run(1)


def test_a_link_with_one_mode_allows_no_other():
    link = Link(parts={"policy": partial(Always, Choice("tdma", QPSK, QPSK))})
    with pytest.raises(RunError, match=r"one fixed mode; set link\.rate to auto"):
        link.run(1)


@pytest.mark.parametrize(
    "choice",
    [
        Choice("tdma", ("16qam", "none"), QPSK, ["b", "a"], Rate("bpsk", "2/3")),
        Choice("routing", QPSK, Rate("256qam", "3/4"), ("b",)),
        Choice("dstc1", Rate("8psk", "1/2"), QPSK),
    ],
)
def test_the_nodes_send_what_the_policy_chooses(choice):
    tally = Link("link.rate=auto", parts={"policy": partial(Always, choice)}).measure(5)
    assert {(it.scheme, it.uplink, it.downlink) for it in tally.modes} == {choice[:3]}
    assert tally.received == {"a": 5, "b": 5 * ("a" in choice.senders)}


def test_a_policy_may_leave_the_air_idle():
    link = Link("link.rate=auto", parts={"policy": partial(Always, Choice("xor", QPSK, QPSK, ()))})
    assert link.measure(5).received == {"a": 0, "b": 0}
    assert link.joined


def test_a_policy_sees_what_the_relay_knows():
    seen = []

    class Watching(RatePolicy):
        def choose(self, situation):
            seen.append((situation, situation.downlink_chances("a"), situation.cpu_shares("tdma")))
            return super().choose(dataclasses.replace(situation, schemes=("tdma",)))

    link = Link("link.rate=auto", "air.snr_db=15", "air.b.gain_db=-6", parts={"policy": Watching})
    link.traffic["b"].enabled = False
    link.run(40)
    (first, *_), (last, chances, shares) = seen[0], seen[-1]
    assert (first.joined, first.uplinks, last.joined) == ((), {}, ("a", "b"))
    assert last.backlogged == {"a": True, "b": False}
    for qualities in (last.uplinks, last.downlinks):
        assert qualities["a"].latest_db == pytest.approx(15, abs=1.5)
        assert np.median(qualities["b"].forecast_db) == pytest.approx(9, abs=1.5)
    assert chances[0] > 0.99 > 0.01 > chances[-1]
    assert shares.tolist() == [1] * len(last.rates)
    outcomes = [outcome for situation, *_ in seen for outcome in situation.outcomes]
    assert {(it.hop, it.node) for it in outcomes} == {("uplink", "a"), ("downlink", "b")}
    assert {it.mode.scheme for it in outcomes} == {"tdma"}
    assert len({it[:3] for it in outcomes}) == len(outcomes)


@pytest.mark.parametrize("fft_size", [64, 128, 256, 512])
@pytest.mark.parametrize("symbols", [324, 1296])
@pytest.mark.parametrize("scheme", ["dstc2", "tdma"])
def test_the_built_in_policy_considers_only_what_can_be_sent(fft_size, symbols, scheme):
    link = load_settings("fastest", [f"link.fft_size={fft_size}", f"link.cycle_symbols={symbols}"])
    frame, apart = link.link.frame_format(), scheme == "tdma"
    sizes = _packet_sizes(frame.cycle, scheme, ("a", "b"), apart)
    for a in range(len(CODED_RATES) - 4 * (not apart)):
        possible = np.argwhere(sizes[a] > 0)
        b, down = min(possible, key=lambda place: sizes[a][tuple(place)])  # the shortest uplink
        rate_b = CODED_RATES[b] if apart else None
        choice = Choice(scheme, CODED_RATES[a], CODED_RATES[down], uplink_b=rate_b)
        assert mode_of(choice, frame).packet_bytes > 0


@pytest.mark.parametrize("scheme", ["searched", "tdma", "routing"])
def test_the_threshold_policy_carries_most_of_what_the_built_in_one_does(scheme):
    own, built_in = (
        Link(f"link.scheme={scheme}", "air.snr_db=15", profile="fastest", parts={"policy": policy})
        .measure(20)
        .goodput_bps
        for policy in (Thresholds, RatePolicy)
    )
    assert 0.6 < own / built_in < 1.1


@pytest.mark.parametrize("example", ["own_estimator.py", "own_policy.py"])
def test_an_example_compares_its_part_with_the_built_in_one(example, capsys):
    runpy.run_path(str(EXAMPLES / example), run_name="__main__")
    built_in, own = (
        float(line.split(": ")[1].split()[0]) for line in capsys.readouterr().out.splitlines()[-2:]
    )
    assert 0.6 < own / built_in < 1.1

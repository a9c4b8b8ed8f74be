"""A simulation's true gains and sent bits, and the estimator `perfect`."""

import copy
import pickle
import runpy
from pathlib import Path

import numpy as np
import pytest

from dstc.blocks import ChannelEstimator, LocalAir, Medium
from dstc.blocks.base import InputError
from dstc.flowgraphs import Node, Relay, Simulation, load_settings
from support.command import assert_clear_error, dstc, dstc_json

ROOT = Path(__file__).parents[2]
LeastSquares = runpy.run_path(str(ROOT / "examples" / "own_estimator.py"))["LeastSquares"]
PERFECT = {"estimator": "perfect", "node_estimator": "perfect"}
APART = ("air.a.ppm=3", "air.b.ppm=-2", "air.b.delay_us=3.33", "air.b.gain_db=-6")
ECHOES = ("air.fading=rayleigh", "air.delay_spread_us=0.2")
ROOM = f"air.trace={ROOT / 'tests' / 'stored' / 'rays-v1' / 'room.npz'}"


def running(profile, *overrides, **options):
    link = Simulation(load_settings(profile, overrides), 1, **options)
    while not link.joined:
        link.run(1)
    link.run(2 * link.settings.link.pipeline_cycles)
    return link


def bursts(link, cycles=2):
    found = [(name, burst) for name, _ in link.steps(cycles) for burst in link.truth(name)]
    assert {name for name, _ in found} == {"relay", "a", "b"}
    return found


def db(power):
    return 10 * np.log10(power)


def power(values):
    return np.mean(abs(values) ** 2)


def signal_and_rest(burst):
    signal = sum(burst.gains[sender] * burst.points[sender] for sender in burst.gains)
    return signal, burst.grid[..., : signal.shape[-1]] - signal


@pytest.mark.parametrize(
    "overrides",
    [
        APART,
        (*APART, *ECHOES, "air.a.tx_gain_db=-3", "link.scheme=tdma"),
        (*ECHOES, "air.reciprocal=true", "link.relay_antennas=2"),
        ("air.a.phase_noise_hz=0.3", "air.relay.phase_noise_hz=0.3", "air.b.drift_ppm_per_s=1"),
        ("air.multipath=epa", "air.doppler_hz=20", "link.fft_size=128"),
        (*ECHOES, "link.rate=auto", "air.b.gain_db=-10"),  # whose power control turns A down
        (ROOM, "air.trace_scaled=true"),
    ],
)
def test_the_true_gains_explain_the_grid_down_to_the_thermal_noise(overrides):
    for _, burst in bursts(running("ideal", "air.snr_db=30", *overrides, truth=True)):
        _, rest = signal_and_rest(burst)
        assert db(power(rest)) == pytest.approx(-30, abs=0.4)
        assert db(np.mean(burst.noise_var)) == pytest.approx(-30, abs=0.3)


@pytest.mark.parametrize(
    "link",
    [
        ("harsh",),
        ("harsh", "air.relay.adc_clip_db=3", "air.a.amplifier_clip_db=2"),
        ("office", "link.relay_antennas=2"),
        ("office", "link.relay_antennas=2", "link.scheme=amplify"),
        ("harsh", "link.scheme=amplify"),
        ("ideal", "air.multipath=etu", "air.doppler_hz=300", "air.snr_db=40"),  # beyond the prefix
    ],
)
def test_what_the_gains_leave_is_unrelated_to_the_signal_and_as_strong_as_stated(link):
    for _, burst in bursts(running(*link, truth=True)):
        signal, rest = signal_and_rest(burst)
        weights = 1 / burst.noise_var
        along = abs(np.sum(weights * rest * signal.conj())) ** 2 / np.sum(
            weights * abs(signal) ** 2
        )
        assert along < 0.01 * rest.size  # so no other common gain would leave 1% less
        assert db(power(rest * weights**0.5)) == pytest.approx(0, abs=1.5)


@pytest.mark.parametrize("scheme", ["dstc2", "tdma", "routing"])
@pytest.mark.parametrize("estimator", [ChannelEstimator, LeastSquares, "perfect"])
def test_the_bits_and_true_gains_explain_the_codewords(scheme, estimator):
    parts = dict.fromkeys(PERFECT, estimator)
    link = running("loopback", f"link.scheme={scheme}", "air.snr_db=20", parts=parts, truth=True)
    for _, burst in bursts(link):
        rest, code = burst.y.copy(), link.frame.in_mode(burst.mode).code
        for sender, bits in burst.bits.items():
            labels = bits.reshape(-1, 2, 2) @ [2, 1]
            points = code.constellation.points[labels]
            sent = points if sender == "relay" else code.encode(sender, labels)
            rest -= burst.true_h[sender][:, None] * sent
        assert db(power(rest / burst.scale[:, None])) == pytest.approx(-20, abs=0.6)


def test_a_node_knows_both_cascaded_channels_of_a_forwarded_uplink():
    link = running("ideal", "link.scheme=amplify", *APART, *ECHOES, parts=PERFECT, truth=True)
    for name, burst in bursts(link):
        assert burst.bits.keys() == burst.gains.keys() == {"a", "b"}
        signal, rest = signal_and_rest(burst)
        assert db(power(rest / burst.noise_var**0.5)) == pytest.approx(0, abs=0.3)
        assert name == "relay" or db(power(rest) / power(signal)) < -15
    assert link.count(3).received == {"a": 3, "b": 3}


def test_the_errors_rank_the_estimators():
    def errors(estimator):
        tally = running("loopback", parts=dict.fromkeys(PERFECT, estimator), truth=True).count(3)
        return np.array([tally.estimation_error_db("relay"), tally.estimation_error_db("a", "b")])

    assert list(errors("perfect")) == [-100, -100]
    assert all(errors(ChannelEstimator) < -33)
    assert all(errors(ChannelEstimator) + 1 < errors(LeastSquares))


def test_the_error_is_that_of_the_gains_that_an_estimator_returns():
    class TenthTooLarge(ChannelEstimator):
        def estimate(self, grid, stations):
            y, paths = super().estimate(grid, stations)
            return 2 * y, {name: path._replace(h=2.2 * path.h) for name, path in paths.items()}

    tally = running("ideal", parts={"estimator": TenthTooLarge}, truth=True).count(2)
    assert tally.estimation_error_db("relay") == pytest.approx(-20, abs=0.2)
    assert running("ideal").count(1).estimation_error_db() is None


def test_asking_for_the_truth_changes_nothing():
    def outcome(**options):
        steps = running("office", "air.reciprocal=true", "air.still=false", **options).steps(4)
        return [
            step.capture.samples.tobytes()
            + (step.uplink.decision if name == "relay" else step).llrs.tobytes()
            for name, step in steps
        ]

    assert outcome(truth=True) == outcome()


def test_perfect_makes_fewer_errors_where_estimation_is_hard():
    moving = "loopback", "air.snr_db=12", "air.doppler_hz=600", "air.fading=rayleigh"
    own, perfect = (running(*moving, parts=parts).count(6) for parts in ({}, PERFECT))
    assert perfect.relay_bits.errors < 0.95 * own.relay_bits.errors
    assert perfect.goodput_bps >= own.goodput_bps > 0


def test_perfect_cancels_a_lone_senders_image_as_the_built_in_estimator_does():
    def snr_db(parts):
        link = running("ideal", "air.snr_db=40", "air.relay.iq_phase_deg=4", parts=parts)
        return np.mean([step.downlink.path.snr_db for name, step in link.steps(2) if name == "a"])

    assert snr_db(PERFECT) > snr_db({}) - 0.3 > 38


def test_a_copy_and_a_restart_keep_the_truth():
    link = running("loopback", parts=PERFECT, truth=True)
    copies = copy.deepcopy(link), pickle.loads(pickle.dumps(link))
    assert len({each.count(2).relay_bits for each in (link, *copies)}) == 1
    for name in ("a", "relay"):
        link.start(name)
        link.run(60)
        assert link.count(2).received == {"a": 2, "b": 2}


def test_only_a_simulation_without_a_users_channel_knows_the_truth():
    settings, air = load_settings("ideal"), LocalAir(Medium())
    with pytest.raises(InputError, match="only a simulation knows"):
        Relay(settings, air.radio("relay"), parts=PERFECT)
    with pytest.raises(InputError, match="only a simulation knows"):
        Node("a", settings, air.radio("a"), None, parts=PERFECT)
    with pytest.raises(InputError, match="no perfect detector"):
        Simulation(settings, parts={"detector": "perfect"})
    with pytest.raises(InputError, match="a channel of your own"):
        Simulation(settings, parts={"channel": lambda *_: None, **PERFECT})
    with pytest.raises(InputError, match="truth=True"):
        Simulation(settings, parts=PERFECT).truth("relay")


@pytest.mark.parametrize(
    "command",
    [
        ("relay", "--use", "estimator=perfect"),
        ("node", "a", "--use", "node_estimator=perfect"),
        ("replay", "none.sigmf", "--use", "estimator=perfect"),
        ("loopback", "--cycles", "2", "--use", "estimator=perfect"),
    ],
)
def test_other_commands_refuse_perfect(command):
    assert_clear_error(dstc(*command), 2, "only a simulation knows")


def test_a_sweep_names_perfect_and_reports_each_estimators_error():
    arguments = "--cycles", 4, "--workers", 1, "--vary", "estimator=builtin,perfect"
    own, perfect = dstc_json("sweep", "--config", "ideal", "--estimation-error", *arguments)
    assert (perfect["packet_loss"], perfect["parts"]) == (0, {"estimator": "perfect"})
    assert perfect["relay_estimation_error_db"] == -100
    assert -55 < own["relay_estimation_error_db"] < -40
    assert -55 < perfect["node_estimation_error_db"] < -40

"""Each fault of the emulated air is named from the samples, and no other."""

import re

import pytest

from dstc.blocks import ChannelEstimator
from dstc.flowgraphs import Simulation, load_settings


def everywhere(fault):
    return " ".join(f"air.{station}.{fault}" for station in ("a", "b", "relay"))


def misfit(air, **options):
    profile, *changes = air.split()
    link = Simulation(load_settings(profile, changes), 7, **options)
    link.run(26)
    return link.misfit


def figure(found, unit):
    return float(re.search(rf"([\d.]+) {unit}", found["advice"])[1])


def test_echoes_beyond_the_prefix_are_named_with_their_span():
    found = misfit("loopback air.multipath=etu air.doppler_hz=30")
    assert found["cause"] == "echoes"
    assert figure(found, "us") == pytest.approx(5, abs=0.4)


def test_echoes_too_long_for_the_estimator_to_resolve_are_still_named():
    assert misfit("loopback air.fading=rayleigh air.delay_spread_us=5")["cause"] == "echoes"


def test_movement_that_outruns_the_symbol_is_named_with_its_doppler():
    found = misfit("urban air.doppler_hz=300 air.snr_db=30")
    assert found["cause"] == "movement"
    assert figure(found, "Hz") == pytest.approx(300, rel=0.25)


@pytest.mark.parametrize("fft_size", [64, 128, 256, 512])
def test_a_forwarded_burst_is_examined_however_short_its_header(fft_size):
    assert misfit(f"fastest link.scheme=amplify link.fft_size={fft_size} air.snr_db=12") is None


def test_phase_noise_is_named_with_the_linewidth_of_both_ends():
    found = misfit("loopback " + everywhere("phase_noise_hz=100"))
    assert found["cause"] == "phase_noise"
    assert figure(found, "Hz") == pytest.approx(200, rel=0.3)


@pytest.mark.parametrize(
    "air",
    [
        "vehicular " + everywhere("phase_noise_hz=100"),
        "urban " + everywhere("phase_noise_hz=60"),
        "fastest link.fft_size=256 link.sample_rate=250k link.rate=fixed link.modulation=16qam "
        "link.fec=2/3 air.snr_db=35",
    ],
    ids=["vehicular", "urban", "slow"],
)
def test_phase_noise_is_not_taken_for_movement(air):
    assert misfit(air)["cause"] == "phase_noise"


@pytest.mark.parametrize("scheme", ["dstc2", "tdma", "routing", "amplify", "best link.rate=auto"])
@pytest.mark.parametrize(
    ("fault", "cause", "station"),
    [
        ("air.b.amplifier_clip_db=1", "distortion", "b"),
        ("air.relay.amplifier_clip_db=1", "distortion", "relay"),
        ("air.a.adc_clip_db=0", "overload", "a"),
    ],
)
def test_the_station_that_clips_is_named_with_every_scheme(scheme, fault, cause, station):
    found = misfit(f"loopback link.scheme={scheme} {fault}")
    assert (found["cause"], found["station"]) == (cause, station)


def test_a_node_that_overloads_the_relay_is_not_taken_for_interference():
    near = "air.snr_db=30 air.a.gain_db=30 air.b.gain_db=-8"
    assert misfit(f"loopback link.scheme=tdma link.modulation=16qam {near}")["cause"] == "overload"


@pytest.mark.parametrize("kind", ["wide", "narrow"])
def test_interference_that_overloads_the_converters_is_named_itself(kind):
    air = f"air.{kind}_interference.level_db=20 air.{kind}_interference.share=0.15"
    assert misfit(f"loopback link.relay_antennas=2 {air}")["cause"] == "interference"


def test_a_users_estimator_does_not_change_the_cause():
    class Blind(ChannelEstimator):
        def estimate(self, grid, stations):
            return dict.fromkeys(stations, 1.0), 0.01

    air = "loopback air.a.amplifier_clip_db=1"
    assert misfit(air, parts={"estimator": "perfect"})["station"] == "a"
    assert misfit("loopback", parts={"estimator": Blind}) is None


@pytest.mark.parametrize(
    "air",
    [
        "ideal air.snr_db=100",
        "loopback air.snr_db=40",
        "loopback air.snr_db=1",
        "loopback air.snr_db=6 air.multipath=etu air.doppler_hz=30",
        "loopback link.scheme=amplify air.snr_db=10",
        "harsh",
        "office",
        "urban",
        "vehicular",
    ],
)
def test_plain_noise_is_no_misfit(air):
    profile, *changes = air.split()
    link = Simulation(load_settings(profile, changes))
    assert not any(link.misfit for _ in link.steps(35))

"""The whole link through the real libSoapySDR. A run takes seconds, so tests share them."""

from contextlib import closing

import pytest

from support.virtual_link import (
    DENSE,
    DRIFTING,
    LATE,
    LEAKY,
    MISTUNED,
    NEIGHBOURS,
    NO_AIR_ADC,
    STATIONS,
    VirtualLink,
    interference,
)

CYCLE = 30_000  # samples, roughly
LOCKED = "locked to the relay"


def run(folders, profile, *overrides, **options):
    with closing(VirtualLink(folders.mktemp("link"), profile, *overrides, **options)) as link:
        link.start_waiting_air()
        link.start()
        link.finish()
    return link


@pytest.mark.parametrize(
    ("profile", "air", "chosen"),
    [
        ("indoor", "indoor", "link.relay_antennas=1"),  # names no device, so it gets the clean one
        ("usrp-b2xx", "office", "link.relay_antennas=2"),
        ("limesdr", "office", "link.relay_antennas=1"),
        ("usrp-b2xx", "office", "link.scheme=amplify"),
    ],
)
def test_files_cross_exactly_on_a_clean_device_and_on_each_profile(
    tmp_path_factory, profile, air, chosen
):
    folder = tmp_path_factory.mktemp("link")
    with closing(VirtualLink(folder, profile, chosen, *NO_AIR_ADC, air=air)) as link:
        link.start_air_command()
        link.start()
        link.finish()
    link.assert_files_exact()
    for name, journal in link.journals.items():
        assert journal.names("violation") == []
        assert len(journal.names("cut")) <= 1  # by the stop
        assert {(burst["first"], burst["last"]) for burst in journal.entries("burst")} == {(0, 0)}
        assert journal.names("close") == ["device"]
        assert [link.status[name][key] for key in ("overflows", "clock_jumps")] == [0, 0]


def test_files_cross_exactly_through_a_pluto_a_b210_and_a_limesdr_on_indoor(tmp_path_factory):
    """Its cycles are longer than the 8 blocks by which a Pluto's bursts may be early."""
    pluto = "driver=plutosdr,direct=1,timestamp_every=8192"
    radios = {"relay": pluto, "a": "driver=uhd", "b": "driver=lime"}
    chosen = ("link.sample_rate=2 MS/s", *NO_AIR_ADC)
    link = run(tmp_path_factory, "indoor", *chosen, air="indoor", size=40_000, **radios)
    link.assert_files_exact()
    for journal in link.journals.values():
        assert max(burst["length"] for burst in journal.entries("burst")) > CYCLE
        assert journal.names("violation") + journal.names("lost") == []


def measure(folders, overrides, *flags, **arguments):
    folder = folders.mktemp("link")
    with closing(VirtualLink(folder, "usrp-b2xx", *NO_AIR_ADC, *overrides, **arguments)) as link:
        link.start_waiting_air()
        link.measure(200, *flags)
    return link


def test_16_qam_survives_mistuning_leakage_drift_and_a_loud_late_neighbour(tmp_path_factory):
    faults = (*DENSE, *MISTUNED, *LEAKY, *DRIFTING, *NEIGHBOURS)
    link = measure(tmp_path_factory, faults, "--record", "heard", b=LATE)
    for node in "ab":
        assert link.status[node]["packet_loss"] < 0.02
        assert link.status[node]["received_packets"] > 100


def test_strong_interference_costs_few_packets_and_no_gain(tmp_path_factory):
    link = measure(tmp_path_factory, interference(20))
    for node in "ab":
        assert link.status[node]["packet_loss"] <= 0.2
        assert link.status[node]["received_packets"] > 130
        assert min(link.journals[node].values("rx gain")) >= 30  # 33 suits the signal


@pytest.fixture(scope="module")
def troubled(tmp_path_factory):
    """One radio of each driver meets every fault of reception and of the clock."""

    def faults(driver, first):
        overflow, gap, jump, reset = ((first + 10 * turn) * CYCLE for turn in range(4))
        losses = f"overflow={overflow}:70000,gap={gap}:3000"
        return f"driver={driver},{losses},jump={jump}:-12345,reset={reset}"

    arguments = {"a": faults("lime", 25), "b": faults("bladerf", 28), "relay": faults("uhd", 31)}
    timing = ("link.lead_ms=20", "link.coast_cycles=4")
    return run(tmp_path_factory, "ideal", *timing, size=50_000, **arguments)


@pytest.mark.parametrize("name", STATIONS)
def test_the_link_recovers_from_an_overflow_and_a_silent_gap_and_counts_them(troubled, name):
    troubled.assert_files_exact()
    assert [troubled.status[name][key] for key in ("overflows", "lost_samples")] == [2, 73_000]


@pytest.mark.parametrize("name", STATIONS)
def test_the_link_recovers_from_a_timestamp_jump_and_a_clock_reset_and_counts_them(troubled, name):
    troubled.assert_files_exact()
    assert troubled.journals[name].names("fault") == ["overflow", "gap", "jump", "reset"]
    assert troubled.status[name]["clock_jumps"] == 2
    assert troubled.journals[name].names("violation") == []


@pytest.fixture(scope="module")
def uncalibrated(tmp_path_factory):
    """Three different radios that nobody has calibrated, with a relay that hears too well."""
    return run(
        tmp_path_factory,
        "ideal",
        *(f"air.{name}.burst_start_us=8" for name in STATIONS),
        *("air.a.iq_gain_db=0.5", "air.a.iq_phase_deg=3"),
        *("air.b.iq_gain_db=-0.6", "air.b.iq_phase_deg=-2"),
        *("radio.relay.rx_gain_db=30", "air.a.amplifier_clip_db=6", "air.b.amplifier_clip_db=6"),
        size=40_000,
        relay="driver=bladerf,unity_gain=24",
        a=f"quirks=uhd,latency=6,drop={25 * CYCLE}:{3 * CYCLE}",
        b="quirks=lime,latency=90",
    )


def test_the_link_notices_bursts_that_were_dropped_silently(uncalibrated):
    uncalibrated.assert_files_exact()
    assert "dropped" in uncalibrated.journals["a"].names("lost")
    assert uncalibrated.status["a"]["resent_packets"] > 0


def test_unknown_offsets_within_and_beyond_the_prefix_are_measured(uncalibrated):
    nodes = uncalibrated.status["relay"]["nodes"]
    assert [nodes[node]["advance_samples"] for node in "ab"] == pytest.approx([6, 91], abs=2)


def test_start_up_transients_iq_imbalance_and_a_clipped_sum_cost_few_packets(uncalibrated):
    relay = uncalibrated.status["relay"]
    assert relay["decoded_packets"] > 0.9 * relay["heard_packets"] > 0


@pytest.fixture(scope="module")
def restarted(tmp_path_factory):
    """Each station is killed and started again in turn. The relay's signal is 20 dB too strong."""
    folder = tmp_path_factory.mktemp("link")
    with closing(VirtualLink(folder, "usrp-b2xx", size=40_000, relay="unity_gain=18")) as link:
        link.start_waiting_air()
        link.start()
        for node in "ab":
            link.await_log(node, LOCKED)
        for name, losers in {"a": "a", "b": "b", "relay": "ab"}.items():
            link.kill(name)
            link.start(name)
            for node in losers:
                link.await_log(node, LOCKED)
        link.finish()
    return link


def test_each_station_resynchronises_after_it_is_killed_and_its_radio_reopened(restarted):
    restarted.assert_files_exact()
    for journal in restarted.journals.values():
        assert journal.names("activate").count("rx stream") == 2
    assert all(restarted.status[node]["acquisitions"] >= 2 for node in "ab")


def test_automatic_gain_backs_off_until_the_sum_of_two_nodes_fits(restarted):
    gains = restarted.journals["relay"].values("rx gain")
    assert gains[0] == 38
    assert gains[-1] <= 18

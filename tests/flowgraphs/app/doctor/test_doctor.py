"""The checks that need no device."""

import json
import re
from importlib import metadata
from pathlib import Path

import pytest

from dstc.blocks.base import STATIONS, RunError
from dstc.blocks.framing import UplinkReceiver
from dstc.blocks.radio import RadioCounters
from dstc.flowgraphs.app.cli import run_command
from dstc.flowgraphs.app.doctor import _examination, _speed
from dstc.flowgraphs.app.doctor._device import _judge_clock
from dstc.flowgraphs.app.doctor._examination import check_packages
from dstc.flowgraphs.app.doctor._speed import Work, judge_speed, measure_work
from dstc.flowgraphs.app.shell import require_consent
from dstc.flowgraphs.settings import LinkSettings, load_settings


@pytest.fixture
def doctor(monkeypatch, capsys):
    """Runs the command on a host that has no bindings and takes `work` for each cycle."""

    def no_bindings():
        raise RunError("not installed;\nsudo apt-get install python3-soapysdr")

    def run(*arguments, work=(1e-3, 1e-3)):
        monkeypatch.setattr(_examination, "load_bindings", no_bindings)
        monkeypatch.setattr(_speed, "measure_work", lambda _: Work(*work))
        return run_command(["doctor", *arguments]), capsys.readouterr().out

    return run


def failures(output):
    report = json.loads(output)
    failed = [(row["check"], row["station"]) for row in report["checks"] if row["status"] == "fail"]
    assert report["ok"] == (not failed)
    return failed


@pytest.mark.parametrize(
    ("profile", "lead_ms", "nearest"),
    [("indoor", 20, 18.1), ("indoor", 5, 18.1), ("interactive", 11, 10.3), ("indoor", 40, 36.3)],
)
def test_a_wasteful_lead_is_noted_with_the_nearest_good_one(doctor, profile, lead_ms, nearest):
    def notes(lead_ms):
        _, output = doctor("--config", profile, "--set", f"link.lead_ms={lead_ms}", "--json")
        return [row["detail"] for row in json.loads(output)["checks"] if row["check"] == "lead"]

    (note,) = notes(lead_ms)
    assert f"link.lead_ms = {nearest} " in note
    assert notes(nearest) == []


def test_an_emulated_profile_needs_no_bindings(doctor):
    status, output = doctor()
    assert status == 0
    assert [line.split()[0] for line in output.splitlines()] == ["ok"] * 3 + ["note"] + ["ok"] * 3
    assert f"numpy {metadata.version('numpy')}" in output


def test_a_hardware_profile_needs_bindings_a_frequency_and_a_gain(doctor):
    status, output = doctor("--config", "limesdr", "--station", "B", "--json")
    assert (status, failures(output)) == (1, [("profile", "b"), ("bindings", None)])
    assert "radio.b.tx_gain_db" in output
    assert "GHz" not in output


def test_a_stored_profile_whose_filter_is_too_narrow_loads_and_is_told(doctor, tmp_path):
    path = tmp_path / "stored.toml"
    path.write_text('extends = "usrp-b2xx"\nradio.bandwidth = "5 MHz"\n')
    for rate, told in (("5M", False), ("10M", True)):
        _, output = doctor("--config", str(path), "--set", f"link.sample_rate={rate}")
        assert bool(re.search(r"^FAIL +a: profile .*8.3 MHz.*auto", output, re.M)) == told


def test_stations_on_one_device_get_a_note(doctor):
    assert re.search(r"^note +profile .*serial=", doctor("--config", "bladerf2")[1], re.M)


def test_only_the_slow_station_fails(doctor):
    status, output = doctor("--json", work=(1e-3, 9e-3))
    assert (status, failures(output)) == (1, [("speed", "relay")])


def test_a_bad_profile_is_bad_input(doctor):
    assert doctor("--set", "radio.device=uhd") == (2, "")


def test_the_remedy_for_a_slow_host_is_a_rate_that_exists():
    link = LinkSettings()
    slow, hopeless = (Work(0, load * link.cycle.seconds) for load in (1.4, 100))
    assert "link.sample_rate below 2.5 MS/s" in judge_speed(link, "relay", slow).detail
    assert "link.sample_rate" not in judge_speed(link, "relay", hopeless).detail


def test_a_fast_host_is_told_the_rate_that_it_will_hold_and_on_how_many_threads(monkeypatch):
    link = LinkSettings()
    detail = judge_speed(link, "relay", Work(0, 0.35 * link.cycle.seconds, 3)).detail
    assert "on 3 threads; this host will hold about 10 MS/s" in detail
    monkeypatch.setattr(_speed, "usable_cores", lambda: 3)
    monkeypatch.setattr(_speed, "_CYCLES", 1)
    assert measure_work(link).threads == 3


@pytest.mark.parametrize("scheme", ["dstc2", "tdma"])
def test_the_timed_relay_decodes_both_nodes(scheme, monkeypatch):
    results, receive = [], UplinkReceiver.receive

    def watched(*arguments):
        results.append(receive(*arguments))
        return results[-1]

    monkeypatch.setattr(UplinkReceiver, "receive", watched)
    assert min(measure_work(LinkSettings(scheme=scheme))) > 0
    assert all(each.decision.intact and len(each.decision.nodes) == 2 for each in results[-50:])


def test_with_auto_the_fastest_rates_are_timed(monkeypatch):
    modes = []
    monkeypatch.setattr(_speed, "_time_cycle", lambda bench, _: modes.append(bench.mode) or (1, 1))
    measure_work(LinkSettings(rate="auto"))
    assert (modes[-1].uplink, modes[-1].downlink) == (("16qam", "5/6"), ("64qam", "5/6"))


def test_a_missing_package_is_named(monkeypatch):
    monkeypatch.setattr(metadata, "requires", lambda _: ["lost>=1", 'spare; extra == "test"'])
    finding = check_packages()
    assert finding.status == "fail"
    assert finding.detail.endswith("pip install lost")


def test_a_clock_that_stands_still_fails():
    assert _judge_clock(0.0, RadioCounters(), "a").status == "fail"


def test_the_profile_in_the_docs_is_ready_to_transmit(tmp_path):
    page = (Path(__file__).parents[4] / "docs" / "hardware.md").read_text(encoding="utf-8")
    (tmp_path / "bench.toml").write_text(re.search(r"```toml\n(.*?)```", page, re.S)[1])
    settings, shipped = load_settings(str(tmp_path / "bench.toml")), load_settings("usrp-b2xx")
    for station in STATIONS:
        require_consent(settings, station)
        device = settings.radio.of(station).device
        assert device.startswith(f"{shipped.radio.of(station).device},serial=")

"""``dstc loopback`` as a user runs it."""

import json
import random
import signal
import time

import psutil
import pytest

from dstc.flowgraphs import Simulation, load_settings
from support.command import assert_clear_error, dstc, dstc_json, settings, start


def file_of(folder, name, content):
    folder.mkdir(exist_ok=True)
    (folder / name).write_bytes(content)
    return folder / name


def exchange(out, files, *arguments):
    sends = [part for node, path in files.items() for part in (f"--send-{node}", path)]
    report = dstc_json("loopback", *sends, "--out", out, *arguments)
    expected = {out / {"a": "b", "b": "a"}[node] / path.name: path for node, path in files.items()}
    assert {path for path in out.rglob("*") if path.is_file()} == set(expected)
    for arrived, original in expected.items():
        assert arrived.read_bytes() == original.read_bytes()
    return report


def without_times(report):
    return {
        key: without_times(value) if isinstance(value, dict) else value
        for key, value in report.items()
        if key not in ("cpu_seconds", "wall_seconds")
    }


def test_two_large_files_cross_under_fading(tmp_path):
    rng = random.Random(0)
    files = {
        "a": file_of(tmp_path, "large.bin", rng.randbytes(5_000_000)),
        "b": file_of(tmp_path, "small.bin", rng.randbytes(300_000)),
    }
    report = exchange(tmp_path / "out", files, *settings("air.fading=rician:5", "air.snr_db=25"))
    assert (report["a"]["received_bytes"], report["b"]["received_bytes"]) == (300_000, 5_000_000)
    assert report["b"]["goodput_bps"] == pytest.approx(8 * 5e6 / report["air_seconds"])
    assert report["relay"]["ber"] is None


def test_the_same_file_of_zeros_crosses_from_both_ends(tmp_path):
    zeros = file_of(tmp_path, "données d'été.bin", bytes(40_000))
    exchange(tmp_path / "out", {"a": zeros, "b": zeros})


def test_files_cross_the_harsh_profile(tmp_path):
    files = {node: file_of(tmp_path, node, random.Random(node).randbytes(200_000)) for node in "ab"}
    report = exchange(tmp_path / "out", files, "--config", "harsh")
    assert report["a"]["acquisitions"] == report["b"]["acquisitions"] == 1


def test_an_empty_file_crosses_in_one_direction(tmp_path):
    report = exchange(tmp_path / "out", {"b": file_of(tmp_path, "empty", b"")}, "--config", "ideal")
    assert report["relay"]["packet_loss"] == report["a"]["packet_loss"] == 0


@pytest.mark.parametrize("with_files", [False, True])
def test_runs_side_by_side_repeat_with_their_seed(tmp_path, with_files):
    data = file_of(tmp_path, "data", random.Random(1).randbytes(60_000))
    work = ["--send-a", data, "--send-b", data] if with_files else ["--cycles", 80]
    lossy = settings("air.fading=rayleigh", "air.snr_db=12")
    runs = [
        start("loopback", *work, *lossy, "--out", tmp_path / str(n), "--seed", seed, "--json")
        for n, seed in enumerate((7, 7, 8))
    ]
    first, again, other = (without_times(json.loads(run.communicate()[0])) for run in runs)
    assert first == again != other | {"seed": 7}
    assert 0 < first["relay"]["packet_loss"] < 0.5


def test_a_long_lead_takes_several_cycles_at_a_time_and_loses_none(tmp_path):
    fast = settings("link.sample_rate=20e6", "link.lead_ms=10")
    plain = dstc_json("loopback", "--cycles", 60, *fast)
    recorded = dstc_json("loopback", "--cycles", 60, *fast, "--record", tmp_path)
    assert (plain["late_bursts"], plain["b"]["packet_loss"]) == (0, 0)
    assert plain["b"]["received_bytes"] == recorded["b"]["received_bytes"] > 60 * 900


def test_the_shared_slot_beats_separate_slots():
    shared, separate = (
        dstc_json("loopback", "--config", "ideal", "--cycles", 100, *settings(scheme))
        for scheme in ("link.scheme=dstc2", "link.scheme=tdma")
    )
    assert (shared["cycles"], shared["relay"]["bits"]) == (100, 100 * 8 * 1944)
    for node in "ab":
        assert shared[node]["goodput_bps"] >= max(1.2e6, 1.35 * separate[node]["goodput_bps"])


def test_the_closing_report_names_the_file_and_never_overwrites(tmp_path):
    earlier = file_of(file_of(tmp_path / "out", "x", b"").parent / "b", "note\a.txt", b"earlier")
    done = dstc(
        "loopback",
        "--send-a",
        file_of(tmp_path, "note\a.txt", b"new"),
        "--out",
        "out",
        cwd=tmp_path,
    )
    assert "out/b/note\ufffd (1).txt: 3 bytes" in done.stdout
    assert earlier.read_bytes() == b"earlier"


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (["--send-a", "missing.bin"], 2, "missing.bin"),
        (["--send-a", "."], 2, "."),
        (["--alternate", "dstc2,xro"], 2, "--alternate"),
        (["--record", ".", "--cycles", 2**31], 2, "free"),
        (["--cycles", 5, "--set", "air.a.gain_db=-100"], 1, "node A never heard the relay"),
        (["--cycles", 5, "--config", "harsh", "--set", "link.sample_rate=250k"], 1, "crystal"),
        (["--cycles", 0], 2, "--cycles"),
        (["--set", "link.modulaton=qpsk"], 2, "link.modulation"),
        (["--send-a", __file__, "--cycles", 15], 1, "gave up after 15 cycles"),
        (["--send-a", __file__, "--set", "air.b.gain_db=-60"], 1, "node B never heard the relay"),
        (["--cycles", 5, "--set", "air.snr_db=-20"], 1, "the link did not come up"),
    ],
)
def test_failures_name_their_cause_and_leave_no_file(tmp_path, arguments, status, message):
    assert_clear_error(dstc("loopback", *arguments, cwd=tmp_path), status, message)
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]


@pytest.mark.parametrize(
    ("victim", "number", "message"),
    [
        (None, signal.SIGINT, "interrupted"),
        (None, signal.SIGKILL, ""),
        ("relay", signal.SIGKILL, "the relay was killed by SIGKILL"),
        ("air", signal.SIGTERM, "the air exited"),
    ],
)
def test_a_run_cut_short_leaves_no_process_and_no_file(tmp_path, victim, number, message):
    out = tmp_path / "out"
    parent = start("loopback", "--send-a", file_of(tmp_path, "big", bytes(10**8)), "--out", out)
    while (
        not any(path.name.startswith(".dstc") for path in out.glob("b/*")) or not parent.children()
    ):
        assert parent.poll() is None
        time.sleep(0.02)  # a file system has no portable event to wait on
    children = {child.name().removeprefix("dstc "): child for child in parent.children()}
    assert sorted(children) == ["a", "air", "b", "relay"]
    children.get(victim, parent).send_signal(number)
    _, errors = parent.communicate()  # the children hold the pipe open until they have gone
    assert parent.returncode != 0
    assert message in errors
    assert "Traceback" not in errors
    _, alive = psutil.wait_procs(children.values(), timeout=5)
    assert all(child.status() == psutil.STATUS_ZOMBIE for child in alive)
    assert not list(out.glob("b/*"))


def test_repeated_options_and_folders_send_every_file(tmp_path):
    one, folder = file_of(tmp_path, "one", b"1"), file_of(tmp_path / "folder", "two", b"2").parent
    dstc_json("loopback", "--send-a", one, "--send-a", folder, "--out", tmp_path / "out")
    assert [(tmp_path / "out/b" / name).read_bytes() for name in ("one", "folder/two")] == [
        b"1",
        b"2",
    ]


def test_ctrl_c_reports_the_run_so_far_without_the_packets_in_flight(tmp_path):
    run = start("loopback", "--config", "ideal", "--cycles", 10**6, "--trace", tmp_path, "--json")
    trace = tmp_path / "relay.jsonl"
    while not (trace.exists() and b'"measured":true' in trace.read_bytes()):
        assert run.poll() is None
        time.sleep(0.05)  # a file system has no portable event to wait on
    run.send_signal(signal.SIGINT)
    report = json.loads(run.communicate()[0])
    assert (run.returncode, report["interrupted"]) == (130, True)
    assert report["a"]["sent_packets"] == report["cycles"] > 0
    assert [report[station]["packet_loss"] for station in ("relay", "a", "b")] == [0, 0, 0]


def test_alternating_schemes_are_traced_and_summarised_apart(tmp_path):
    lossy = settings("air.fading=rayleigh", "air.snr_db=12", "air.doppler_hz=20")
    run = ("--cycles", 80, "--alternate", "dstc2, XOR", "--trace", tmp_path)
    report, rows = dstc_json("loopback", *run, *lossy), dstc_json("summarize", tmp_path)
    cycles = {mode["scheme"]: mode["cycles"] for mode in report["modes"]}
    assert {row["scheme"]: row["cycles"] for row in rows} == cycles
    assert sorted(cycles) == ["dstc2", "xor"]
    sent = {node: report[node]["sent_packets"] for node in "ab"}
    lost = report["a"]["packet_loss"] * sent["b"] + report["b"]["packet_loss"] * sent["a"]
    assert sum(row["packet_loss"] * row["sent_packets"] for row in rows) == pytest.approx(lost)
    assert lost > 0


def test_a_run_that_only_measures_bit_errors_succeeds_and_warns():
    done = dstc("loopback", "--cycles", 5, "--set", "link.fec=none", "--set", "air.snr_db=8")
    assert done.returncode == 0
    assert "no packet crossed the link" in done.stderr


def test_an_offered_load_has_the_delays_that_a_simulation_gives():
    keys = "traffic.a_bps=400k", "traffic.b_bps=3M"
    report = dstc_json("loopback", "--config", "ideal", *settings(*keys), "--cycles", 150)
    link = Simulation(load_settings("ideal", keys))
    link.run(40)
    expected = link.count(300).delays["b"]
    assert report["b"]["delay_ms"]["p50"] == pytest.approx(expected.quantile_ms(0.5), abs=3)
    assert report["b"]["received_bytes"] == pytest.approx(1200 * report["b"]["messages"], abs=4800)
    assert (report["b"]["packet_loss"], report["b"]["overloaded"]) == (0, False)
    assert (report["overloaded"], report["a"]["waiting_messages"] > 0) == (True, True)

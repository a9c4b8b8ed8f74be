"""``dstc ber`` and ``dstc paper``, as a user runs them."""

import csv
import json
import os
import pty
import shlex
import signal
import time
from contextlib import suppress

import psutil
import pytest

from dstc.blocks.channel import Fading
from dstc.flowgraphs.app.cli import run_command
from dstc.flowgraphs.experiments import ber_experiments, gains
from support.command import assert_clear_error, dstc, dstc_json, start

PNG = b"\x89PNG"
SMALL = ("ber", "--scheme", "xor,dstc2,adaptive", "--snr=-5,20", "--errors", 3000, "--seed", 3)
ENDLESS = ("ber", "--scheme", "xor", "--snr", "10,20", "--trials", "1e13", "--workers", 2)


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    handler = signal.getsignal(signal.SIGTERM)
    yield
    signal.signal(signal.SIGTERM, handler)


@pytest.fixture(scope="module")
def small():
    return dstc_json(*SMALL, "--workers", 1)


@pytest.fixture
def started():
    processes = []

    def start_one(*arguments, **options):
        processes.append(start(*arguments, start_new_session=True, **options))
        return processes[-1]

    yield start_one
    for process in processes:
        if process.poll() is None:
            process.kill()
            process.communicate()


def wait_until(condition, process):
    while not condition():
        assert process.poll() is None, process.communicate()
        time.sleep(0.02)


def has_work(state):
    return state.exists() and all(p["batches"] for p in json.loads(state.read_text())["points"])


def read_terminal(terminal, until):
    seen = b""
    while until not in seen:
        seen += os.read(terminal, 4096)


def test_rows_have_the_promised_keys_and_the_reference_values(small):
    assert [(row["scheme"], row["snr_db"]) for row in small] == [
        (scheme, snr) for scheme in ("xor", "dstc2", "adaptive") for snr in (-5, 20)
    ]
    for row, reference in zip(small[1::2], (2.189e-2, 1.771e-2, 1.706e-2), strict=True):
        assert row["ber"] == pytest.approx(reference, rel=0.12)
        assert row["ber_low"] < row["ber"] < row["ber_high"]
        assert 3000 <= row["errors"] < row["trials"]
        assert (row["relay_ber"] is None) == (row["scheme"] == "adaptive")


def test_numbers_depend_on_the_seed_but_not_on_workers_or_other_points(small):
    assert dstc_json(*SMALL, "--workers", 3) == small
    alone = ("ber", "--scheme", "DSTC-2", "--snr", 20, "--errors", 3000)
    assert dstc_json(*alone, "--seed", 3) == [small[3]]
    assert dstc_json(*alone, "--seed", 4) != [small[3]]


def test_table_csv_and_plot(small, tmp_path):
    done = dstc(*SMALL, "--csv", "rows.csv", "--plot", "curves.png")
    assert (done.returncode, done.stderr) == (0, "")
    assert f"{small[1]['ber']:.2e}" in done.stdout.splitlines()[2]
    rows = csv.DictReader((tmp_path / "rows.csv").read_text().splitlines())
    assert [float(row["ber"]) for row in rows] == [row["ber"] for row in small]
    assert (tmp_path / "curves.png").read_bytes().startswith(PNG)
    assert len(list(tmp_path.iterdir())) == 2


def test_an_error_free_point_ends_at_the_cap_with_an_upper_bound():
    point = ("--scheme", "dstc2", "--fading", "none", "--snr", 60, "--max-trials", 10_001)
    done = dstc("ber", *point, "--json", "--plot", "bound.svg")
    (row,) = json.loads(done.stdout)
    assert (row["ber"], row["ber_low"], row["trials"]) == (0, 0, 10_001)
    assert row["ber_high"] == pytest.approx(3.689 / 10_001, rel=1e-3)
    assert_clear_error(done, 0, "--max-trials")


def test_intervals_cover_the_ber_of_real_codewords():
    (experiment,) = ber_experiments(["dstc2"], "qpsk", Fading.parse("rayleigh"), "random", [20.0])
    truth = experiment.row(experiment.run(3_000_000, (0,)))["ber"]
    rows = [experiment.row(experiment.run(4000, (1, seed))) for seed in range(500)]
    assert 0.93 < sum(row["ber_low"] <= truth <= row["ber_high"] for row in rows) / 500 < 0.99


def test_ctrl_c_keeps_the_work_and_resuming_gives_the_uninterrupted_numbers(started, tmp_path):
    """With no --resume, and with the progress bar as the sign that work is under way."""
    sweep = ("ber", "--scheme", "xor", "--snr", "0,32", "--errors", 50_000, "--json")
    terminal, its_end = pty.openpty()
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "80"}
    process = started(*sweep, "--csv", "so-far.csv", stderr=its_end, env=environment)
    os.close(its_end)
    read_terminal(terminal, b"1 of 2 points")
    workers = process.children()
    os.killpg(process.pid, signal.SIGINT)
    said = b""
    with suppress(OSError):  # which is how a terminal ends
        while data := os.read(terminal, 4096):
            said += data
    os.close(terminal)
    assert [row["finished"] for row in json.loads(process.communicate()[0])] == [True, False]
    assert process.returncode == 130
    assert workers
    assert not any(worker.is_running() for worker in workers)
    assert len((tmp_path / "so-far.csv").read_text().splitlines()) == 3
    state = shlex.split(said.decode().split("--resume ")[1].splitlines()[0])[0]
    assert dstc(*sweep, "--resume", state, "--workers", 3).stdout == dstc(*sweep).stdout


def test_killing_the_command_leaves_a_state_and_no_worker(started, tmp_path):
    process = started(*ENDLESS, "--resume", "state.json")
    wait_until(lambda: has_work(tmp_path / "state.json"), process)
    workers = process.children()
    process.kill()
    process.communicate()  # the workers hold its pipes open for as long as they live
    assert len(workers) == 2
    for worker in psutil.wait_procs(workers, timeout=0.5)[1]:
        assert worker.status() == psutil.STATUS_ZOMBIE

    before = json.loads((tmp_path / "state.json").read_text())["points"][0]["counts"]["trials"]
    process = started(*ENDLESS, "--resume", "state.json")
    wait_until(lambda: len(process.children()) == 2, process)
    process.children()[0].kill()
    said = process.communicate()[1]
    assert process.returncode == 1
    assert "a worker was killed" in said
    assert "--resume state.json" in said
    after = json.loads((tmp_path / "state.json").read_text())["points"][0]["counts"]["trials"]
    assert after >= before


def test_a_wrong_state_file_is_refused_and_left_alone(tmp_path, capsys):
    state, sweep = tmp_path / "state.json", ["ber", "--trials", "100", "--resume", "state.json"]
    assert run_command(sweep) == 0
    good = state.read_text()
    for text, options, message in [
        (good, ["--seed", "1"], "its seed is 0, not 1"),
        (good, ["--fading", "rician:5"], "its fading is rayleigh, not rician:5"),
        (good, ["--snr", "5"], "18 points, not 2"),
        (good.replace('"version": 1', '"version": 2'), [], "upgrade"),
        (good.replace('"batches": 1', '"batches": 2'), [], "damaged"),
        (good[:200], [], "damaged"),
        ("[]", [], "damaged"),
    ]:
        state.write_text(text)
        assert run_command(sweep + options) == 2
        assert message in capsys.readouterr().err
        assert state.read_text() == text


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--csv missing/rows.csv", "cannot write missing/rows.csv"),
        ("--csv .", "Is a directory"),
        ("--plot missing/curves.png", "cannot write"),
        ("--plot curves.doc", ".png"),
        ("--resume missing/state.json", "cannot write"),
        ("--csv same --resume same", "two outputs"),
        ("--scheme adaptive --modulation 16qam", "qpsk"),
        ("--scheme adaptve", "did you mean adaptive"),
        ("--scheme tdma", "dstc sweep"),
        ("--scheme af", "dstc sweep --scheme amplify"),
        ("--scheme missing.json", "missing.json"),
        ("--fading rice", "--fading"),
        ("--workers 2 --scheduler 127.0.0.1:1", "--workers"),
    ],
)
def test_bad_input_fails_before_the_sweep(options, message, tmp_path, capsys):
    assert run_command(["ber", "--trials", "1e13", *options.split()]) == 2
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_the_paper_command_draws_three_figures(tmp_path):
    rows = dstc_json("paper", "--out", "new/figures", "--errors", 3000, "--max-trials", "1e6")
    figures = sorted((tmp_path / "new/figures").glob("*.png"))
    assert [figure.read_bytes()[:4] for figure in figures] == [PNG] * 3
    found = [row for row in rows if row["scheme"] == "dstc2"]
    assert [row["gain_db"] for row in found] == pytest.approx([1.7, 2.1, 5.6], abs=0.7)
    assert [row["paper_gain_db"] for row in found] == [2, 2, 5.5]


def test_the_code_gains_5_7_db_and_the_adaptive_baseline_is_0_4_behind():
    chosen = "--scheme xor,adaptive,dstc2 --fading rician:5 --snr 30,36 --errors 12000 --workers 2"
    found = gains(dstc_json("ber", *chosen.split()))
    gain_db = {row["scheme"]: row["gain_db"] for row in found if row["fading"] == "rician:5"}
    assert (gain_db["dstc2"], gain_db["adaptive"]) == pytest.approx((5.7, 5.3), abs=0.15)


def test_a_gain_is_the_horizontal_distance_between_curves():
    rows = [
        {"fading": "rayleigh", "scheme": scheme, "snr_db": snr, "ber": 10 ** (-(snr + gain) / 5)}
        | {"finished": True}
        for scheme, gain in (("xor", 0), ("dstc1", 3), ("dstc2", 11))
        for snr in (30, 35, 40)
    ]
    assert [row["gain_db"] for row in gains(rows)[:3]] == [None, pytest.approx(3), None]
    assert not any(row["gain_db"] for row in gains([row | {"finished": False} for row in rows]))

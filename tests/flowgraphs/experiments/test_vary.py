"""``dstc sweep --vary``, and running a row's point again."""

import csv
import json
import shlex

import pytest
from matplotlib.figure import Figure

from dstc.flowgraphs.app.cli import run_command
from dstc.flowgraphs.experiments import link_grid, row_keys, sweep_axes, with_bounds
from dstc.flowgraphs.experiments._axes import grid
from dstc.flowgraphs.experiments._layout import Layout
from dstc.flowgraphs.settings import release

NOISY = "sweep --set air.fading=rayleigh --set air.snr_db=12 --cycles 6 --seed 3"
SOFT = "dstc.blocks:SoftDetector"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def run(line, status=0):
        assert run_command([*shlex.split(line), "--workers", "1"]) == status
        out, err = capsys.readouterr()
        return err if status else json.loads(out) if "--json" in line else out

    return run


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("air.doppler_hz=0:0.3:0.1,1 kHz", {"air.doppler_hz": "0 0.1 0.2 0.3 1000"}),
        ("Air.Delay-Spread-us = 50ns:150ns:50ns", {"air.delay_spread_us": "0.05 0.1 0.15"}),
        ("air.a.adc_bits=off,4:8:4", {"air.a.adc_bits": "off 4 8"}),
        ("air.fading=none,rician:k=5", {"air.fading": "none rician:k=5"}),
        ("node-estimator=Built-in,a.b:C", {"node_estimator": "builtin a.b:C"}),
        ("air.a.ppm,air.b.ppm=1,2", {"air.a.ppm": "1 2", "air.b.ppm": "1 2"}),
        ("air.a.ppm=-1:1:2,air.b.ppm=1,-1", {"air.a.ppm": "-1 1", "air.b.ppm": "1 -1"}),
    ],
)
def test_lists(text, values):
    (axis,) = sweep_axes([], [text], [])
    assert {key: " ".join(items) for key, items in axis.values.items()} == values


def test_axes_make_a_grid_in_which_joined_keys_move_together():
    axes = sweep_axes(["xor", "tdma"], ["air.a.ppm=1,2,air.b.ppm=3,4"], [5.0])
    points = [" ".join(point.values()) for point in grid(axes)]
    assert points == ["xor 1 3 5", "xor 2 4 5", "tdma 1 3 5", "tdma 2 4 5"]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("air.dopler_hz=1,2", "did you mean air.doppler_hz"),
        ("estimater=builtin", "the parts are"),
        ("air.doppler_hz", "not KEY=LIST"),
        ("air.doppler_hz=", "list is empty"),
        ("air.doppler_hz=1,2000", "out of range"),
        ("air.doppler_hz=1,5dB", "wrong unit"),
        ("air.a.adc_bits=4:5:0.5", "--vary: air.a.adc_bits: '4.5' is not a whole"),
        ("link.fec=1/2,1/7", "--vary: link.fec"),
        ("link.modulation=qpsk,256qam", "--vary: link.modulation: 256qam is for a station"),
        ("estimator=builtin,absent:Mine", "cannot be loaded"),
        ("air.a.ppm=1,2,air.b.ppm=1", "equally many"),
        ("air.snr_db=1,2 --snr 3", "varied twice, by --vary and --snr"),
        ("air.doppler_hz=1:500:1 --snr 0:30:1", "15,500 points"),
    ],
)
def test_a_wrong_key_or_value_is_refused_before_any_point_runs(options, cause, run, tmp_path):
    assert cause in run(f"sweep --resume state.json --vary {options}", 2)
    assert not list(tmp_path.iterdir())


def test_a_point_is_the_run_of_set_and_a_part_meets_the_same_channels(run):
    vary = f"--vary air.doppler_hz=0,0.1kHz,100 --vary detector=builtin,{SOFT}"
    still, _, moving, own = run(f"{NOISY} {vary} --json")
    assert (own.pop("air.doppler_hz"), own.pop("detector")) == (100, SOFT)
    assert [own] == run(f"{NOISY} --set air.doppler_hz=100 --use detector={SOFT} --json")
    assert (moving["parts"], own["parts"]) == ({}, {"detector": SOFT})
    assert own["relay_ber"] == pytest.approx(moving["relay_ber"], rel=0.02)
    assert still["relay_ber"] != pytest.approx(moving["relay_ber"], rel=0.02)


def test_a_row_of_a_csv_runs_again_when_its_profile_has_gone(run, tmp_path):
    (profile := tmp_path / "my air.toml").write_text('extends = "loopback"\nair.b.gain_db = -3\n')
    run(f"{NOISY} --config 'my air.toml' --scheme xor --snr 14 --vary link.fec=0.75 --csv rows.csv")
    profile.unlink()
    (row,) = csv.DictReader((tmp_path / "rows.csv").read_text().splitlines())
    assert (row["release"], row["profile"], row["seed"]) == (release(), "my air.toml", "3")
    assert json.loads(row["overrides"])[2:] == ["link.scheme=xor", "link.fec=0.75", "air.snr_db=14"]
    (again,) = run(row["command"].removeprefix("dstc") + " --json")
    assert again["relay_ber"] == float(row["relay_ber"]) > 0
    assert again["goodput_bps"] == float(row["goodput_bps"])


def test_a_row_of_ber_runs_again(run):
    *_, row = run("ber --fading rician:-3 --snr=-2,20 --errors 3000 --seed 5 --json")
    assert row["trials"] > 8192  # several batches
    assert run(row["command"].removeprefix("dstc") + " --json") == [row]


def test_the_table_and_the_plot_name_what_was_varied_and_every_part(run, tmp_path):
    vary = "--vary air.a.gain_db=-30,0,air.b.gain_db=0,-3 --vary link.fec=1/2,3/4"
    table = run(f"sweep --cycles 3 {vary} --use detector={SOFT} --plot p.svg --csv rows.csv")
    heading, first, *_ = table.splitlines()
    assert heading.split()[3:7] == ["detector", "air.a.gain_db", "air.b.gain_db", "link.fec"]
    assert first.split()[2:8] == [SOFT, "-30", "dB", "0", "dB", "1/2"]
    picture = (tmp_path / "p.svg").read_text()
    for label in ("air.a.gain_db (dB)", "air.b.gain_db (dB)", "link.fec 3/4", SOFT, release()):
        assert label in picture
    row = next(csv.DictReader((tmp_path / "rows.csv").read_text().splitlines()))
    assert (float(row["goodput_b_bps"]), json.loads(row["schemes"])) == (0, {"dstc2": 1})


@pytest.mark.parametrize(
    ("vary", "snrs", "label", "scale"),
    [
        ("air.doppler_hz=1,10,100", [5, 10], "air.doppler_hz (Hz)", "log"),
        ("air.doppler_hz=0,3,30,300", [], "air.doppler_hz (Hz)", "symlog"),
        ("air.doppler_hz=10:300:10", [], "air.doppler_hz (Hz)", "linear"),
        ("air.doppler_hz=1,100", [5, 10], "SNR (dB)", "linear"),
        ("air.fading=none,rayleigh,rician:3", [5, 10], "SNR (dB)", "linear"),
        ("air.a.adc_bits=4,8,off", [], "air.a.adc_bits", "linear"),
    ],
)
def test_the_longest_numeric_axis_runs_along_the_plot(vary, snrs, label, scale):
    axes = sweep_axes([], [vary], snrs)
    rows = [{"snr_db": p.snr_db, **p.varied} for p in link_grid("ideal", [], {}, axes)]
    Layout(rows, row_keys(axes)).label(plot := Figure().add_subplot())
    assert (plot.get_xlabel(), plot.get_xscale()) == (label, scale)


def test_the_bounds_follow_the_air_and_a_users_channel_has_none():
    hops = "air.a.gain_db,air.b.gain_db=0,-10,0"
    radios = "air.a.tx_gain_db,air.b.tx_gain_db,air.relay.tx_gain_db=0,10,10"
    # The second air's gains cancel. The third is the first with 10 dB more.
    axes = sweep_axes([], [f"{hops},{radios}"], [])
    points = with_bounds(link_grid("ideal", ["link.rate=auto"], {}, axes))
    plain, cancelled, louder = (point.bounds["cut_set_bps"] for point in points)
    assert (cancelled, louder) == pytest.approx((plain, 4 / 3 * plain), rel=0.01)
    (own,) = with_bounds(link_grid("fastest", [], {"channel": "builtins:object"}, []))
    assert own.bounds == {"cut_set_bps": None, "decode_both_bps": None}


def test_a_row_says_which_schemes_a_policy_used_and_what_each_node_received(run, tmp_path):
    (tmp_path / "lab_turns.py").write_text(
        "from dstc.blocks import RatePolicy\n"
        "class Turns(RatePolicy):\n"
        "    calls = 0\n"
        "    def choose(self, situation):\n"
        "        self.calls += 1\n"
        "        scheme = 'xor' if self.calls % 4 else 'tdma'\n"
        "        return super().choose(situation)._replace(scheme=scheme)\n"
    )
    sweep = "sweep --config ideal --set link.power_control=on --cycles 8"
    assert "xor 75%, tdma 25%" in run(f"{sweep} --use policy=lab_turns:Turns")
    assert "schemes used" not in run(sweep)
    (row,) = run(f"{sweep} --set air.a.tx_gain_db=-40 --json")
    assert (row["goodput_b_bps"], row["goodput_a_bps"]) == (
        0,
        pytest.approx(2 * row["goodput_bps"]),
    )
    assert row["goodput_bps"] > 0


def test_perfect_channel_knowledge_is_named_in_every_output(run, tmp_path):
    table = run("sweep --cycles 2 --vary estimator=builtin,perfect --plot p.svg --csv rows.csv")
    assert ["perfect channel knowledge" in line for line in table.splitlines()[1:]] == [False, True]
    assert "perfect channel knowledge" in (tmp_path / "p.svg").read_text()
    rows = csv.DictReader((tmp_path / "rows.csv").read_text().splitlines())
    assert [row["channel_knowledge"] for row in rows] == ["estimated", "perfect at the relay"]


def test_delay_is_drawn_against_load_and_an_empty_cycle_is_no_loss(run, tmp_path):
    loads = "--vary traffic.a_bps=0,200k,3M,full --set traffic.b_bps=0"
    rows = run(f"sweep --config ideal --cycles 60 {loads} --plot delay.png --json")
    idle, light, heavy, full = rows
    assert [row["packet_loss"] for row in rows] == [0] * 4
    assert [row["overloaded"] for row in rows] == [False, False, True, False]
    assert (idle["goodput_bps"], idle["delay_p50_ms"], full["delay_mean_ms"]) == (0, None, None)
    assert light["goodput_b_bps"] == pytest.approx(light["messages"] * 9600 / 0.35, rel=0.3)
    assert heavy["goodput_b_bps"] == full["goodput_b_bps"] == 2 * full["goodput_bps"]
    assert light["delay_p50_ms"] <= light["delay_p99_ms"] < 50 < heavy["delay_p50_ms"]
    assert heavy["waiting_messages"] > 0
    assert (tmp_path / "delay.png").stat().st_size > 10_000

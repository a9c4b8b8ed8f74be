"""Lists, ranges and stopping rules as people type them."""

import pytest

from dstc.blocks.base import InputError
from dstc.flowgraphs.app.cli import run_command
from dstc.flowgraphs.experiments import Stop, parse_snrs, parse_stop


@pytest.mark.parametrize(
    ("text", "snrs"),
    [
        ("7", [7]),
        ("-5:10:5", [-5, 0, 5, 10]),
        ("\u22125, -2.5 dB,", [-5, -2.5]),
        ("0:0.3:0.1", [0, 0.1, 0.2, 0.3]),
        ("10:0:-5", [10, 5, 0]),
        ("0:12:5,5,20", [0, 5, 10, 20]),
    ],
)
def test_snrs(text, snrs):
    assert parse_snrs([text]) == snrs


@pytest.mark.parametrize(
    "text", ["", "x", "nan", "0:40", "0:40:0", "40:0:5", "0:5:40", "0:40:1e-9", "1e3", "1:2:3:4"]
)
def test_bad_snrs_name_the_option(text):
    with pytest.raises(InputError, match="--snr"):
        parse_snrs([text])


def test_stopping_rules():
    default = Stop(100, 10)
    assert parse_stop("1e6", None, None, default) == Stop(10**6)
    assert parse_stop(None, "5", None, default) == Stop(100, 5)
    assert parse_stop(None, None, "7", default) == Stop(7, 10)
    for bad in (("1", "1", None), ("1", None, "1"), ("0", None, None), ("1.5", None, None)):
        with pytest.raises(InputError, match="--trials"):
            parse_stop(*bad, default)


@pytest.mark.parametrize(
    ("options", "advice"),
    [
        ("ber --snr -10:2:10", "write -10:10:2"),
        ("ber --snr 10:-1:-10", "write 10:-10:-1"),
        ("ber --snr 7,5", "write 7.5"),
        ("ber --snr 100", "write 20"),
        ("ber --trials 1.000", "write 1000"),
        ("ber --fading rician:100", "write rician:20"),
        ("ber --los-phase zero", "no line of sight"),
        ("ber --fading none --fading rayleigh", "only the last, rayleigh"),
        ("ber --modulation bpsk --modulation qpsk", "only the last, qpsk"),
        ("ber --csv --json", "taken as a file's name"),
        ("ber --resume dstc-resume-typo.json", "starts afresh"),
        ("ber --snr -10:5:5,0:40:20,-10:-5:5 --snr 10,5 --fading rician:inf", None),
        ("sweep --config ideal --snr 9 --set air.snr_db=5", "--snr replaces it"),
    ],
)
def test_doubtful_input_runs_with_a_warning(options, advice, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    command, *rest = options.split()
    short = ["--trials", "10"] if command == "ber" else ["--cycles", "1"]
    assert run_command([command, "--scheme", "xor", "--workers", "1", *short, *rest]) == 0
    warnings = [line for line in capsys.readouterr().err.splitlines() if "warning" in line]
    assert [advice in line for line in warnings] == ([True] if advice else [])


def test_a_refused_matlab_range_is_respelled():
    with pytest.raises(InputError, match="here 0:40:5"):
        parse_snrs(["0:5:40"])

"""Lists, ranges and stopping rules as people type them."""

import pytest

from dstc.blocks.base import InputError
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

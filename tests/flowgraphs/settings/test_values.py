import contextlib
import math

import pytest
from hypothesis import given, settings, strategies as st

from dstc.blocks.base import InputError
from dstc.flowgraphs.settings import (
    _quantities as units,
    parse_count,
    parse_fading,
    parse_modulation,
    parse_quantity,
)
from dstc.flowgraphs.settings._names import parse_fec, parse_scheme
from dstc.flowgraphs.settings._socket_settings import parse_address


@pytest.mark.parametrize(
    ("unit", "number", "spellings"),
    [
        (units.HERTZ, 2.45e9, [2.45e9, 2450000000, "2.45 GHz", "2450mhz", "2.45G", " 2.45E+09 "]),
        (units.HERTZ, 2.45e9, ["2.45\u00a0GHZ", "2,450,000,000", "2 450 MHz", "2_450_000 kHz"]),
        (units.SAMPLES_PER_SECOND, 5e6, ["5M", "5 MS/s", "5 Msps", "5 msps", "5 MHz", "5000k"]),
        (units.MICROSECONDS, 0.3, [".3", "0.3us", "0.3 \u00b5s", "300 ns", "0.0003 ms"]),
        (units.SECONDS, 0.5, ["500 ms", "0.5 sec"]),
        (units.DECIBELS, -25, [-25, "-25 dB", "\u221225DB"]),
        (units.PPM, 0.5, ["+0.5 ppm", "500 ppb"]),
        (units.DEGREES, 2, ["2\u00b0", "2 deg"]),
    ],
)
def test_spellings_of_a_quantity_are_exactly_equal(unit, number, spellings):
    assert [parse_quantity(typed, unit) for typed in spellings] == [number] * len(spellings)


@pytest.mark.parametrize(
    ("cause", "spellings"),
    [
        ("milli", ["5m", "5 mHz"]),
        ("comma", ["2,45 GHz", "250,000", "1,000,00", "2.450,5"]),
        ("wrong unit", ["25 dB", "5 MS/s", "5 GHz or so"]),
        ("not a finite number", [True, math.nan, math.inf, "nan", "", "1 2", [5], "GHz"]),
        ("too large", ["1e999", 10**400]),
    ],
)
def test_doubtful_quantities_are_refused(cause, spellings):
    for typed in spellings:
        with pytest.raises(InputError, match=cause):
            parse_quantity(typed, units.HERTZ)


def test_a_count_is_whole():
    assert parse_count("12 bits", units.BITS) == parse_count(12.0) == 12
    with pytest.raises(InputError, match="whole"):
        parse_count(12.5)


@pytest.mark.parametrize(
    ("parse", "name", "spellings"),
    [
        (parse_modulation, "qpsk", ["QPSK", "4-PSK", "4 psk", "4QAM"]),
        (parse_modulation, "16qam", ["16-QAM", "QAM_16", "16\u2013QAM"]),
        (parse_scheme, "dstc2", ["DSTC2", " dstc-2 "]),
        (parse_fec, "1/2", [0.5, "1/2", "1 / 2", ".50", "\u00bd"]),
        (parse_fec, "2/3", [0.67, 2 / 3]),
        (parse_fec, "none", ["None", "OFF", False]),
        (parse_fading, "rician:5", ["Rician: 5 dB", "RICEAN:5.0", "rician:K=5"]),
        (parse_fading, "rician:inf", ["Rician:INF"]),
        (parse_fading, "rayleigh", ["Rayleigh", "rician:-inf"]),
        (parse_address, "tcp://[::1]:5710", ["TCP://[::1]:5710"]),
        (parse_address, "ipc:///tmp/Air", ["IPC:///tmp/Air"]),
    ],
)
def test_spellings_of_a_name(parse, name, spellings):
    assert {str(parse(typed)) for typed in spellings} == {name}


@pytest.mark.parametrize(
    ("parse", "remedy", "spellings"),
    [
        (parse_modulation, "did you mean qpsk", ["qspk"]),
        (parse_scheme, "choose from dstc1, dstc2, xor, tdma", ["alamouti", 2]),
        (parse_fec, "choose from none, 1/2", ["7/8", 0.7, "1/0", True, 1, math.nan]),
        (parse_fading, "rician:K", ["rician", "nakagami", True]),
        (parse_fading, "comma", ["rician:2,5"]),
        (parse_address, "tcp://HOST:PORT", ["localhost:1", "tcp://localhost:65536", "ipc://", 1]),
    ],
)
def test_unknown_names_come_with_a_remedy(parse, remedy, spellings):
    for typed in spellings:
        with pytest.raises(InputError, match=remedy):
            parse(typed)


def test_a_command_may_know_more_schemes():
    assert parse_scheme("Example-10", ["xor", "example10"]) == "example10"


@settings(derandomize=True, database=None, deadline=None)
@given(st.text("0123456789.,+-eEmMkHz/ _"))
def test_any_text_is_a_finite_quantity_or_an_input_error(text):
    with contextlib.suppress(InputError):
        assert math.isfinite(parse_quantity(text, units.HERTZ))

import contextlib
import subprocess
import sys
from dataclasses import asdict, replace
from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings, strategies as st
from pydantic import ValidationError

from dstc.blocks.base import InputError
from dstc.blocks.channel import AirModel, Fading, FrontEnd, NodePath
from dstc.flowgraphs.settings import Settings, load_settings, shipped_profiles, to_toml
from dstc.flowgraphs.settings._air_settings import FrontEndSettings
from dstc.flowgraphs.settings._load import MAX_CHAIN

PROFILE = '# Caf\u00e9 bench\nextends = "loopback"\n\n[link]\nmodulation = "16qam"\nfec = "3/4"\n'
PROFILE_AS_OVERRIDES = ["link.modulation=16qam", "link.fec=3/4"]
KEYS = [key for key, _ in Settings.fields_by_key()]
fuzz = settings(
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture],
)


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(content, name="my.toml"):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return name


def refusal(config, overrides=()):
    with pytest.raises(InputError) as caught:
        load_settings(config, overrides)
    message = str(caught.value)
    assert "\n" not in message
    return message


def test_the_defaults_are_the_ideal_profile_and_have_no_faults():
    assert load_settings("IDEAL") == load_settings(saved("version = 1")) == Settings()
    assert Settings().air_model() == replace(AirModel(), snr_db=30)
    assert FrontEndSettings().model_dump() == asdict(FrontEnd())


def test_settings_reach_the_air_model_and_the_cycle():
    overrides = ["air.b.ppm=-20", "air.b.delay_us=70", "air.b.gain_db=-3", "air.relay.adc_bits=8"]
    overrides += ["air.fading=rician:5", "link.scheme=tdma", "link.max_delay_us=70"]
    loaded = load_settings("ideal", overrides)
    model = loaded.air_model()
    assert model.paths == {"a": NodePath(), "b": NodePath(-20, 70, -3)}
    assert model.front_ends == {"a": FrontEnd(), "b": FrontEnd(), "relay": FrontEnd(adc_bits=8)}
    assert model.fading == Fading(5)
    assert loaded.link.cycle.tdma
    assert loaded.link.cycle.max_round_trip == 700


def test_settings_are_frozen():
    with pytest.raises(ValidationError, match="frozen"):
        Settings().link.fec = "none"


def test_loading_does_not_import_numba():
    script = "import sys, dstc.flowgraphs.settings._load; print('numba' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "False\n"


@pytest.mark.parametrize("name", shipped_profiles())
def test_to_toml_loads_back(name):
    overrides = ['air.address=ipc://C:\\"\u00e9\U0001f4e1', "air.a.adc_bits=off"]
    loaded = load_settings(name, [*overrides, f"air.snr_db={1 / 3}", "air.b.delay_us=1e-7"])
    assert load_settings(saved(to_toml(loaded))) == loaded


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_any_encoding_and_line_ending(encoding, newline):
    name = saved(PROFILE.replace("\n", newline).encode(encoding))
    assert load_settings(name) == load_settings("loopback", PROFILE_AS_OVERRIDES)


def test_any_letter_case():
    assert load_settings(saved(PROFILE.upper())) == load_settings("loopback", PROFILE_AS_OVERRIDES)


def test_no_break_spaces():
    name = saved(PROFILE.replace(" ", "\u00a0"))
    assert load_settings(name) == load_settings("loopback", PROFILE_AS_OVERRIDES)


def test_the_last_override_wins_and_may_be_quoted():
    loaded = load_settings("ideal", ["link.sample_rate=1M", 'Link.Sample-Rate = "2 MS/s"'])
    assert loaded.link.sample_rate == 2e6


def test_extends_is_relative_to_the_file_and_merges_key_by_key():
    saved('extends = "loopback"\nair.a.ppm = 1\nair.b.ppm = 2', "lab/base.toml")
    name = saved('extends = "base.toml"\n[AIR.A]\nPPM = 3\nadc_bits = "off"', "lab/my.toml")
    expected = load_settings("loopback", ["air.a.ppm=3", "air.b.ppm=2", "air.a.adc_bits=off"])
    assert load_settings(name) == expected
    Path("link.toml").symlink_to(name)
    assert load_settings("link.toml") == expected


def test_a_profile_name_wins_over_a_file():
    saved("air.snr_db = 1", "ideal")
    assert (load_settings("ideal").air.snr_db, load_settings("./ideal").air.snr_db) == (30, 1)


def test_an_error_names_the_extended_file_that_holds_it():
    saved("air.snr_db = 900", "base.toml")
    assert refusal(saved('extends = "base.toml"')).startswith("base.toml: air.snr_db: 900 dB")


def test_cycles_and_endless_chains_are_refused():
    saved('extends = "./my.toml"', "base.toml")
    assert "my.toml > base.toml > my.toml is a cycle" in refusal(saved('extends = "base.toml"'))
    for index in range(MAX_CHAIN + 1):
        saved(f'extends = "{index - 1}.toml"' if index else "[air]", f"{index}.toml")
    assert load_settings(f"{MAX_CHAIN - 1}.toml") == Settings()
    assert "in a chain" in refusal(f"{MAX_CHAIN}.toml")


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ('link.sample_rate = "5m"', "link.sample_rate: '5m' is ambiguous"),
        ("link.sample_rate = 5", "link.sample_rate: 5 S/s is out of range; use 250 kS/s to 61.44"),
        ('link.frequency = "2,45 GHz"', "link.frequency: the comma"),
        ("air.snr_db = true", "air.snr_db: true is not a finite number"),
        ("air.snr_db = nan", "air.snr_db: nan is not a finite number"),
        ('air.snr_db = "off"', "air.snr_db: 'off' is not a finite number"),
        ("air.snr_db = {a = 1}", "air.snr_db: {'a': 1} is not"),
        ("[link]\nfec = 0.5\nFEC = 0.5", "link.fec: given twice, as link.fec and link.FEC"),
        ("[link]\nfec = 0.5\n[LINK]\nfec = 0.5", "link.fec: given twice"),
        ("[link]\nfec = 0.5\nfec = 0.5\n", "given twice"),
        ('link.modulaton = "qpsk"', "did you mean link.modulation?"),
        ("[lnik]\nfec = 0.5", "did you mean link.fec?"),
        ("air.snr = 1", "did you mean air.snr_db?"),
        ("fec = 0.5", "did you mean link.fec?"),
        ("air.colour = 1", "[air] holds address, timeout_s"),
        ("[extras]", "a profile holds version, link, air"),
        ('[link]\nextends = "ideal"', "before any [section]"),
        ('link = "qpsk"', "link: is a section"),
        ("novelty = 1\nversion = 2", "version: this release reads version 1, not 2; upgrade"),
        ("\ufeff\r\n", "the file is empty"),
        ("version = 0", "version: there is no version 0"),
        ('extends = "lopback"', "did you mean loopback?"),
        ('extends = ["ideal"]', "give one profile name"),
        ("[link]\nfrequency = 2.45 GHz # ISM", 'quotes: frequency = "2.45 GHz"'),
        ("[link]\nfec = \u201c1/2\u201d", 'straight quotes: fec = "1/2"'),
        ("[link]\n[air", "line 2, '[air', is not valid TOML"),
        ('air.a.delay_us = "1 \u00b5s" # near'.encode("cp1252"), "save it as UTF-8"),
        ("air.b.delay_us = 50.5", "set link.max_delay_us to at least 51"),
        ("[link]\nsample_rate = 61.44e6\nmax_delay_us = 261", "max_delay_us to at most 260"),
        ("link.lead_ms = 600", "the limit is 100; set link.lead_ms to at most 582"),
        pytest.param(b"#" * (2**20 + 1), "limit of 1 MiB", id="huge"),
        pytest.param("a = " + "[" * 5000, "nested", id="deep array"),
        pytest.param("a." * 3000 + "a = 1", "nested", id="deep key"),
    ],
)
def test_a_bad_file_gets_its_name_and_the_cause(content, expected):
    message = refusal(saved(content))
    assert message.startswith("my.toml: ")
    assert expected in message


@pytest.mark.parametrize(
    ("override", "expected"),
    [
        ("link.fec", "write section.key=value"),
        ("link.fec=", "link.fec: '' is not a code rate"),
        ("air.a.pmm=1", "did you mean air.a.ppm?"),
        ("air.relay.ppm=1", "unknown key 'air.relay.ppm'"),
        ("air.a.adc_bits=8.5", "air.a.adc_bits: '8.5' is not a whole number"),
        ("link.max_delay_us=0", "link.max_delay_us: node b's delay"),
        ("extends=ideal", "use --config"),
    ],
)
def test_a_bad_override_is_named(override, expected):
    message = refusal("loopback", [override])
    assert message.startswith("--set: ")
    assert expected in message


@pytest.mark.parametrize(
    ("config", "expected"),
    [
        ("idael", "did you mean ideal?"),
        ("my", "did you mean my.toml?"),
        ("gone.toml", "there is no file gone.toml"),
        ("", "choose from"),
        (".", "give a readable TOML file"),
    ],
)
def test_a_profile_that_is_not_there(config, expected):
    saved("")
    assert expected in refusal(config)


@fuzz
@given(st.integers(0, len(PROFILE)), st.binary(max_size=8))
def test_a_damaged_file_loads_or_is_refused_by_name(place, damage):
    data = PROFILE.encode()
    name = saved(data[:place] + damage + data[place:])
    with contextlib.suppress(InputError):
        assert isinstance(load_settings(name), Settings)
        return
    assert refusal(name).startswith("my.toml: ")


@fuzz
@given(st.sampled_from(KEYS), st.text() | st.floats(-200, 200) | st.integers(0, 30))
def test_whatever_an_override_sets_loads_back(key, value):
    try:
        loaded = load_settings("ideal", [f"{key}={value}"])
    except InputError:
        assert refusal("ideal", [f"{key}={value}"]).startswith(f"--set: {key}: ")
    else:
        assert load_settings(saved(to_toml(loaded))) == loaded

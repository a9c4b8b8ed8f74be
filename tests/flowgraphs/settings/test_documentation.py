import re
from pathlib import Path

import pytest

from dstc.flowgraphs.settings import Settings, Within, load_settings, shipped_profiles
from dstc.flowgraphs.settings._names import BACKENDS, FEC_RATES, MODULATIONS, SCHEMES

PAGE = (Path(__file__).parents[3] / "docs" / "configuration.md").read_text(encoding="utf-8")
FIELDS = {key: field for key, field in Settings.fields_by_key() if key != "version"}
CHOICES = {
    "link.scheme": SCHEMES,
    "link.modulation": MODULATIONS,
    "link.fec": FEC_RATES,
    "radio.backend": BACKENDS,
}


def documented_keys():
    """(default, limits) by key, from the tables under headings such as ### `[link]`."""
    keys = {}
    for heading, body in re.findall(r"^### ([^\n]+)(.*?)(?=^##|\Z)", PAGE, re.M | re.S):
        for section in re.findall(r"\[([\w.]+)\]", heading):
            for name, *cells in re.findall(r"^\| `(\w+)` \| `(.*?)` \| (.+?) \|", body, re.M):
                keys[f"{section}.{name}"] = cells
    return keys


def test_the_page_lists_exactly_the_keys():
    assert documented_keys().keys() == FIELDS.keys()


@pytest.mark.parametrize("key", FIELDS)
def test_default_and_limits(key):
    default, limits = documented_keys()[key]
    assert load_settings("ideal", [f"{key}={default}"]) == Settings()
    for rule in FIELDS[key].metadata:
        if isinstance(rule, Within):
            assert limits == str(rule)
    if key in CHOICES:
        assert limits == ", ".join(CHOICES[key])


@pytest.mark.parametrize("name", shipped_profiles())
def test_the_page_lists_each_profile(name):
    assert f"\n| `{name}` |" in PAGE


def test_the_example_loads(tmp_path):
    example = tmp_path / "bench.toml"
    example.write_text(re.search(r"```toml\n(.*?)```", PAGE, re.S)[1], encoding="utf-8")
    assert load_settings(str(example)).link.modulation == "16qam"

"""The manual as a site, in headless Chromium. Only the pages that are looked at are built."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from support.browser import chromium, wait_for

ROOT = Path(__file__).parents[1]
BUILD = """
import sys
from mkdocs.commands.build import build
from mkdocs.config import load_config

pages = "*.md\\n/figures\\n/site/*.py\\n!commands.md\\n!configuration.md\\n!monitor.md"
config = load_config(site_dir=sys.argv[1], exclude_docs=pages, strict=False)
del config.plugins["mkdocstrings"]
build(config)
"""
RESULTS = "return [...document.querySelectorAll('.md-search-result__link')].map((a) => a.href)"
BOXES = "return [...document.querySelector('msub').children].map((c) => c.getBoundingClientRect())"


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    pytest.importorskip("material", reason="needs the tools of make docs")
    folder = tmp_path_factory.mktemp("site")
    environment = os.environ | {"NO_MKDOCS_2_WARNING": "1"}
    command = [sys.executable, "-c", BUILD, folder]
    done = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    with chromium() as browser:
        yield browser, (folder / "monitor.html").as_uri()


@pytest.mark.parametrize(
    ("typed", "place"),
    [
        ("--report", "commands.html#dstc-loopback"),
        ("--monitor-port", "commands.html#dstc-loopback"),
        ("link.lead_ms", "configuration.html#link"),
        ("air.b.tx_gain_db=3", "configuration.html#aira-airb-airrelay"),
    ],
)
def test_the_search_finds_options_and_keys_as_they_are_typed(site, typed, place):
    if not (ROOT / "build" / "iframe-worker.js").exists():
        pytest.skip("needs the search's script, which make docs fetches")
    browser, url = site
    browser.get(f"{url}?q={typed}")
    found = wait_for(browser, lambda: browser.execute_script(RESULTS))
    assert any(link.endswith(place) for link in found)


def test_a_subscript_lies_below_its_letter(site):
    browser, url = site
    browser.get(url)
    browser.execute_script("return document.fonts.ready.then(() => null)")
    letter, subscript = browser.execute_script(BOXES)
    assert subscript["bottom"] > letter["bottom"] + 1.5

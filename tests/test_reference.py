"""The manual's reference has every public name, command and option, and the keys of the output.

tests/flowgraphs/settings/test_documentation.py also checks each setting's default and limits.
"""

import inspect
import json
import re
import runpy
from pathlib import Path

import pytest
from typer.main import get_command

from dstc import blocks, flowgraphs
from dstc.flowgraphs.app.cli._app import app
from dstc.flowgraphs.settings import Settings
from support.command import dstc_json

ROOT = Path(__file__).parents[1]
WRITER = runpy.run_path(str(ROOT / "docs" / "site" / "commands.py"))
COMMANDS = dict(WRITER["commands"](get_command(app)))
PUBLIC = {name: getattr(each, name) for each in (blocks, flowgraphs) for name in each.__all__}
CLASSES = [name for name, value in PUBLIC.items() if inspect.isclass(value)]


def page(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


def section(name, heading):
    return page(name).split(f"\n## {heading}\n")[1].split("\n## ")[0]


def names_in(text):
    """The first word of each piece of code."""
    return {re.split(r"[ (]", code)[0] for code in re.findall(r"`([^`\n]+)`", text)}


def keys_of(document):
    if isinstance(document, dict):
        return set(document).union(*map(keys_of, document.values()))
    return set().union(*map(keys_of, document)) if isinstance(document, list) else set()


def methods_of(name):
    ours = (base for base in PUBLIC[name].__mro__ if base.__module__.startswith("dstc"))
    return {
        method
        for base in ours
        for method, value in vars(base).items()
        if method[0] != "_" and (callable(value) or isinstance(value, property | classmethod))
    } - set(getattr(PUBLIC[name], "__dataclass_fields__", ()))


@pytest.mark.parametrize("name", PUBLIC)
def test_a_public_name_links_to_the_docstring_that_the_site_shows(name):
    source = PUBLIC[name].__module__.removeprefix("dstc.").replace(".", "/")
    assert f"\n- [`{name}`](../{source}.py)" in page("api.md")


@pytest.mark.parametrize("name", CLASSES)
def test_the_methods_of_a_public_class_are_listed_and_have_docstrings(name):
    rows = re.findall(rf"(?:\| `{name}` \||- `{name}`:).*", section("library.md", "Public names"))
    assert methods_of(name) <= names_in(" ".join(rows))
    assert [each for each in methods_of(name) if not getattr(PUBLIC[name], each).__doc__] == []


@pytest.mark.parametrize("name", COMMANDS)
def test_a_command_and_its_options_are_listed_and_explained_in_sentences(name):
    parameters = COMMANDS[name].params
    options = {option for each in parameters for option in each.opts if option.startswith("-")}
    assert options <= names_in(section("commands.md", name))
    for text in (COMMANDS[name].help, *(each.help for each in parameters)):
        assert re.fullmatch(r"[A-Z].*\.", text.strip(), re.S)


def test_the_page_of_commands_is_up_to_date():
    assert page("commands.md") == WRITER["page"](), "run make docs, and commit docs/commands.md"


def test_every_configuration_key_is_listed_under_its_section():
    parts = re.findall(r"^### (.*)((?:\n(?!#).*)*)", page("configuration.md"), re.M)
    listed = {
        f"{table}.{key}"
        for heading, body in parts
        for table in re.findall(r"\[([\w.]+)\]", heading)
        for key in re.findall(r"^\| `(\w+)` \|", body, re.M)
    }
    assert listed == {key for key, _ in Settings.fields_by_key()} - {"version"}


def test_every_page_is_in_the_navigation():
    listed = re.findall(r"- ([\w-]+\.md)$", (ROOT / "mkdocs.yml").read_text("utf-8"), re.M)
    assert sorted(listed) == sorted(path.name for path in (ROOT / "docs").glob("*.md"))


def test_every_key_of_a_runs_output_is_described(tmp_path):
    report = dstc_json("loopback", "--cycles", 2, "--trace", tmp_path, "--record", tmp_path)
    recording = tmp_path / "relay.sigmf-meta"
    outputs = {
        "Reports": report,
        "Traces": list(map(json.loads, (tmp_path / "relay.jsonl").read_bytes().splitlines())),
        "Summary rows": dstc_json("summarize", tmp_path),
        "Replays": dstc_json("replay", recording),
    }
    shared = names_in(page("formats.md").split("\n## ")[0]) | set(report["schemes"])
    shared |= names_in(section("formats.md", "Provenance"))
    shared |= names_in(section("formats.md", "Reports").partition("### Misfit")[2])
    for heading, output in outputs.items():
        keys = {re.sub("_(low|high)$", "", key) for key in keys_of(output)}
        assert keys - shared - names_in(section("formats.md", heading)) == set(), heading
    ours = {key for key in keys_of(json.loads(recording.read_bytes())) if key.startswith("dstc:")}
    assert ours
    assert ours <= names_in(section("formats.md", "Recordings"))


@pytest.mark.parametrize("command", ["ber --trials 10", "sweep --cycles 2"])
def test_every_key_of_a_sweeps_rows_is_described(command):
    (row,) = dstc_json(*command.split(), "--scheme", "xor", "--snr", 20, "--workers", 1)
    described = (names_in(section("formats.md", each)) for each in ("Sweep rows", "Provenance"))
    assert set(row) <= set().union(*described)

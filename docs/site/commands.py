"""Writes docs/commands.md from the commands' own help. `make docs` runs it."""

import inspect
import re
import textwrap
from collections import Counter
from pathlib import Path
from typing import Literal, get_args, get_origin

from typer.main import get_command

from dstc.flowgraphs.app.cli._app import app

PAGE = Path(__file__).parents[1] / "commands.md"
INTRODUCTION = """\
# Commands

<!-- docs/site/commands.py writes this page. To change it, edit the help and run `make docs`. -->

This page holds the same text as `dstc COMMAND --help`. `dstc --version` prints the release. The
[glossary](glossary.md) explains our terms, [Configuration](configuration.md) lists the keys that
`--set` takes, and [Formats](formats.md) describes the output. With `--json`, a command prints one
JSON document and nothing else on standard output. Errors and logs go to standard error.

| Exit status | Meaning |
|---|---|
| 0 | The command succeeded. |
| 1 | The run failed. The last line of standard error gives the cause and the remedy. |
| 2 | An option, a setting or an input file was wrong. |
| 130 | The command was interrupted. `air`, `relay`, `node` and `monitor` stop normally instead. |
"""


def commands(group, prefix="dstc"):
    """Each command that can be run, with its full name."""
    for name, command in group.commands.items():
        if hasattr(command, "commands"):
            yield from commands(command, f"{prefix} {name}")
        else:
            yield f"{prefix} {name}", command


def page():
    every = dict(commands(get_command(app)))
    contents = ["| Command | What it does |", "|---|---|"] + [
        f"| [`{name}`](#{name.replace(' ', '-')}) | {_paragraphs(command)[0]} |"
        for name, command in every.items()
    ]
    shared = _shared_rows(every.values())
    common = f"## Shared options\n\nSeveral commands take these options.\n\n{_table(shared)}"
    sections = [_section(name, command, shared) for name, command in every.items()]
    return "\n\n".join([INTRODUCTION.rstrip(), "\n".join(contents), common, *sections]) + "\n"


def _shared_rows(every):
    """Each option's commonest row, if several commands have it word for word."""
    uses = Counter((each.opts[0], _row(each)) for command in every for each in command.params)
    rows = {}
    for (option, row), count in uses.most_common():
        if count > 1:
            rows.setdefault(option, row)
    return [rows[option] for option in sorted(rows)]


def _section(name, command, shared):
    arguments = [_value(each) for each in command.params if each.param_type_name == "argument"]
    usage = " ".join([name, *arguments, "[OPTIONS]"])
    blocks = [f"## {name}", f"    {usage}", _filled(" ".join(_paragraphs(command)))]
    if own := [row for row in map(_row, command.params) if row not in shared]:
        blocks.append(_table(own))
    if names := [f"`{each.opts[0]}`" for each in command.params if _row(each) in shared]:
        listed = " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
        blocks.append(_filled(f"Of the [shared options](#shared-options), it takes {listed}."))
    return "\n\n".join(blocks)


def _table(rows):
    return "\n".join(["| Option | Meaning |", "|---|---|", *rows])


def _filled(text):
    return textwrap.fill(text, 100, break_on_hyphens=False)


def _paragraphs(command):
    return [_markdown(text) for text in inspect.cleandoc(command.help).split("\n\n")]


def _markdown(text):
    """Options, keys and the library's names become code."""
    code = r"(?:dstc config )?--[a-z-]+|dstc summarize|\b(?:air|link|monitor|dstc)\.[\w.=/]*\w"
    return re.sub(code, r"`\g<0>`", " ".join(text.split()))


def _value(parameter):
    return parameter.metavar or parameter.name.upper()


def _choices(parameter):
    """Sorted, because Python reuses any equal Literal that it has seen, in that one's order."""
    annotation = parameter.type_descriptor.annotation
    return sorted(get_args(annotation)) if get_origin(annotation) is Literal else ()


def _row(parameter):
    meaning = _markdown(parameter.help)
    if choices := _choices(parameter):
        meaning += f" Give {', '.join(f'`{each}`' for each in choices[:-1])} or `{choices[-1]}`."
    if parameter.param_type_name == "argument":
        return f"| `{_value(parameter)}` | {meaning} |"
    if parameter.is_flag:
        return f"| `{parameter.opts[0]}` | {meaning} |"
    if parameter.default is not None:
        meaning += f" The default is `{parameter.default}`."
    names = ", ".join(f"`{name} {_value(parameter)}`" for name in parameter.opts)
    return f"| {names} | {meaning} |"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")

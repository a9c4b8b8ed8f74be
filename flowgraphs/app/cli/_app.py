"""The commands of ``dstc``, and how their failures become messages and exit codes."""

import sys
from collections.abc import Sequence
from typing import Annotated

import typer

from dstc.blocks.base import InputError, RunError
from dstc.flowgraphs.app.cli import _design, _loopback, _replay, _stations, _sweeps, _tools

_INTERRUPTED = 130  # what shells report for Ctrl-C

app = typer.Typer(add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)
for command in (
    _loopback.loopback,
    _stations.air,
    _stations.relay,
    _stations.node,
    _tools.monitor,
    _sweeps.ber,
    _sweeps.sweep,
    _sweeps.paper,
    _replay.replay,
    _tools.doctor,
    _tools.config,
    _tools.keygen,
):
    app.command()(command)
app.add_typer(_design.design, name="design")


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print("dstc-relay", version("dstc-relay"))
        raise typer.Exit


@app.callback()
def _dstc(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """A two-way relay link on which both nodes transmit at the same time."""


def run_command(arguments: Sequence[str]) -> int:
    """Run one command line, and return its exit status."""
    try:
        status = app(arguments or ["--help"], prog_name="dstc", standalone_mode=False)
    except typer.TyperException as error:
        return _fail(2, f"{error.format_message()} See --help.")
    except InputError as error:
        return _fail(2, error)
    except (RunError, OSError) as error:
        return _fail(1, error)
    except (KeyboardInterrupt, typer.Abort):
        status = _INTERRUPTED
    return _fail(_INTERRUPTED, "interrupted") if status == _INTERRUPTED else int(status or 0)


def _fail(status: int, message: object) -> int:
    print(f"dstc: {message}", file=sys.stderr)
    return status

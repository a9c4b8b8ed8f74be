"""The commands of ``dstc``, and how their failures become messages and exit codes."""

import sys
import traceback
from collections.abc import Sequence
from typing import Annotated

import typer

from dstc.blocks.base import InputError, RunError
from dstc.flowgraphs.app.cli import (
    _dataset,
    _design,
    _loopback,
    _replay,
    _stations,
    _summarize,
    _sweeps,
    _tools,
)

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
    _dataset.dataset,
    _replay.replay,
    _summarize.summarize,
    _tools.doctor,
    _tools.config,
    _tools.keygen,
):
    app.command()(command)
app.add_typer(_design.design, name="design")


def _show_version(wanted: bool) -> None:
    if wanted:
        from dstc.flowgraphs.settings import release

        print("dstc-relay", release())
        raise typer.Exit


@app.callback()
def _dstc(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and exit.")
    ] = False,
) -> None:
    """Run and measure a two-way relay link on which both nodes transmit at the same time.

    Nodes A and B exchange data through a relay. These three stations use real radios, or an
    emulated channel that is called the air. To try the link, run dstc loopback.
    """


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
    except KeyboardInterrupt:
        status = _INTERRUPTED
    except MemoryError:
        return _fail(1, "out of memory; close other programs, or ask for less at once")
    except Exception as error:
        # Typer takes any EOFError for a user who ended a prompt, and we have no prompts.
        cause = (error.__cause__ or error) if isinstance(error, typer.Abort) else error
        traceback.print_exception(cause)
        return _fail(1, f"internal error: {cause!r}; please report it, with the lines above")
    return _fail(_INTERRUPTED, "interrupted") if status == _INTERRUPTED else int(status or 0)


def _fail(status: int, message: object) -> int:
    print(f"dstc: {message}", file=sys.stderr)
    return status

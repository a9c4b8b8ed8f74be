"""``dstc air``, ``dstc relay`` and ``dstc node``."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from dstc.blocks._errors import RunError
from dstc.flowgraphs.cli._options import (
    DEFAULT_CONFIG,
    Config,
    Json,
    Overrides,
    Realtime,
    Record,
    Seed,
    print_json,
)

if TYPE_CHECKING:
    from dstc.flowgraphs.config._settings import Settings


def air(
    config: Config = DEFAULT_CONFIG,
    overrides: Overrides = None,
    seed: Seed = 0,
    realtime: Realtime = False,
    as_json: Json = False,
) -> None:
    """Run the emulated air until it is stopped."""
    settings = _prepare("air", config, overrides)
    from dstc.flowgraphs.programs._standalone import run_air

    status = run_air(settings, seed, realtime)
    if as_json:
        print_json(status)


def relay(
    config: Config = DEFAULT_CONFIG,
    overrides: Overrides = None,
    record: Record = None,
    as_json: Json = False,
) -> None:
    """Run the relay until it is stopped."""
    settings = _prepare("relay", config, overrides)
    from dstc.flowgraphs.programs._standalone import run_relay

    status = run_relay(settings, record)
    if as_json:
        print_json(status)


def node(
    name: Annotated[Literal["a", "b"], typer.Argument(case_sensitive=False, help="Which node.")],
    config: Config = DEFAULT_CONFIG,
    overrides: Overrides = None,
    send: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="A file for the other node; may be repeated."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where the other node's files are stored.")
    ] = None,
    record: Record = None,
    as_json: Json = False,
) -> None:
    """Run node A or B until it is stopped."""
    settings = _prepare(f"node {name}", config, overrides)
    from dstc.flowgraphs.programs._standalone import run_node

    status = run_node(settings, name, send or (), out, record)
    if as_json:
        print_json(status)
    if undelivered := status["undelivered_files"]:
        raise RunError(f"{undelivered} of the files to send were not delivered; send them again")


def _prepare(who: str, config: str, overrides: Sequence[str] | None) -> "Settings":
    from dstc.flowgraphs.config._load import load_settings

    logging.basicConfig(format=f"%(asctime)s %(levelname)s {who}: %(message)s")
    logging.getLogger("dstc").setLevel(logging.INFO)
    return load_settings(config, overrides or ())

"""``dstc air``, ``dstc relay`` and ``dstc node``."""

import logging
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from dstc.flowgraphs.cli._options import DEFAULT_CONFIG, Config, Overrides, Realtime, Seed


class _Name(StrEnum):
    A = "a"
    B = "b"


def air(
    config: Config = DEFAULT_CONFIG,
    overrides: Overrides = None,
    seed: Seed = 0,
    realtime: Realtime = False,
) -> None:
    """Run the emulated air until it is stopped."""
    from dstc.flowgraphs.config._load import load_settings

    settings = load_settings(config, overrides or ())
    _log_as("air")
    from dstc.flowgraphs.programs._standalone import run_air

    run_air(settings, seed, realtime)


def relay(config: Config = DEFAULT_CONFIG, overrides: Overrides = None) -> None:
    """Run the relay until it is stopped."""
    from dstc.flowgraphs.config._load import load_settings

    settings = load_settings(config, overrides or ())
    _log_as("relay")
    from dstc.flowgraphs.programs._standalone import run_relay

    run_relay(settings)


def node(
    name: Annotated[_Name, typer.Argument(case_sensitive=False, help="Which node this is.")],
    config: Config = DEFAULT_CONFIG,
    overrides: Overrides = None,
    send: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="A file for the other node; may be repeated."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where the other node's files are stored.")
    ] = None,
) -> None:
    """Run node A or B until it is stopped."""
    from dstc.flowgraphs.config._load import load_settings

    settings = load_settings(config, overrides or ())
    _log_as(f"node {name}")
    from dstc.flowgraphs.programs._standalone import run_node

    run_node(settings, "a" if name is _Name.A else "b", send or (), out)


def _log_as(who: str) -> None:
    logging.basicConfig(format=f"%(asctime)s %(levelname)s {who}: %(message)s")
    logging.getLogger("dstc").setLevel(logging.INFO)

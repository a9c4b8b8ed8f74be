"""``dstc monitor``."""

import logging
import sys
from contextlib import closing
from typing import Annotated

import typer

from dstc.flowgraphs.cli._options import DEFAULT_CONFIG, MAX_PORT, Config, Overrides

_DEFAULT_PORT = 5712


def monitor(
    config: Config = DEFAULT_CONFIG,
    overrides: Overrides = None,
    port: Annotated[
        int, typer.Option(min=0, max=MAX_PORT, metavar="N", help="The page's port; 0 for any.")
    ] = _DEFAULT_PORT,
) -> None:
    """Show the running stations on a local web page, until it is stopped."""
    from dstc.flowgraphs.programs._loop import stop_on_signals

    stop = stop_on_signals()  # before the slow imports
    from dstc.flowgraphs.config._load import load_settings
    from dstc.flowgraphs.monitor._board import Board
    from dstc.flowgraphs.monitor._listener import Listener
    from dstc.flowgraphs.monitor._server import serving

    logging.basicConfig(format="dstc: %(message)s")
    settings, board = load_settings(config, overrides or ()), Board("dstc monitor")
    with closing(Listener(settings, board)) as listener, serving(board, port) as url:
        print(f"dstc: listening for stations at {listener.address}", file=sys.stderr)
        print(f"dstc: the monitor is at {url}", file=sys.stderr)
        while not stop.is_set():
            listener.step()

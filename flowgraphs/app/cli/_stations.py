"""``dstc air``, ``dstc relay`` and ``dstc node``."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from dstc.blocks.base import InputError, RunError
from dstc.flowgraphs.app.cli._options import (
    DEFAULT_CONFIG,
    Config,
    Decoder,
    Json,
    Overrides,
    Realtime,
    Record,
    Seed,
    print_json,
)

if TYPE_CHECKING:
    from dstc.flowgraphs.settings import Settings


def air(
    config: Config = DEFAULT_CONFIG,
    overrides: Overrides = None,
    seed: Seed = 0,
    realtime: Realtime = False,
    as_json: Json = False,
) -> None:
    """Run the emulated air until it is stopped."""
    settings = _prepare("air", config, overrides)
    from dstc.flowgraphs.app.shell import run_air

    status = run_air(settings, seed, realtime)
    if as_json:
        print_json(status)


def relay(
    config: Config = DEFAULT_CONFIG,
    overrides: Overrides = None,
    record: Record = None,
    decoder: Decoder = None,
    as_json: Json = False,
) -> None:
    """Run the relay until it is stopped."""
    settings = _prepare("relay", config, overrides)
    from dstc.flowgraphs.app.shell import run_relay
    from dstc.flowgraphs.settings import load_decoder

    status = run_relay(settings, record, load_decoder(decoder))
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
    exit_when_done: Annotated[
        bool, typer.Option("--exit-when-done", help="Exit once every file has been sent.")
    ] = False,
    stdio: Annotated[
        bool, typer.Option("--stdio", help="Join standard input and output to the other node's.")
    ] = False,
    messages_in: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Bind a PULL socket for messages to send.")
    ] = None,
    messages_out: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Bind a PUSH socket for those received.")
    ] = None,
    tun: Annotated[
        str | None, typer.Option(metavar="NAME", help="Carry the IP packets of this TUN interface.")
    ] = None,
    tun_address: Annotated[
        str | None, typer.Option(metavar="CIDR", help="Give it this address, and bring it up.")
    ] = None,
    record: Record = None,
    as_json: Json = False,
) -> None:
    """Run node A or B until it is stopped, or until --stdio or --exit-when-done ends it."""
    if stdio and as_json:
        raise InputError("--stdio and --json both need standard output; leave out one of them")
    settings = _prepare(f"node {name}", config, overrides)
    from dstc.flowgraphs.app.shell import run_node
    from dstc.flowgraphs.ports import PortOptions

    options = PortOptions(
        send=send or (),
        out=out,
        stdio=stdio,
        messages_in=messages_in,
        messages_out=messages_out,
        tun=tun,
        tun_address=tun_address,
        exit_when_done=exit_when_done,
    )
    status = run_node(settings, name, options, record)
    if as_json:
        print_json(status)
    if failure := status["stream_failure"]:
        raise RunError(f"the stream failed: {failure}. Run both nodes again, with --stdio.")
    if undelivered := status["undelivered_files"]:
        raise RunError(f"{undelivered} of the files to send were not delivered; send them again")


def _prepare(who: str, config: str, overrides: Sequence[str] | None) -> "Settings":
    from dstc.blocks.base import lasting_objects
    from dstc.flowgraphs.app.shell import log_as_service, log_start, stop_on_signals

    stop_on_signals()  # before the slow imports
    log_as_service(who)
    from dstc.flowgraphs.settings import load_settings

    settings = load_settings(config, overrides or ())
    log_start(settings)
    with lasting_objects():
        from dstc.flowgraphs.app.shell import run_air  # noqa: F401
    return settings

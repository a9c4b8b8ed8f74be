"""``dstc config``, ``dstc doctor``, ``dstc keygen`` and ``dstc monitor``."""

import logging
import sys
from contextlib import closing
from pathlib import Path
from typing import Annotated, Literal

import typer

from dstc.blocks.base import RunError
from dstc.flowgraphs.app.cli._options import (
    DEFAULT_CONFIG,
    MAX_PORT,
    Config,
    Json,
    Overrides,
    print_json,
)


def config(
    config: Config = DEFAULT_CONFIG,
    overrides: Overrides = None,
    list_profiles: Annotated[
        bool,
        typer.Option(
            "--list", help="List the profiles that come with dstc, and print no settings."
        ),
    ] = False,
    as_json: Json = False,
) -> None:
    """Print every setting that the options lead to.

    The output is a profile: save it as a TOML file, and --config loads the same settings again.
    """
    from dstc.flowgraphs.settings import load_settings, shipped_profiles, to_tables, to_toml

    settings = load_settings(config, overrides or ())
    if as_json:
        print_json(list(shipped_profiles()) if list_profiles else to_tables(settings))
    elif list_profiles:
        print("\n".join(shipped_profiles()))
    else:  # as bytes, since TOML is UTF-8 whatever the locale
        typer.echo(to_toml(settings).encode(errors="surrogateescape"), nl=False)


def doctor(
    config: Config = DEFAULT_CONFIG,
    overrides: Overrides = None,
    station: Annotated[
        Literal["a", "b", "relay"] | None,
        typer.Option(
            case_sensitive=False, help="Check only this station. By default all three are checked."
        ),
    ] = None,
    as_json: Json = False,
) -> None:
    """Check the installation, a profile and its radios.

    Nothing is transmitted. Each check that fails says what to do.
    """
    from dstc.blocks.base import STATIONS
    from dstc.flowgraphs.app.doctor import examine
    from dstc.flowgraphs.settings import load_settings, provenance

    settings = load_settings(config, overrides or ())
    findings = []
    for finding in examine(settings, [name for name in STATIONS if station in (None, name)]):
        findings.append(finding)
        if not as_json:
            print(finding, flush=True)
    failures = sum(finding.status == "fail" for finding in findings)
    if as_json:
        checks = [finding._asdict() for finding in findings]
        print_json({"ok": not failures, "checks": checks} | provenance(settings, config, overrides))
    if failures:
        raise RunError(f"{failures} of {len(findings)} checks failed; each gives its remedy")


_INSTRUCTIONS = """
Copy each NAME.key_secret only to the host that runs NAME, and keep its mode at 0600.
Copy the air's .key file to every station.
Copy the .key file of every client into one folder on the host that it connects to.
Then add to each process's profile, with paths relative to the profile:

[security]
secret_key = "NAME.key_secret"
server_key = "air.key"           # on a station
allowed_clients = "FOLDER"       # for the air, or for a tap or a message port"""


def keygen(
    names: Annotated[
        list[str],
        typer.Argument(
            metavar="NAME...", help="Give one name for each process, as in: air relay a b."
        ),
    ],
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="Write the key files in this folder.")
    ] = Path(),
) -> None:
    """Make the keys that protect the sockets between hosts.

    Each NAME gets a ZeroMQ CURVE key pair. No file is ever overwritten.
    """
    from dstc.blocks.transport import write_key_pairs

    for public, secret in write_key_pairs(names, out):
        print(f"wrote {public} (public) and {secret} (secret)")
    print(_INSTRUCTIONS)


_DEFAULT_PORT = 5712


def monitor(
    config: Config = DEFAULT_CONFIG,
    overrides: Overrides = None,
    port: Annotated[
        int,
        typer.Option(
            min=0,
            max=MAX_PORT,
            metavar="N",
            help="Serve the page on this port. Give 0 for any free port.",
        ),
    ] = _DEFAULT_PORT,
) -> None:
    """Show the running stations on a local web page.

    The stations report to monitor.address. The command runs until it is stopped.
    """
    from dstc.flowgraphs.app.shell import stop_on_signals

    stop = stop_on_signals()  # before the slow imports
    from dstc.flowgraphs.app.monitor import Board, Listener, serving
    from dstc.flowgraphs.settings import load_settings

    logging.basicConfig(format="dstc: %(message)s")
    settings, board = load_settings(config, overrides or ()), Board("dstc monitor")
    with closing(Listener(settings, board)) as listener, serving(board, port) as url:
        print(f"dstc: listening for stations at {listener.address}", file=sys.stderr)
        print(f"dstc: the monitor is at {url}", file=sys.stderr)
        while not stop.is_set():
            listener.step()

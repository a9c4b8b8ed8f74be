"""``dstc keygen``."""

from pathlib import Path
from typing import Annotated

import typer

_INSTRUCTIONS = """
Copy each NAME.key_secret to its own host alone, and keep its mode at 0600.
Copy the .key file of the air's host to every station.
Copy the .key file of every client into one folder on the host that it connects to.
Then add to each host's profile, with paths relative to the profile:

[security]
secret_key = "NAME.key_secret"
server_key = "AIR_HOST.key"      # on a station
allowed_clients = "FOLDER"       # on the air's host, or for a tap or a message port"""


def keygen(
    names: Annotated[
        list[str], typer.Argument(metavar="NAME...", help="One for each host: air relay a b.")
    ],
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="The folder for the key files.")
    ] = Path(),
) -> None:
    """Make a CURVE key pair for each NAME. Never overwrites a file."""
    from dstc.blocks.radio._keygen import write_key_pairs

    for public, secret in write_key_pairs(names, out):
        print(f"wrote {public} (public) and {secret} (secret)")
    print(_INSTRUCTIONS)

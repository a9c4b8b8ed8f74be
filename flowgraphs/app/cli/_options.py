"""Options that several commands share."""

import json
from pathlib import Path
from typing import Annotated

import typer

Config = Annotated[
    str, typer.Option("--config", metavar="NAME_OR_FILE", help="A shipped profile or a TOML file.")
]
Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="SECTION.KEY=VALUE", help="Change one setting; may be repeated."),
]
Seed = Annotated[
    int, typer.Option(min=0, max=2**63 - 1, metavar="N", help="Fixes all that is random.")
]
Realtime = Annotated[
    bool, typer.Option("--realtime", help="Follow the wall clock instead of the slowest station.")
]
Record = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="Record what each station hears in this folder, as SigMF."),
]
ReportFile = Annotated[
    Path | None,
    typer.Option("--report", metavar="FILE", help="Write the monitor's views as one HTML file."),
]
Decoder = Annotated[
    str | None,
    typer.Option(metavar="MODULE:CLASS", help="Your own detector for the relay: CLASS(code)."),
]
Json = Annotated[bool, typer.Option("--json", help="Print the result as one JSON document.")]

DEFAULT_CONFIG = "loopback"
MAX_PORT = 65535


def print_json(document: object) -> None:
    print(json.dumps(document, indent=2))

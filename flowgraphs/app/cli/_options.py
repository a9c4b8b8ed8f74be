"""Options that several commands share."""

import json
import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import typer

Config = Annotated[
    str,
    typer.Option(
        "--config",
        metavar="NAME_OR_FILE",
        help="Take the settings from this profile, which is a TOML file or one of the names "
        "that dstc config --list prints.",
    ),
]
Overrides = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="SECTION.KEY=VALUE",
        help="Change one setting, as in --set link.fec=3/4. You may repeat this option.",
    ),
]
Seed = Annotated[
    int,
    typer.Option(
        min=0,
        max=2**63 - 1,
        metavar="N",
        help="Seed the random numbers, so that the run can be repeated.",
    ),
]
Realtime = Annotated[
    bool,
    typer.Option(
        "--realtime",
        help="Let the emulated air follow the wall clock, as radios do. By default it runs "
        "in lockstep, which means that it waits for the slowest station.",
    ),
]
Record = Annotated[
    Path | None,
    typer.Option(
        metavar="DIR", help="Record the samples that each station hears in this folder, as SigMF."
    ),
]
ReportFile = Annotated[
    Path | None,
    typer.Option(
        "--report", metavar="FILE", help="Save the monitor's plots of this run as one HTML file."
    ),
]
Use = Annotated[
    list[str] | None,
    typer.Option(
        metavar="PART=MODULE:CLASS",
        help="Replace a part of the link with a class of your own. The parts are the relay's "
        "detector, estimator and policy, the nodes' node_estimator, and the air's channel. In "
        "a simulation, either estimator may be perfect, the true channel. You may repeat this "
        "option.",
    ),
]
Decoder = Annotated[
    str | None,
    typer.Option(metavar="MODULE:CLASS", help="This is short for --use detector=MODULE:CLASS."),
]
Threads = Annotated[
    int | None,
    typer.Option(
        min=1,
        max=256,
        metavar="N",
        help="Let the relay decode on this many cores. By default it takes all that it may "
        "use; a loopback leaves three of them to the other processes.",
    ),
]
Trace = Annotated[
    Path | None,
    typer.Option(
        metavar="DIR",
        help="Write a trace in this folder: one line for each cycle, with its channels and "
        "packets. dstc summarize reads it.",
    ),
]
Alternate = Annotated[
    list[str] | None,
    typer.Option(
        metavar="LIST",
        help="Use these schemes in turn, such as dstc2,xor, for a few cycles each. They then "
        "meet nearly the same channel.",
    ),
]
Json = Annotated[bool, typer.Option("--json", help="Print the result as one JSON document.")]

DEFAULT_CONFIG = "loopback"
MAX_PORT = 65535


def parse_alternate(lists: Sequence[str]) -> tuple[str, ...]:
    from dstc.flowgraphs.settings import SCHEMES, blaming, parse_scheme

    with blaming("--alternate"):
        names = (name for text in lists for name in text.replace(",", " ").split() or [text])
        schemes = tuple(parse_scheme(name, SCHEMES) for name in names)
    if len(set(schemes)) == 1:
        logging.getLogger(__name__).warning(
            "--alternate names one scheme, so nothing alternates; give a list such as dstc2,xor"
        )
    return schemes


def print_json(document: object) -> None:
    print(json.dumps(document, indent=2))

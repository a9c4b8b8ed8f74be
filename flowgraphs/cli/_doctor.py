"""``dstc doctor``."""

from typing import Annotated, Literal

import typer

from dstc.blocks._errors import RunError
from dstc.flowgraphs.cli._options import DEFAULT_CONFIG, Config, Json, Overrides, print_json


def doctor(
    config: Config = DEFAULT_CONFIG,
    overrides: Overrides = None,
    station: Annotated[
        Literal["a", "b", "relay"] | None,
        typer.Option(case_sensitive=False, help="Check this station alone, not all three."),
    ] = None,
    as_json: Json = False,
) -> None:
    """Check the installation, a profile and its radios. Transmits nothing."""
    from dstc.blocks._types import STATIONS
    from dstc.flowgraphs.config._load import load_settings
    from dstc.flowgraphs.doctor._examination import examine

    settings = load_settings(config, overrides or ())
    findings = []
    for finding in examine(settings, [name for name in STATIONS if station in (None, name)]):
        findings.append(finding)
        if not as_json:
            print(finding, flush=True)
    failures = sum(finding.status == "fail" for finding in findings)
    if as_json:
        print_json({"ok": not failures, "checks": [finding._asdict() for finding in findings]})
    if failures:
        raise RunError(f"{failures} of {len(findings)} checks failed; each gives its remedy")

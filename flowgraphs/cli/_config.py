"""``dstc config``."""

from typing import Annotated

import typer

from dstc.flowgraphs.cli._options import DEFAULT_CONFIG, Config, Json, Overrides, print_json


def config(
    config: Config = DEFAULT_CONFIG,
    overrides: Overrides = None,
    list_profiles: Annotated[
        bool, typer.Option("--list", help="Name the shipped profiles instead.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Print the effective settings, as a profile that loads back the same."""
    from dstc.flowgraphs.config._files import shipped_profiles
    from dstc.flowgraphs.config._load import load_settings, to_tables, to_toml

    settings = load_settings(config, overrides or ())
    if as_json:
        print_json(list(shipped_profiles()) if list_profiles else to_tables(settings))
    elif list_profiles:
        print("\n".join(shipped_profiles()))
    else:  # as bytes, since TOML is UTF-8 whatever the locale
        typer.echo(to_toml(settings).encode(errors="surrogateescape"), nl=False)

"""What made a result: the keys that every report, row and stored file carries."""

from collections.abc import Iterable, Mapping
from pathlib import PurePath
from typing import Any, TypeAlias

from dstc.flowgraphs.settings._files import is_shipped
from dstc.flowgraphs.settings._load import to_overrides
from dstc.flowgraphs.settings._release import release
from dstc.flowgraphs.settings._settings import Settings

Provenance: TypeAlias = dict[str, Any]  # of JSON values


def provenance(
    settings: Settings,
    config: str | None,
    overrides: Iterable[str] | None = None,
    seed: int | None = None,
    parts: Mapping[str, str] | None = None,
) -> Provenance:
    """For a run with the `settings` that `config` and `overrides` gave.

    A user's file may change or go. With one, `settings` therefore lists all that differs from the
    profile `ideal`. Key files appear only as paths.
    """
    own_file = config is not None and not is_shipped(config)
    return {
        "release": release(),
        "profile": None if config is None else _text(PurePath(config).name),
        "overrides": [_text(override) for override in overrides or ()],
        "seed": seed,
        "parts": {part: _text(name) for part, name in (parts or {}).items()},
        "settings": [_text(each) for each in to_overrides(settings)] if own_file else None,
    }


def provenance_text(made: Provenance) -> str:
    """On one line, without what does not apply."""
    names = {"release": "dstc-relay", "profile": "profile", "seed": "seed"}
    facts = [f"{name} {made[key]}" for key, name in names.items() if made.get(key) is not None]
    facts += [*(made.get("overrides") or ()), parts_text(made.get("parts") or {})]
    recorded = f"; recorded by {provenance_text(made['recorded'])}" if made.get("recorded") else ""
    return ", ".join(filter(None, facts)) + recorded


def parts_text(parts: Mapping[str, str]) -> str:
    return ", ".join(f"{part}: {part_text(name)}" for part, name in parts.items())


def part_text(name: str) -> str:
    """Nobody should take the reference estimator's figures for a receiver's."""
    return "perfect channel knowledge" if name == "perfect" else name


def _text(typed: str) -> str:
    """A path need not be UTF-8, but JSON must."""
    return typed.encode(errors="replace").decode()

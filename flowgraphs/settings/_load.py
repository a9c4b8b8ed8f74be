"""Profiles and overrides to `Settings`, and back."""

import difflib
import json
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import ValidationError

from dstc.blocks.base import STATIONS, InputError, as_instance, read_toml, wrong_argument
from dstc.flowgraphs.settings._fields import Conflict, Within
from dstc.flowgraphs.settings._files import find_profile
from dstc.flowgraphs.settings._names import blaming, plain, quoted
from dstc.flowgraphs.settings._quantities import parse_version
from dstc.flowgraphs.settings._radio_settings import DeviceSettings
from dstc.flowgraphs.settings._settings import VERSION, Settings

MAX_CHAIN = 16  # profiles that extend one another
_SHORTHANDS = {
    f"radio.{name}": [f"radio.{station}.{name}" for station in STATIONS]
    for name in DeviceSettings.model_fields
}
_FIELDS = dict(Settings.fields_by_key())
_KEYS = [*_FIELDS, *_SHORTHANDS]
_DEEPEST = max(key.count(".") for key in _KEYS)


class _Entry(NamedTuple):
    value: object
    source: str  # a file, or --set
    key: str  # as the source has it, which may be a shorthand
    folder: Path  # what a path in the value is relative to


def load_settings(
    config: str | os.PathLike[str] = "loopback",
    overrides: str | Iterable[str] = (),
    code_files: Mapping[str, object] | None = None,
) -> Settings:
    """The settings of a profile name or file, changed by `section.key=value` strings in order.

    A shipped profile's name wins over a file's. The result is frozen, with `link`, `air` and
    `radio` among its sections. A scheme among the paths in `code_files` is not read from disk: its
    document is given there. An unknown key, a bad value or an unreadable file raises ValueError,
    which names the source, the key and the remedy.

    >>> link = load_settings("ideal", ["link.scheme=xor", "link.sample_rate=2M"]).link
    >>> link.scheme, link.sample_rate
    ('xor', 2000000.0)
    """
    if not isinstance(config, str | os.PathLike):
        raise wrong_argument("config", config, "a profile's name or path")
    if isinstance(overrides, Mapping) or not isinstance(overrides, Iterable):
        raise wrong_argument("overrides", overrides, 'a list such as ["link.scheme=xor"]')
    if not isinstance(code_files, Mapping | None):
        raise wrong_argument("code_files", code_files, "a mapping from paths to their documents")
    entries = _read_chain(find_profile(os.fspath(config), Path()), ())
    for override in [overrides] if isinstance(overrides, str) else overrides:
        key, value = _parse_override(as_instance("an item of overrides", override, str))
        _put_last(entries, {key: value}, "--set", Path())
    tables: dict[str, Any] = {}
    for key, entry in entries.items():
        *sections, name = key.split(".")
        table = tables
        for section in sections:
            table = table.setdefault(section, {})
        table[name] = entry.value
    scheme = entries.get("link.scheme")
    if scheme and code_files:
        tables["link"]["code"] = code_files.get(str(scheme.value))
    folders = {key: entry.folder for key, entry in entries.items()}
    try:
        return Settings.model_validate(tables, context=folders)
    except ValidationError as error:
        raise InputError(_explain(error, entries)) from None


def to_tables(settings: Settings) -> dict[str, Any]:
    """Every key of `settings` by section, as JSON values."""
    tables = settings.model_dump(mode="json")
    tables["link"].pop("code", None)  # a profile names a code file, by its absolute path
    return tables


def to_overrides(settings: Settings) -> list[str]:
    """The `KEY=VALUE` strings that turn the profile `ideal` into `settings`."""
    defaults = _flatten(to_tables(Settings()))
    values = _flatten(to_tables(settings)).items()
    return [f"{key}={as_typed(value)}" for key, value in values if value != defaults[key]]


def as_typed(value: object) -> str:
    """A key's value as --set takes it."""
    if isinstance(value, str):
        return value
    return "off" if value is None else json.dumps(value).removesuffix(".0")


def value_of(settings: Settings, key: str) -> object:
    """As JSON has it. For a shorthand, it is the first radio's."""
    return _flatten(to_tables(settings)).get(_SHORTHANDS.get(key, [key])[0])


def limits_of(key: str) -> Within | None:
    """With the unit, if `key` is that of a number."""
    field = _FIELDS.get(_SHORTHANDS.get(key, [key])[0])
    return (
        next((note for note in field.metadata if isinstance(note, Within)), None) if field else None
    )


def to_toml(settings: Settings) -> str:
    """A complete profile that loads back to `settings`."""
    return "\n".join(_toml_lines(to_tables(settings), "")).strip() + "\n"


def _toml_lines(table: Mapping[str, Any], section: str) -> Iterator[str]:
    if section:
        yield f"\n[{section}]"
    inner = {name: value for name, value in table.items() if isinstance(value, dict)}
    for name, value in table.items():
        if name not in inner:
            # JSON writes strings, finite numbers, booleans and lists of them as TOML does.
            yield f"{name} = {json.dumps('off' if value is None else value, ensure_ascii=False)}"
    for name, value in inner.items():
        yield from _toml_lines(value, f"{section}.{name}" if section else name)


def _read_chain(path: Path, children: tuple[Path, ...]) -> dict[str, _Entry]:
    """The entries of `path` over those of the profiles that it extends."""
    chain = (*children, path)
    if any(path.samefile(child) for child in children):
        loop = " > ".join(link.name for link in chain)
        raise InputError(f"{children[-1]}: extends: {loop} is a cycle; remove one extends")
    if len(chain) > MAX_CHAIN:
        raise InputError(f"{chain[0]}: extends: over {MAX_CHAIN} profiles in a chain; merge some")
    document = read_toml(path, "TOML file")
    with blaming(path):
        values = _flatten(document)
        parent = _parent(values.pop("extends"), path) if "extends" in values else None
    entries = _read_chain(parent, chain) if parent else {}
    _put_last(entries, values, str(path), _folder_of(path))
    return entries


def _put_last(
    entries: dict[str, _Entry], values: Mapping[str, object], source: str, folder: Path
) -> None:
    """Keeps `entries` in the order of setting, so that a conflict is blamed on the latest."""
    # Within one source, a radio's own key wins over the shorthand for all three.
    for given in sorted(values, key=lambda key: key not in _SHORTHANDS):
        for key in _SHORTHANDS.get(given, [given]):
            entries.pop(key, None)
            entries[key] = _Entry(values[given], source, given, folder)


def _folder_of(profile: Path) -> Path:
    return (profile.resolve() if profile.is_symlink() else profile).parent


def _parent(extends: object, path: Path) -> Path:
    if not isinstance(extends, str):
        raise InputError(f"extends: {quoted(extends)} is not text; give one profile name or path")
    with blaming("extends"):
        return find_profile(extends, _folder_of(path))


def _flatten(document: Mapping[str, object]) -> dict[str, object]:
    """A document's values by dotted key."""
    # The version goes first: it explains any key that this release does not know.
    for name, value in document.items():
        if _normal(name) == "version":
            with blaming("version"):
                parse_version(value, VERSION)
    values: dict[str, object] = {}
    spellings: dict[str, str] = {}
    for typed, value in _leaves(document, ""):
        key = "extends" if _normal(typed) == "extends" else known_key(typed)
        if key in values:
            raise InputError(f"{key}: given twice, as {spellings[key]} and {typed}; remove one")
        values[key], spellings[key] = value, typed
    return values


def _leaves(table: Mapping[str, object], prefix: str) -> Iterator[tuple[str, object]]:
    for name, value in table.items():
        typed = prefix + name
        key = _normal(typed)
        if isinstance(value, dict) and (_keys_under(key) or _may_be_misspelt_section(key, value)):
            yield from _leaves(value, f"{typed}.")
        else:
            yield typed, value


def _may_be_misspelt_section(key: str, table: Mapping[str, object]) -> bool:
    """Whether to look inside an unknown table, since a whole key gets a better suggestion."""
    return bool(table) and key not in _KEYS and key.count(".") < _DEEPEST


def _normal(typed: str) -> str:
    return ".".join(re.sub(r"[\s-]+", "_", plain(part).lower()) for part in typed.split("."))


def _keys_under(section: str) -> list[str]:
    return [key for key in _KEYS if key.startswith(f"{section}.")]


def known_key(typed: str) -> str:
    """The key that `typed` spells."""
    key = _normal(typed)
    if key in _KEYS:
        return key
    if inside := _keys_under(key):
        raise InputError(f"{key}: is a section, not a key; set a key in it, such as {inside[0]}")
    raise InputError(f"unknown key {quoted(typed)}; {_key_remedy(key)}")


def _key_remedy(key: str) -> str:
    section, _, name = key.rpartition(".")
    if name in ("extends", "version"):
        return f"{name} belongs at the top of a file, before any [section]"
    unit_left_off = [known for known in _KEYS if known.startswith(f"{key}_")]
    misplaced = [known for known in _KEYS if known.endswith(f".{name}")]
    nearest = difflib.get_close_matches(key, unit_left_off or misplaced, n=1, cutoff=0)
    nearest += difflib.get_close_matches(key, [*_KEYS, "extends"], n=1, cutoff=0.75)
    if nearest:
        return f"did you mean {nearest[0]}?"
    if inside := _keys_under(section):
        return f"[{section}] holds {_first_parts(inside, f'{section}.')}"
    return f"a profile holds {_first_parts(_KEYS, '')}"


def _first_parts(keys: Sequence[str], prefix: str) -> str:
    return ", ".join(dict.fromkeys(key.removeprefix(prefix).split(".")[0] for key in keys))


def _parse_override(override: str) -> tuple[str, str]:
    typed, equals, value = (part.strip() for part in override.partition("="))
    if not equals:
        raise InputError(f"--set: {quoted(override)} has no value; write section.key=value")
    if _normal(typed) == "extends":
        raise InputError("--set: extends: only a file can extend a profile; use --config")
    if len(value) > 1 and value[0] == value[-1] and value[0] in "\"'":
        value = value[1:-1]
    with blaming("--set"):
        return known_key(typed), value


def _explain(error: ValidationError, entries: Mapping[str, _Entry]) -> str:
    """The first problem, as "source: key: cause"."""
    problem = error.errors()[0]
    cause = problem.get("ctx", {}).get("error", problem["msg"])
    if isinstance(cause, Conflict):
        culprits = [key for key in entries if key in cause.keys]
    else:
        place = ".".join(map(str, problem["loc"]))
        culprits = [key for key in entries if f"{place}.".startswith(f"{key}.")]
    if not culprits:
        return str(cause)
    culprit = entries[culprits[-1]]
    return f"{culprit.source}: {culprit.key}: {cause}"

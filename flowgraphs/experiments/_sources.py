"""Digests of all that a user's part is made of, so that two versions of it are never mixed."""

import ast
import hashlib
import os
import sys
import sysconfig
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import reduce
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import find_spec, resolve_name
from pathlib import Path
from types import ModuleType
from typing import TypeAlias

from dstc.blocks.base import InputError
from dstc.flowgraphs.settings import Parts, quoted

Sources: TypeAlias = Mapping[str, str]  # digests, by names that are the same on every host

_DECLARATION = "depends_on"  # a part's attribute, with the paths of further files and folders
_LIBRARY_FOLDERS = {"site-packages", "dist-packages"}


def file_digest(path: Path) -> str:
    if path.suffix == ".py":  # whose line ends Git may change from host to host
        return hashlib.sha256(path.read_bytes().replace(b"\r\n", b"\n")).hexdigest()
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def sources_of(part: str, name: str, digest: Callable[[Path], str] = file_digest) -> Sources:
    """Of the module in `name`, the user's modules that it imports, and the files it declares."""
    Parts({part: name})  # imports it
    module, colon, attribute = name.partition(":")
    if not colon:  # one of ours, for which the release stands
        return {}
    maker = reduce(getattr, attribute.split("."), sys.modules[module])
    groups = {f"module {each}": [path] for each, path in _own_modules(module).items()}
    for path in _declared(maker, f"the {part} {name}"):
        files = sorted(filter(_is_data, path.rglob("*"))) if path.is_dir() else [path]
        groups.setdefault(f"{part}'s file {path.name}", []).extend(files)
    try:
        digests = {key: "".join(map(digest, files)) for key, files in groups.items()}
    except OSError as error:
        raise InputError(
            f"the {part} {name} depends on {error.filename}, which cannot be read: "
            f"{error.strerror}; put the file there, or correct its {_DECLARATION}"
        ) from None
    return {
        key: hashlib.blake2s(text.encode(), digest_size=8).hexdigest()
        for key, text in digests.items()
    }


def changed(before: Sources, now: Sources) -> str:
    """Those that differ, in words, or nothing."""
    names = (name for name in {**before, **now} if before.get(name) != now.get(name))
    return " and ".join(f"the {name}" for name in names)


def _declared(maker: object, who: str) -> list[Path]:
    declared = getattr(maker, _DECLARATION, ())
    paths = [declared] if isinstance(declared, str | os.PathLike) else declared
    try:
        return [Path(path).expanduser() for path in paths]
    except TypeError:
        raise InputError(
            f"{who} has {_DECLARATION} = {quoted(declared)}; make it a list of paths on the class"
        ) from None


def _is_data(path: Path) -> bool:
    return path.is_file() and "__pycache__" not in path.parts


def _own_modules(first: str) -> dict[str, Path]:
    """The part's own package counts even if it is installed. No other installed one does."""
    found: dict[str, Path] = {}
    waiting, seen = [first], {""}
    while waiting:
        if (name := waiting.pop()) in seen:
            continue
        seen.add(name)
        waiting.append(name.rpartition(".")[0])
        top = name.partition(".")[0]
        spec = None if top == "dstc" else _spec(name)
        if not (spec and spec.origin and (path := Path(spec.origin)).is_file()):
            continue
        if top == first.partition(".")[0] or not _is_library(path):
            found[name] = path
            waiting += [*_imported(path, spec.parent), *_held(name)]
    return dict(sorted(found.items()))


def _spec(name: str) -> ModuleSpec | None:
    """Where the module is, if it is one. Nothing is imported."""
    parent = name.rpartition(".")[0]
    with suppress(ImportError, KeyError, ValueError):
        if name in sys.modules or not parent:
            return find_spec(name)
        if (above := _spec(parent)) and above.submodule_search_locations:
            # By its last word, since a namespace package would look for its parent's module.
            spec = PathFinder.find_spec(name.rpartition(".")[2], above.submodule_search_locations)
            if spec:
                spec.name = name
            return spec
    return None


def _is_library(path: Path) -> bool:
    standard = path.is_relative_to(sysconfig.get_path("stdlib"))
    return standard or not _LIBRARY_FOLDERS.isdisjoint(path.parts)


def _imported(path: Path, package: str | None) -> Iterator[str]:
    """Read from the source, so that an import within a function counts before it has run."""
    with suppress(OSError, SyntaxError, ValueError):  # a compiled module has only its bytes
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                with suppress(ImportError):
                    module = resolve_name("." * node.level + (node.module or ""), package)
                    yield from (f"{module}.{alias.name}" for alias in node.names)


def _held(name: str) -> list[str]:
    """The modules that it holds, which it may have imported by a computed name."""
    values = getattr(sys.modules.get(name), "__dict__", {}).values()
    modules = [value.__name__ for value in values if isinstance(value, ModuleType)]
    # A package also holds whatever others have imported from it so far.
    return [module for module in modules if not module.startswith(f"{name}.")]

"""From a scheme, which is a name or the path of a code file, to its space-time code."""

import os
import re
from collections.abc import Collection
from pathlib import Path

from dstc.blocks.base import InputError
from dstc.blocks.mapping import Constellation
from dstc.blocks.spacetime import ALONE, CODE_NAMES, SpaceTimeCode
from dstc.flowgraphs.settings._code_file import CodeFile
from dstc.flowgraphs.settings._names import parse_scheme, parse_shared_modulation, quoted


def resolve_code(scheme: str, modulation: str | None) -> SpaceTimeCode:
    """The code that `scheme` names, or that the file `scheme` holds.

    With no `modulation`, a file has its own and a name has QPSK.
    """
    wanted = None if modulation is None else parse_shared_modulation(modulation)
    found = find_code(scheme)
    if isinstance(found, str):
        return SpaceTimeCode.named(found, Constellation.named(wanted or "qpsk"))
    file = CodeFile.read(found)
    if wanted not in (None, file.modulation):
        raise InputError(
            f"{found} is a code for {file.modulation}, not {wanted}; "
            f"give --modulation {file.modulation}, or a code for {wanted}"
        )
    return file.code(str(found))


def find_code(value: str, *others: str) -> str | Path:
    """The name of a joint code or of one of the `others`, or else the path of a code file."""
    try:
        name = parse_scheme(value, (*ALONE, "best"))
    except InputError:
        names = [name for name in CODE_NAMES if name not in ALONE]
        return find_scheme(value, (*names, *others), Path())
    raise InputError(
        f"{name} is a scheme of the whole link, and has no joint code of its own; measure it with "
        f"dstc sweep --scheme {name}, or try xor"
    )


def find_scheme(value: object, names: Collection[str], folder: Path) -> str | Path:
    """The one of `names` that `value` spells, or else the path of a file, relative to `folder`.

    The name wins, so that a stray file called "xor" cannot change what a script does.
    """
    try:
        return parse_scheme(value, names)
    except InputError as unknown:
        if not isinstance(value, str) or not value.strip():
            raise
        if "\0" in value:
            raise InputError(f"{quoted(value)} is not a path; remove the NUL character") from None
        path = folder / os.path.expanduser(value.strip())
        if re.search(r"[./\\]", value) or os.path.isfile(path):
            return path
        raise InputError(f"{unknown} (or give the path of a code file)") from None

"""Making key files."""

import os
import re
import tempfile
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

from zmq.auth.certs import create_certificates

from dstc.blocks._errors import InputError
from dstc.blocks.radio._keys import PUBLIC_SUFFIX, SECRET_SUFFIX

_MODES = {PUBLIC_SUFFIX: 0o644, SECRET_SUFFIX: 0o600}


def write_key_pairs(names: Sequence[str], folder: Path) -> list[tuple[Path, Path]]:
    """The public and the secret file of each name, new in `folder`. Writes all or none."""
    _check_names(names)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make {folder}: {error.strerror}; choose another folder") from None
    try:
        _write_all(names, folder)
    except FileExistsError as error:
        raise InputError(
            f"{error.filename} exists, so no key was made; choose another name, or remove it"
        ) from None
    except OSError as error:
        raise InputError(
            f"cannot write keys in {folder}: {error.strerror}; choose another folder"
        ) from None
    return [(folder / (name + PUBLIC_SUFFIX), folder / (name + SECRET_SUFFIX)) for name in names]


def _check_names(names: Sequence[str]) -> None:
    for name in names:
        if not re.fullmatch(r"\w[\w.-]{0,63}", name):
            raise InputError(
                f"{name[:80]!r} cannot name a key; use up to 64 letters, digits, dots and dashes, "
                "starting with a letter or digit, and give the folder with --out"
            )
        if names.count(name) > 1:
            raise InputError(f"{name} is given twice; give each host a name of its own")


def _write_all(names: Sequence[str], folder: Path) -> None:
    # pyzmq overwrites, and lets everyone read a secret, so it writes in a private folder.
    with tempfile.TemporaryDirectory(prefix=".keygen-", dir=folder) as private, ExitStack() as undo:
        for name in names:
            create_certificates(private, name)
            for suffix, mode in _MODES.items():
                path = folder / (name + suffix)
                with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb") as file:
                    undo.callback(path.unlink)
                    file.write(Path(private, path.name).read_bytes())
        undo.pop_all()

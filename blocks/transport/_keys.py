"""CURVE keys in ZeroMQ's certificate files: NAME.key is public, and NAME.key_secret is not."""

import logging
import os
import re
import stat
import struct
import tempfile
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

import zmq
from zmq.auth.certs import create_certificates
from zmq.utils import z85

from dstc.blocks.base import InputError, read_bytes

_log = logging.getLogger(__name__)

PUBLIC_SUFFIX = ".key"
SECRET_SUFFIX = ".key_secret"
_KEY_CHARACTERS = 40  # 32 bytes in Z85
_MAX_FILE_BYTES = 1 << 16
_KEY_LINE = re.compile(rb"""\s*(public|secret)-key\s*=\s*["']?([^\s"']*)""")
_COPY_AGAIN = "copy the file that dstc keygen wrote again, unchanged"


class KeyPair(NamedTuple):
    """Both keys are Z85 text."""

    public: bytes
    secret: bytes


def read_key_pair(path: Path) -> KeyPair:
    """The keys in the secret file `path`."""
    public, secret = _read_certificate(path)
    if secret is None:
        raise InputError(f"{path} holds no secret key; give this host's {SECRET_SUFFIX} file")
    if not _is_key(secret) or zmq.curve_public(secret) != public:
        raise InputError(f"{path}: the secret key does not match the public key; {_COPY_AGAIN}")
    if path.stat().st_mode & stat.S_IROTH:
        _log.warning("every user of this machine may read %s; run chmod 600 on it", path)
    return KeyPair(public, secret)


def read_public_key(path: Path) -> bytes:
    """The key in the public file `path`."""
    public, secret = _read_certificate(path)
    if secret is not None:
        raise InputError(
            f"{path} holds a secret key, which belongs on its own host alone; "
            f"give the {PUBLIC_SUFFIX} file of that name"
        )
    return public


def read_public_keys(folder: Path) -> frozenset[bytes]:
    """The key in every public file of `folder`, of which there must be at least one."""
    remedy = f"give a folder with the {PUBLIC_SUFFIX} file of each client"
    try:
        paths = [path for path in sorted(folder.iterdir()) if _is_public_file(path)]
    except OSError as error:
        raise InputError(f"{folder}: {error.strerror}; {remedy}") from None
    if not paths:
        raise InputError(f"{folder} has no public key, so nobody could connect; {remedy}")
    return frozenset(map(read_public_key, paths))


def _is_public_file(path: Path) -> bool:
    """Hidden files are what editors and macOS leave beside the real ones."""
    return path.suffix.lower() == PUBLIC_SUFFIX and not path.name.startswith(".")


def _read_certificate(path: Path) -> tuple[bytes, bytes | None]:
    """pyzmq's own reader refuses UTF-16, and silently takes the last of several keys."""
    content = read_bytes(path, "key file, as dstc keygen writes", _MAX_FILE_BYTES)
    lines = content.replace(b"\0", b"").splitlines()  # ASCII, even from UTF-16
    found = [(key[1], key[2]) for line in lines if (key := _KEY_LINE.match(line))]
    keys = dict(found)
    if len(keys) < len(found):
        raise InputError(f"{path} holds several keys; keep each in a file of its own")
    if b"public" not in keys:
        raise InputError(f"{path} holds no key; {_COPY_AGAIN}")
    if not _is_key(keys[b"public"]):
        raise InputError(f"{path}: the public key is damaged; {_COPY_AGAIN}")
    return keys[b"public"], keys.get(b"secret")


def _is_key(text: bytes) -> bool:
    try:
        return len(text) == _KEY_CHARACTERS and bool(z85.decode(text))
    except (KeyError, ValueError, struct.error):
        return False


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

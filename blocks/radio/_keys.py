"""CURVE keys in ZeroMQ's certificate files: NAME.key is public, and NAME.key_secret is not."""

import logging
import stat
import struct
from pathlib import Path
from typing import NamedTuple

import zmq
from zmq.auth.certs import load_certificate
from zmq.utils import z85

from dstc.blocks._errors import InputError

_log = logging.getLogger(__name__)

PUBLIC_SUFFIX = ".key"
SECRET_SUFFIX = ".key_secret"
_KEY_CHARACTERS = 40  # 32 bytes in Z85
_MAX_FILE_BYTES = 1 << 16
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
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode) or status.st_size > _MAX_FILE_BYTES:
            raise InputError(f"{path} is not a key file; give one that dstc keygen wrote")
        public, secret = load_certificate(path)
    except OSError as error:
        raise InputError(
            f"{path}: {error.strerror}; give a readable key file, or make one with dstc keygen"
        ) from None
    except InputError:
        raise
    except (ValueError, IndexError):
        raise InputError(f"{path} holds no key as plain ASCII text; {_COPY_AGAIN}") from None
    if not _is_key(public):
        raise InputError(f"{path}: the public key is damaged; {_COPY_AGAIN}")
    return public, secret


def _is_key(text: bytes) -> bool:
    try:
        return len(text) == _KEY_CHARACTERS and bool(z85.decode(text))
    except (KeyError, ValueError, struct.error):
        return False

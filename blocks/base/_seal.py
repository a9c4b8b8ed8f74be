"""A digest of each kernel's cached files. Numba would raise on damaged ones, or run them."""

import fcntl
import hashlib
import logging
import os
import shutil
from contextlib import ExitStack, suppress
from functools import cache
from pathlib import Path

_log = logging.getLogger(__name__)


def checked(folder: Path) -> ExitStack:
    """Empty `folder` unless it matches its seal. No other process enters until this is closed."""
    folder.mkdir(parents=True, exist_ok=True)
    with ExitStack() as hold:
        hold.callback(os.close, lock := os.open(folder.parent, os.O_RDONLY))
        with suppress(OSError):  # some network file systems have no locks
            fcntl.flock(lock, fcntl.LOCK_EX)
            hold.callback(fcntl.flock, lock, fcntl.LOCK_UN)  # a forked child may have a copy
        if any(folder.glob("*")) and not _is_intact(folder):
            _warn_once("the cache of compiled kernels is damaged, and is being rebuilt")
            shutil.rmtree(folder)
        return hold.pop_all()


def seal(folder: Path) -> None:
    try:
        if any(folder.glob("*")):
            folder.with_name("seal").write_bytes(_digest(folder))
    except OSError as error:
        give_up(folder, error)


def give_up(folder: Path | None, error: OSError) -> None:
    """Say so, and leave no half of what was to be saved."""
    _warn_once(f"cannot keep compiled kernels ({error.strerror}), so each run compiles")
    if folder:
        shutil.rmtree(folder, ignore_errors=True)


@cache
def _warn_once(message: str) -> None:
    _log.warning(message)


def _is_intact(folder: Path) -> bool:
    try:
        return folder.with_name("seal").read_bytes() == _digest(folder)
    except OSError:
        return False


def _digest(folder: Path) -> bytes:
    contents = (os.fsencode(file.name) + file.read_bytes() for file in sorted(folder.iterdir()))
    return b"".join(hashlib.sha256(content).digest() for content in contents)

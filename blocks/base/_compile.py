"""Having every kernel ready before streaming, with only one process compiling at a time."""

import fcntl
import logging
import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import IO

from numba.core import event

from dstc.blocks.base._process import lasting_objects, reuse_large_buffers

_log = logging.getLogger(__name__)


class _CompilingElsewhere(BaseException):  # Numba would wrap an Exception in its own errors
    pass


class _OneCompiler(event.Listener):  # type: ignore[misc]
    """On the first miss of the disk cache, takes the lock or gives way to whoever has it."""

    def __init__(self, what: str, lock: IO[bytes]) -> None:
        self._what, self._lock, self._announced = what, lock, False

    def on_start(self, _: object) -> None:
        if self._announced:
            return
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise _CompilingElsewhere from None
        _log.warning("compiling the %s kernels for this CPU; only a first run does so", self._what)
        self._announced = True

    def on_end(self, _: object) -> None:
        pass


def load_kernels(what: str, rehearse: Callable[[], object]) -> None:
    """Run `rehearse`, which calls the kernels of `what`; wait if another process compiles them."""
    path = Path(tempfile.gettempdir(), f"dstc-relay-{os.getuid()}-{what}.lock")
    reuse_large_buffers()
    with (
        lasting_objects(),
        open(os.open(path, os.O_CREAT | os.O_RDWR | os.O_NOFOLLOW, 0o600), "rb") as lock,
        event.install_listener("numba:compile", _OneCompiler(what, lock)),
    ):
        try:
            rehearse()
        except _CompilingElsewhere:
            fcntl.flock(lock, fcntl.LOCK_EX)
            rehearse()

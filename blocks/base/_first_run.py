"""Loading kernels before they are needed. Processes share what has to be compiled, and show it."""

import fcntl
import logging
import os
import tempfile
import threading
import time
import zlib
from collections.abc import Callable
from contextlib import closing, nullcontext, suppress
from pathlib import Path
from typing import IO, Any

from dstc.blocks.base._jit import DISPATCHERS, loaded_kernels, own_compiler
from dstc.blocks.base._process import lasting_objects, reuse_large_buffers

try:  # Numba documents its events, but outside its stable interface
    from numba.core.event import Listener, install_listener
except ImportError:  # then each process compiles for itself, and shows no progress
    Listener, install_listener = object, lambda *_: nullcontext()

_log = logging.getLogger(__name__)

_Rehearsal = Callable[[], object]

# Only to scale the progress: the kernels that Python calls, and all the functions in them.
_USUAL_KERNELS, _USUAL_FUNCTIONS = {"air": 6, "station": 25}, 200
_STDERR = 2
_ERASE = "\r\x1b[K"
_BAR_COLUMNS = 20
_LINE_STEP = 0.25
_POLL_S = 0.1


def import_compiler() -> None:
    """Import what loading or compiling a kernel would, for forked processes to share."""
    if own_compiler:
        own_compiler.import_all()


def load_kernels(what: str, rehearse: _Rehearsal) -> None:
    """Run `rehearse`, which calls the kernels of `what`, and show progress if they compile."""
    reuse_large_buffers()
    with (
        lasting_objects(),
        closing(_Turns(what)) as turns,
        install_listener("numba:compile", turns),
    ):
        in_any_order(rehearse)


def in_any_order(*parts: _Rehearsal) -> None:
    """Run all `parts`. One that needs a kernel which another process is compiling starts again."""
    waiting: dict[_Rehearsal, Callable[[], bool]] = dict.fromkeys(parts, lambda: True)
    while waiting:
        if part := next((part for part, is_free in waiting.items() if is_free()), None):
            try:
                part()
                del waiting[part]
            except _CompilingElsewhere as elsewhere:
                waiting[part] = elsewhere.args[0]
        else:
            time.sleep(_POLL_S)


class _CompilingElsewhere(BaseException):  # Numba would wrap an Exception in its own errors
    """Holds a function that tells whether that has ended."""


class _Turns(Listener):  # type: ignore[misc]
    """On each miss of the disk cache, takes the kernel's lock or gives way to whoever has it."""

    def __init__(self, what: str) -> None:
        self._what, self._thread, self._file = what, threading.get_ident(), _lock_file()
        self._held, self._before, self._compiled = "", loaded_kernels(), 0
        self._since, self._next_line, self._drawn = time.monotonic(), 0.0, False

    def on_start(self, start: Any) -> None:
        kernel = start.data["dispatcher"]
        if threading.get_ident() != self._thread:
            return
        self._show()
        if kernel in DISPATCHERS:
            name = f"{kernel.stats.cache_path or os.getpid()} {kernel.__module__} {kernel.__name__}"
            if not self._take(name):
                raise _CompilingElsewhere(lambda: self._wait(name))

    def on_end(self, _: object) -> None:
        self._compiled += 1

    def close(self) -> None:
        if self._drawn:
            self._draw("")
        self._file.close()

    def _wait(self, name: str) -> bool:
        self._show()
        return self._take(name)

    def _take(self, name: str) -> bool:
        """The kernel before is on disk by now, so its lock is given up."""
        self._lock(self._held, fcntl.LOCK_UN)
        self._held = name
        return self._lock(name)

    def _lock(self, name: str, how: int = fcntl.LOCK_EX | fcntl.LOCK_NB) -> bool:
        try:
            fcntl.lockf(self._file, how, 1, zlib.crc32(os.fsencode(name)))
        except OSError as error:
            return not isinstance(error, BlockingIOError | PermissionError)
        return True

    def _show(self) -> None:
        """Of the processes with one standard error, one at a time does so."""
        try:
            stream = os.fstat(_STDERR)
        except OSError:
            return
        terminal = os.isatty(_STDERR) and os.environ.get("TERM") != "dumb"
        if not self._lock(f"{stream.st_dev} {stream.st_ino} {terminal or self._what}"):
            return
        loaded = loaded_kernels() - self._before
        left = max(1 - loaded / _USUAL_KERNELS.get(self._what, 1), 0)
        done = min(1 - left * max(1 - self._compiled / _USUAL_FUNCTIONS, 0), 0.99)
        text = f"compiling the {self._what} kernels (first run only)"
        if terminal:
            bar, seconds = "#" * round(done * _BAR_COLUMNS), time.monotonic() - self._since
            self._draw(f"{text} [{bar:{_BAR_COLUMNS}}] {done:.0%} {seconds:.0f} s")
        elif done >= self._next_line:
            self._next_line = done + _LINE_STEP
            _log.warning("%s: %.0f%%", text, 100 * done)

    def _draw(self, text: str) -> None:
        self._drawn = True
        with suppress(OSError):  # the cursor goes back, so that a line of the log can overwrite it
            os.write(_STDERR, f"{_ERASE}{text}\r".encode())


def _lock_file() -> IO[bytes]:
    """Each byte of it is a lock."""
    path = Path(tempfile.gettempdir(), f"dstc-relay-{os.getuid()}.lock")
    try:
        return open(os.open(path, os.O_CREAT | os.O_RDWR | os.O_NOFOLLOW, 0o600), "rb")
    except OSError:  # something else has the name; taking turns only saves time
        return tempfile.TemporaryFile()

"""Writing a trace as the link runs, without ever making it wait for the disk."""

import logging
import os
import threading
from collections import deque
from pathlib import Path
from typing import Any, TypeAlias

import orjson

from dstc.blocks.base import InputError, StationName

_log = logging.getLogger(__name__)

Line: TypeAlias = dict[str, Any]  # of JSON values and NumPy arrays

TRACE_VERSION = 1
_PERIOD_S = 0.25  # between writes, so a kill costs about this much of the trace
_MOST_WAITING_LINES = 8192  # under 40 MB, and 48 s at 5 MS/s
_CLOSING_PATIENCE_S = 10.0
_OPTIONS = orjson.OPT_SERIALIZE_NUMPY | orjson.OPT_APPEND_NEWLINE


def encode_line(line: Line) -> bytes:
    return orjson.dumps(line, option=_OPTIONS)


def require_new_trace(folder: Path, station: StationName) -> Path:
    """Where the trace of `station` goes. Makes the folder, and refuses to replace a trace."""
    path = folder / f"{station}.jsonl"
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise _unwritable(folder, error) from None
    if os.path.lexists(path):
        raise InputError(f"{path} exists, and a trace is never overwritten; choose another folder")
    return path


class TraceWriter:
    """Writes ``folder/STATION.jsonl`` from a thread of its own. A trace of no cycles is removed.

    Lines that a slow or full disk cannot take are dropped and counted, and `failure` says so.
    A `patient` writer, for work that keeps no time, waits for a slow disk instead. The first
    line also has the keys of the `provenance`.
    """

    def __init__(
        self,
        folder: Path,
        station: StationName,
        provenance: Line | None = None,
        *,
        patient: bool = False,
    ) -> None:
        self._patient, self._provenance = patient, provenance or {}
        self.path = require_new_trace(folder, station)
        try:
            self._file = self.path.open("xb", buffering=0)
        except OSError as error:
            raise _unwritable(folder, error) from None
        self._offered = self._written = 0
        self._cause: str | None = None
        self._waiting: deque[bytes] = deque()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._serve, name="trace", daemon=True)
        self._thread.start()

    @property
    def failure(self) -> str | None:
        """After `close`: why the trace is not whole, if it is not."""
        if self._written == self._offered:
            return None
        return (
            f"{self.path} lacks {self._offered - self._written} of {self._offered} cycles: "
            f"{self._cause or 'the disk does not answer'}. The rest is kept; trace to another disk"
        )

    def write(self, line: Line) -> None:
        line = line if self._offered else line | self._provenance
        self._offered += 1
        while self._patient and len(self._waiting) >= _MOST_WAITING_LINES and not self._cause:
            self._thread.join(_PERIOD_S)
        if len(self._waiting) < _MOST_WAITING_LINES:
            self._waiting.append(encode_line(line))
        else:
            self._fail("the disk is too slow")

    def close(self) -> None:
        self._closing.set()
        self._thread.join(None if self._patient else _CLOSING_PATIENCE_S)
        if not self._offered:
            self.path.unlink(missing_ok=True)

    def _serve(self) -> None:
        try:
            with self._file:
                while not self._closing.wait(_PERIOD_S):
                    self._flush()
                self._flush()
        except OSError as error:  # nothing more is written, so only the last line can be torn
            self._fail(error.strerror or str(error))

    def _flush(self) -> None:
        data = b"".join([self._waiting.popleft() for _ in range(len(self._waiting))])
        while data:
            count = self._file.write(data)
            self._written += data.count(b"\n", 0, count)
            data = data[count:]

    def _fail(self, cause: str) -> None:
        if self._cause is None:
            self._cause = cause
            _log.warning("%s is losing cycles: %s; the link goes on", self.path, cause)


def _unwritable(folder: Path, error: OSError) -> InputError:
    return InputError(
        f"cannot write a trace in {folder}: {error.strerror}; choose a folder that you can write to"
    )

"""The loop that every process runs."""

import logging
import signal
import sys
import threading
import time
from collections.abc import Callable
from functools import cache
from typing import Any, Protocol, TypeAlias

from dstc.flowgraphs.app.shell._logging import summary

_log = logging.getLogger(__name__)

Status: TypeAlias = dict[str, Any]  # of JSON values

EVERY_CYCLE = range(sys.maxsize)
_STATUS_PERIOD_S = 0.2
_SUMMARY_PERIOD_S = 60.0


class Program(Protocol):
    def step(self) -> object:
        """Do a little work. Raises EndOfStream when there is no more."""

    def status(self) -> Status: ...

    def message(self, status: Status) -> dict[str, Any]:
        """All that a monitor is told along with `status`."""


def run(program: Program, stop: threading.Event, publish: Callable[[Status], None]) -> Status:
    """Step `program` until it ends or `stop` is set, publishing its status now and then."""
    # This imports NumPy, for which `stop_on_signals` must not have to wait.
    from dstc.blocks.radio import EndOfStream

    due, summary_due = 0.0, time.monotonic() + _SUMMARY_PERIOD_S
    try:
        while not stop.is_set():
            program.step()
            if (now := time.monotonic()) >= due:
                publish(program.status())
                due = now + _STATUS_PERIOD_S
            if now >= summary_due:
                _log.info("running: %s", summary(program.status()))
                summary_due = now + _SUMMARY_PERIOD_S
    except EndOfStream:
        pass
    status = program.status()
    if not stop.is_set():
        publish(status)
    _log.info("stopped: %s", summary(status))
    return status


@cache
def stop_on_signals() -> threading.Event:
    """The event that Ctrl-C or SIGTERM sets, so that the process can stop in good order."""
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    return stop


class Stopwatch:
    """The CPU and wall time of this process while the link is within the `measured` cycles."""

    def __init__(self, measured: range) -> None:
        self._measured = measured
        self._start: tuple[float, float] | None = None
        self._stop: tuple[float, float] | None = None

    def reached(self, cycle: float) -> None:
        if self._stop is None and (self._start is None or cycle <= self._measured.start):
            self._start = _clocks()
        if self._stop is None and cycle >= self._measured.stop:
            self._stop = _clocks()

    def seconds(self) -> tuple[float, float]:
        cpu, wall = self._stop or _clocks()
        return (cpu - self._start[0], wall - self._start[1]) if self._start else (0.0, 0.0)


def _clocks() -> tuple[float, float]:
    return time.process_time(), time.monotonic()

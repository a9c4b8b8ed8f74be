"""One process of a loopback, from the fork on.

It reads its job from a pipe, and stops when that closes, so it never outlives its parent.
No station hears back from the parent.
"""

import ctypes
import json
import logging
import os
import signal
import sys
import threading
from collections.abc import Iterable
from contextlib import closing, suppress
from pathlib import Path

from dstc.blocks.base import STATIONS, InputError, RunError
from dstc.flowgraphs.app.loopback._job import Job, run_and_tell, tell, tell_on
from dstc.flowgraphs.app.loopback._stations import run_station
from dstc.flowgraphs.app.shell import AirProgram, Status, stop_on_signals


def serve(role: str, orders: int, reports: int, foreign: Iterable[int]) -> None:
    """`orders` and `reports` are its own ends of two pipes, and `foreign` the parent's of all."""
    for end in foreign:
        os.close(end)
    with suppress(OSError):  # the name in `top` and `ps`, on Linux
        Path("/proc/self/comm").write_text(f"dstc {role}")
    logging.basicConfig(format=f"dstc {role}: %(message)s", level=logging.WARNING, force=True)
    sys.stdout = sys.stderr  # what a user's part prints must not spoil the report
    stop = stop_on_signals()
    signal.pthread_sigmask(signal.SIG_UNBLOCK, {signal.SIGTERM})
    with open(orders, "rb", closefd=False) as pipe:
        line = pipe.readline()
    if line:
        threading.Thread(target=_stop_when_closed, args=[orders, stop], daemon=True).start()
        with suppress(BrokenPipeError), tell_on(reports):  # the parent may have gone
            _run(role, line, stop)
    # Unlike a fork's usual exit, this flushes the files of a user's part, and runs its handlers.
    ctypes.pythonapi.Py_Exit(0)


def _stop_when_closed(pipe: int, stop: threading.Event) -> None:
    os.read(pipe, 1)
    stop.set()


def _run(role: str, line: bytes, stop: threading.Event) -> None:
    try:
        job = Job.model_validate(json.loads(line))
        station = next((name for name in STATIONS if name == role), None)
        status = run_station(station, job, stop) if station else _run_air(job, stop)
        tell("stopped" if stop.is_set() else "result", status)
    except InputError as error:
        tell("input_error", str(error))
    except RunError as error:
        tell("run_error", str(error))


def _run_air(job: Job, stop: threading.Event) -> Status:
    air = AirProgram(
        job.settings,
        seed=job.seed,
        parts=job.parts_in("air"),
        realtime=job.realtime,
        wait_for_all=True,
        cycles=job.total_cycles,
        measured=job.measured,
    )
    with closing(air):
        return run_and_tell(air, stop, watched=job.watched)

"""One process of a loopback: ``python -m dstc.flowgraphs.app.loopback._child ROLE``.

It reads its job from standard input, and stops when that closes, so it never outlives its parent.
No station hears back from the parent. Each role imports only what it runs.
"""

import json
import logging
import os
import sys
import threading
from contextlib import closing, suppress

from dstc.blocks.base import STATIONS, InputError, RunError, StationName, lasting_objects
from dstc.flowgraphs.app.loopback._job import Job, run_and_tell, tell
from dstc.flowgraphs.app.shell import Status, stop_on_signals


def _run_air(job: Job, stop: threading.Event) -> Status:
    with lasting_objects():
        from dstc.flowgraphs.app.shell import AirProgram

    air = AirProgram(
        job.settings,
        seed=job.seed,
        realtime=job.realtime,
        wait_for_all=True,
        cycles=job.total_cycles,
        measured=job.measured,
    )
    with closing(air):
        return run_and_tell(air, stop, watched=job.watched)


def _run_station(name: StationName, job: Job, stop: threading.Event) -> Status:
    with lasting_objects():
        from dstc.flowgraphs.app.loopback._stations import run_station

    return run_station(name, job, stop)


def _stop_when_input_closes(stop: threading.Event) -> None:
    os.read(sys.stdin.fileno(), 1)
    stop.set()


def main() -> None:
    role = sys.argv[1]
    logging.basicConfig(format=f"dstc {role}: %(message)s", level=logging.WARNING)
    stop = stop_on_signals()
    if not (line := sys.stdin.readline()):
        return
    threading.Thread(target=_stop_when_input_closes, args=[stop], daemon=True).start()
    with suppress(BrokenPipeError):  # the parent has gone
        try:
            job = Job.model_validate(json.loads(line))
            station = next((name for name in STATIONS if name == role), None)
            status = _run_station(station, job, stop) if station else _run_air(job, stop)
            tell("stopped" if stop.is_set() else "result", status)
        except InputError as error:
            tell("input_error", str(error))
        except RunError as error:
            tell("run_error", str(error))


if __name__ == "__main__":
    main()

"""Running a loopback from start to report."""

import tempfile
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import replace
from typing import NamedTuple

from dstc.blocks.base import NODES, STATIONS, other_node
from dstc.flowgraphs.app.loopback._job import Job
from dstc.flowgraphs.app.loopback._processes import ROLES, Children
from dstc.flowgraphs.app.loopback._report import Report, build_report, bursts_since
from dstc.flowgraphs.app.loopback._umpire import Umpire
from dstc.flowgraphs.app.shell import Status
from dstc.flowgraphs.ports import FilePort
from dstc.flowgraphs.settings import Parts

_STALLED_CYCLES = 1000  # with files and no limit of the user's: this long with no byte delivered
_START_S = 2  # in real time, for the stations to learn what their hosts can do
_SOCKET_FOLDER_CHARS = 70  # a socket's whole path must fit in about 100


class Outcome(NamedTuple):
    report: Report
    statuses: Mapping[str, Status]  # each process's last


def launch(job: Job) -> Children:
    """The processes for `run_loopback`, unless `job` is bad input."""
    _check(job)
    return Children()


def run_loopback(
    job: Job,
    children: Children,
    watch: Callable[[Mapping[str, Status]], None],
    post: Callable[[str], None],
    interrupt: threading.Event,
) -> Outcome:
    """Run `job`, showing `watch` the latest status of each process as it changes.

    If the job is watched, `post` gets the messages for its monitor. Once `interrupt` is set the
    outcome is that of the run so far; KeyboardInterrupt is raised if there is none yet.
    """
    Parts(job.parts)  # not before the fork, since their modules may start threads
    statuses: dict[str, Status] = {}
    stall, started = _StallWatch(), dict[str, Status]()
    with (
        closing(Umpire(job)) as umpire,
        _private_air(job) as job,
        closing(children),
    ):
        for role, kind, content in children.messages(job, interrupt):
            station = next((name for name in STATIONS if name == role), None)
            if kind == "records" and station:
                umpire.add_records(station, content)
            elif kind == "line":
                umpire.add_line(content)
            elif kind == "monitor":
                post(umpire.with_bits(content) if role == "relay" and not job.send else content)
            else:
                statuses[role] = content
                if station:
                    umpire.reached(station, content["cycle"])
                if job.realtime and not started and _start_is_over(job, statuses):
                    started = dict(statuses)
                watch(statuses)
                if job.send and job.cycles is None and stall.stalled(statuses):
                    children.stop()
        if len(statuses) < len(ROLES):
            raise KeyboardInterrupt
        end = umpire.finish(statuses, cut_short=children.stopping)
    if umpire.writer:
        statuses["relay"]["trace_failure"] = umpire.writer.failure
    cycles = job.reported_cycles(min(end, statuses["air"]["cycles"]))
    report = build_report(job, statuses, umpire.scores, cycles, interrupt.is_set())
    return Outcome(report | {"after_start": bursts_since(started, statuses)}, statuses)


def _start_is_over(job: Job, statuses: Mapping[str, Status]) -> bool:
    cycles = _START_S / job.settings.link.cycle.seconds
    return len(statuses) == len(ROLES) and statuses["air"]["cycles"] >= cycles


def _check(job: Job) -> None:
    if job.settings.air.trace is not None:
        job.settings.air_model()
    if job.send:
        job.settings.traffic.warn_if_set("the nodes send files")
    most_bytes = 0
    for sender, paths in job.send.items():
        with closing(FilePort(paths, job.out / other_node(sender))) as port:
            most_bytes = max(most_bytes, port.total_bytes)
    if job.record or job.trace:
        measurement, link = job.measurement, job.settings.link
        if job.send:  # the fewest cycles that could carry the files
            fixed = link.rate == "fixed"
            cycles = most_bytes // (
                link.frame_format().packet_bytes if fixed else link.cycle.length
            )
            measurement = replace(measurement, cycles=min(cycles, job.cycles or cycles))
        measurement.require_room(job.settings, *STATIONS)


@contextmanager
def _private_air(job: Job) -> Iterator[Job]:
    """`job` with an air address of its own, so that loopbacks can run side by side."""
    parent = None if len(tempfile.gettempdir().encode()) <= _SOCKET_FOLDER_CHARS else "/tmp"
    with tempfile.TemporaryDirectory(prefix="dstc-", dir=parent) as folder:
        air = job.settings.air.model_copy(update={"address": f"ipc://{folder}/air"})
        yield job.model_copy(update={"settings": job.settings.model_copy(update={"air": air})})


class _StallWatch:
    def __init__(self) -> None:
        self._received = 0
        self._since = 0.0

    def stalled(self, statuses: Mapping[str, Status]) -> bool:
        if len(statuses) < len(ROLES):
            return False
        received = sum(statuses[node]["received_bytes"] for node in NODES)
        now: float = statuses["air"]["cycles"]
        if received != self._received:
            self._received, self._since = received, now
        return now - self._since > _STALLED_CYCLES

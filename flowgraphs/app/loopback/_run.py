"""Running a loopback from start to report."""

import base64
import sys
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager
from typing import NamedTuple

from dstc.blocks.base import NODES, STATIONS, other_node
from dstc.blocks.link import BitScorer
from dstc.flowgraphs.app.loopback._job import Job
from dstc.flowgraphs.app.loopback._processes import ROLES, Children
from dstc.flowgraphs.app.loopback._report import Report, build_report
from dstc.flowgraphs.app.shell import Status
from dstc.flowgraphs.ports import FilePort
from dstc.flowgraphs.settings import load_decoder

_STALLED_CYCLES = 1000  # with files and no limit of the user's: this long with no byte delivered
_SOCKET_FOLDER_CHARS = 70  # a socket's whole path must fit in about 100


class Outcome(NamedTuple):
    report: Report
    statuses: Mapping[str, Status]  # each process's last


def run_loopback(
    job: Job, watch: Callable[[Mapping[str, Status]], None], post: Callable[[str], None]
) -> Outcome:
    """Run `job`, showing `watch` the latest status of each process as it changes.

    If the job is watched, `post` gets the messages for its monitor.
    """
    for sender, path in job.send.items():  # fails at once on a bad file or folder
        FilePort([path], job.out / other_node(sender)).close()
    load_decoder(job.decoder)
    if job.record is not None:
        from dstc.blocks.radio.recording import require_room  # slow to import

        for station in STATIONS:
            require_room(job.record, station)
    statuses: dict[str, Status] = {}
    scorer, stall = BitScorer(), _StallWatch()
    with _private_air(job) as job, closing(Children(job)) as children:
        for role, kind, content in children.messages():
            if kind == "bits":
                bits = base64.b64decode(content["packed"])
                scorer.add(role, content["cycle"], content["nodes"], bits)
                continue
            if kind == "monitor":
                post(content)
                continue
            statuses[role] = content
            if role != "air":
                scorer.passed(role, sys.maxsize if kind == "result" else content["cycle"])
            watch(statuses)
            if job.send and job.cycles is None and stall.stalled(statuses):
                break
    return Outcome(build_report(job, statuses, scorer), statuses)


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

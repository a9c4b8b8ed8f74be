"""The stations of a loopback: the usual programs, which also report what the parent scores."""

import threading
from contextlib import ExitStack, closing
from dataclasses import asdict

from dstc.blocks.base import NodeName, StationName, other_node, take_turns
from dstc.blocks.radio import AirRadio
from dstc.flowgraphs.app.loopback._job import Job, run_and_tell, tell
from dstc.flowgraphs.app.loopback._umpire import encode_records
from dstc.flowgraphs.app.shell import (
    EVERY_CYCLE,
    NodeProgram,
    RelayProgram,
    StationContext,
    Status,
    open_air_radio,
)
from dstc.flowgraphs.node import NodeStep, Slot
from dstc.flowgraphs.ports import FilePort
from dstc.flowgraphs.scoring import OfferedLoad, Record
from dstc.flowgraphs.traces import Line, encode_line

_EPOCH = 1  # no process of a loopback restarts, and a random one would change its packets


def _tell_line(line: Line) -> None:
    """The parent writes the relay's trace, since only it can add the bit errors."""
    tell("line", encode_line(line), flush=False)


class _TestNode(NodeProgram):
    """Offers the settings' load: a full one in the measured cycles, and any other around them."""

    def __init__(self, name: NodeName, context: StationContext, job: Job) -> None:
        self._port, self._job = OfferedLoad(name, job.settings, job.seed), job
        self._port.begin(job.first_loaded_cycle)
        self._port.measure(job.measured)
        self._received_bytes = 0  # in the measured cycles
        super().__init__(name, context, [self._port], job.parts_in("node"), epoch=_EPOCH)
        if job.offers_load:
            self._measured = EVERY_CYCLE

    @property
    def saturated(self) -> bool:
        return self._port.is_full or super().saturated

    def next_packet(self, slot: Slot) -> bytes | None:
        self._port.cycle = slot.cycle
        if self._link.rate == "auto" and slot.cycle < self._measured.start:
            return None  # even a greeting would let the link adapt before the measurement
        return super().next_packet(slot)

    def receive(self, packet: bytes, cycle: int) -> bool:
        self._port.cycle, before = cycle, self._port.received_bytes
        intact = super().receive(packet, cycle)
        if cycle in self._port.measured:
            self._received_bytes += self._port.received_bytes - before
        return intact

    def status(self) -> Status:
        return super().status() | {"received_bytes": self._received_bytes}

    def delays(self, *, cut_short: bool) -> Status:
        """This node's parts of the counts of the messages that it sent and of those for it."""
        tracker, end = self.node.tracker, self._job.total_cycles
        if tracker.clock or cut_short or end is None:
            end = tracker.cycle
        received = self._port.received(end - self._link.lead_cycles - 1)
        return {"sent_delays": self._port.sent().counts, "received_delays": received.counts}


class _FileNode(NodeProgram):
    """Tells the air when its own files are delivered. The air ends the run when both have."""

    def __init__(self, name: NodeName, context: StationContext, job: Job, radio: AirRadio) -> None:
        send = job.send.get(name, [])
        out = job.out / name if other_node(name) in job.send else None
        self._port = FilePort(send, out, background=job.realtime)
        self._files: list[dict[str, object]] = []
        self._finish = radio.finish
        super().__init__(name, context, [self._port], job.parts_in("node"), epoch=_EPOCH)

    def step(self) -> NodeStep:
        step = super().step()
        if self.settled:
            self._finish()
        return step

    def status(self) -> Status:
        self._files += map(asdict, self._port.results[len(self._files) :])
        return super().status() | {
            "received_bytes": self._port.received_bytes,
            "files": self._files,
            "total_files": self._port.total_files,
            "total_bytes": self._port.total_bytes,
        }


def run_station(name: StationName, job: Job, stop: threading.Event) -> Status:
    if not job.realtime:
        take_turns()
    radio = open_air_radio(job.settings, name, stop)
    untold: list[Record] = []
    trace = _tell_line if name == "relay" and job.trace and not job.send else None
    frame = None if job.send else job.settings.link.frame_format()
    context = StationContext(
        name, radio, job.settings, job.measurement, trace, untold.append, frame
    )
    with closing(context), ExitStack() as cleanup:
        program: RelayProgram | NodeProgram
        if name == "relay":
            program = RelayProgram(context, job.parts_in("relay"), job.alternate, job.threads)
        else:
            program = (
                _FileNode(name, context, job, radio) if job.send else _TestNode(name, context, job)
            )
            cleanup.callback(program.endpoint.close)

        def tell_records() -> None:
            """Those since the last status, which costs far less than one by one on cold caches."""
            tell("records", encode_records(untold), flush=False)
            untold.clear()

        status = run_and_tell(program, stop, watched=job.watched, before=tell_records)
        tell_records()
        status |= context.finish()
    if isinstance(program, RelayProgram):
        status |= program.modes()
    elif isinstance(program, _TestNode):
        status |= program.delays(cut_short=stop.is_set())
    return status

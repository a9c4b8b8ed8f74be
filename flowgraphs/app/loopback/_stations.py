"""The stations of a loopback: the usual programs, which also report what the parent scores."""

import threading
from base64 import b64encode
from collections.abc import Iterable
from contextlib import ExitStack, closing
from dataclasses import asdict
from typing import Any

import numpy as np

from dstc.blocks.base import NODES, Bits, NodeName, StationName, other_node
from dstc.blocks.radio import AirRadio
from dstc.flowgraphs.app.loopback._job import Job, run_and_tell, tell
from dstc.flowgraphs.app.shell import (
    NodeProgram,
    RelayProgram,
    StationContext,
    Status,
    open_air_radio,
)
from dstc.flowgraphs.node import NodeStep, Sent, Slot
from dstc.flowgraphs.ports import FilePort, TestTrafficPort
from dstc.flowgraphs.relay import RelayStep
from dstc.flowgraphs.settings import load_decoder
from dstc.flowgraphs.traces import Line, encode_line

_EPOCH = 1  # no process of a loopback restarts, and a random one would change its packets


def _tell_bits(cycles: Iterable[tuple[int, list[NodeName], Bits]]) -> None:
    """Those since the last status, which costs far less than each in its cycle on cold caches."""
    rows = (
        b'[%d,"%s","%s"]' % (cycle, "".join(nodes).encode(), b64encode(np.packbits(bits).data))
        for cycle, nodes, bits in cycles
    )
    tell("bits", b"[%s]" % b",".join(rows), flush=False)  # `json` would search them for escapes


def _tell_line(line: Line) -> None:
    """The parent writes the relay's trace, since only it can add the bit errors."""
    tell("line", encode_line(line), flush=False)


class _ScoredRelay(RelayProgram):
    """Also reports its hard XOR bits, for the parent to compare with what the nodes sent."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._untold: list[tuple[int, list[NodeName], Bits]] = []

    def step(self) -> RelayStep:
        step = super().step()
        llrs = step.uplink.decision.llrs
        if step.cycle in self._context.measured and llrs is not None:
            nodes = [arrival.node for arrival in step.uplink.arrivals]
            self._untold.append((step.cycle, nodes, (llrs < 0).view(np.uint8)))
        return step

    def status(self) -> Status:
        _tell_bits(self._untold)
        self._untold.clear()
        return super().status()


class _TestNode(NodeProgram):
    """Offers full load in the measured cycles, and reports the coded bits that it sent."""

    def __init__(self, name: NodeName, context: StationContext, job: Job) -> None:
        self._port = TestTrafficPort(2 * job.seed + NODES.index(name))
        self._untold: list[Sent] = []
        super().__init__(name, context, [self._port], epoch=_EPOCH)

    def next_packet(self, slot: Slot) -> bytes | None:
        self._port.enabled = slot.cycle in self._measured
        if self._link.rate == "auto" and not self._port.enabled:
            return None  # even a greeting would let the link adapt before the measurement
        return super().next_packet(slot)

    def step(self) -> NodeStep:
        step = super().step()
        if step.sent is not None and step.sent.cycle in self._measured:
            self._untold.append(step.sent)
        return step

    def status(self) -> Status:
        _tell_bits(
            (cycle, [self._name], self.node.frame.in_mode(mode).packet_code.encode(packet))
            for cycle, packet, mode in self._untold
        )
        self._untold.clear()
        return super().status() | {"received_bytes": self._port.received_bytes}


class _FileNode(NodeProgram):
    """Tells the air when its own files are delivered. The air ends the run when both have."""

    def __init__(self, name: NodeName, context: StationContext, job: Job, radio: AirRadio) -> None:
        send = job.send.get(name, [])
        self._port = FilePort(send, job.out / name if other_node(name) in job.send else None)
        self._finish = radio.finish
        super().__init__(name, context, [self._port], epoch=_EPOCH)

    def step(self) -> NodeStep:
        step = super().step()
        if self.settled:
            self._finish()
        return step

    def status(self) -> Status:
        files = [asdict(result) for result in self._port.results]
        return super().status() | {
            "received_bytes": self._port.received_bytes,
            "files": files,
            "total_files": self._port.total_files,
            "total_bytes": self._port.total_bytes,
        }


def run_station(name: StationName, job: Job, stop: threading.Event) -> Status:
    radio = open_air_radio(job.settings, name, stop)
    scored = name == "relay" and not job.send
    trace = _tell_line if scored and job.trace else None
    context = StationContext(name, radio, job.settings, job.measurement, trace)
    with closing(context), ExitStack() as cleanup:
        program: RelayProgram | NodeProgram
        if name == "relay":
            make = _ScoredRelay if scored else RelayProgram
            program = make(context, load_decoder(job.decoder), job.alternate)
        else:
            program = (
                _FileNode(name, context, job, radio) if job.send else _TestNode(name, context, job)
            )
            cleanup.callback(program.endpoint.close)
        status = run_and_tell(program, stop, watched=job.watched) | context.finish()
    if isinstance(program, RelayProgram):
        status["modes"] = program.modes()
    return status | {"recent": {key: list(count.recent) for key, count in program.counts.items()}}

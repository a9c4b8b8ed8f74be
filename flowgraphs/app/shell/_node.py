"""A node process."""

from collections.abc import Sequence

from dstc.blocks.base import NodeName, load_kernels
from dstc.blocks.framing import Mode
from dstc.blocks.link import Endpoint, Port
from dstc.blocks.ofdm import ChannelEstimate
from dstc.flowgraphs.app.monitor import Document, Viewer, path_figures
from dstc.flowgraphs.app.shell._loop import Status
from dstc.flowgraphs.app.shell._misfit import MisfitWatch
from dstc.flowgraphs.app.shell._station import VIEW_PATIENCE_CYCLES, StationContext, load_status
from dstc.flowgraphs.node import Node, NodeStep, Slot
from dstc.flowgraphs.scoring import describe_mode
from dstc.flowgraphs.settings import Parts


class NodeProgram:
    """A node that carries the data of `ports`, with counts of the measured cycles' packets.

    It sends no packets after those cycles. `epoch` must differ from that of its earlier runs.
    """

    def __init__(
        self,
        name: NodeName,
        context: StationContext,
        ports: Sequence[Port],
        parts: Parts,
        *,
        epoch: int,
    ) -> None:
        link, frame = context.link, context.link.frame_format()
        load_kernels("station", lambda: link.rehearse(name))
        self.round_trip_cycles = 2 * link.pipeline_cycles
        self.endpoint = Endpoint(
            name,
            frame.packet_bytes,
            ports,
            epoch=epoch,
            round_trip_cycles=self.round_trip_cycles,
        )
        self.node = Node(name, context.settings, context.radio, traffic=self, parts=parts)
        self._name, self._link, self._context = name, link, context
        self._measured = context.measured
        self._mode: Mode | None = None  # of the last packet, sent or received
        self._joins, self._joined = 0, False
        self._viewer = Viewer(link, VIEW_PATIENCE_CYCLES)
        self._misfit = MisfitWatch(name, context.settings)
        self._last_sent_cycle = 0
        self._path: ChannelEstimate | None = None  # as last heard

    @property
    def settled(self) -> bool:
        """Whether it has nothing to do, and its last packet has had time to arrive."""
        quiet_cycles = self.node.tracker.cycle - self._last_sent_cycle
        return quiet_cycles > self._link.pipeline_cycles and self.endpoint.idle

    @property
    def saturated(self) -> bool:
        return self.endpoint.saturated

    @property
    def has_data(self) -> bool:
        return self.endpoint.has_data

    def next_packet(self, slot: Slot) -> bytes | None:
        if slot.cycle >= self._measured.stop:
            return None
        return self.endpoint.next_packet(slot.packet_bytes if slot.mode.granted else None)

    def receive(self, packet: bytes, cycle: int) -> bool:
        return self.endpoint.receive(packet)

    def step(self) -> NodeStep:
        step = self.node.step()
        self._misfit.note(step, self.node.tracker.clock)
        if step.downlink is not None:
            self._path = step.downlink.path
        joined = self.node.advance is not None
        self._joins, self._joined = self._joins + (joined and not self._joined), joined
        if step.sent is not None:
            self._last_sent_cycle, self._mode = step.sent.cycle, step.sent.mode
        elif step.downlink is not None and step.broadcast is not None:
            self._mode = step.downlink.mode
        if self._context.measurement.watched:
            self._viewer.note_downlink(self._name, step)
        tracker, limit = self.node.tracker, self.node.load.limit
        self._context.after(step, tracker.cycle, locked=tracker.clock is not None, cpu_limit=limit)
        return step

    def status(self) -> Status:
        tracker, path, score = self.node.tracker, self._path, self._context.score
        clock, rate, search = tracker.clock, self._link.sample_rate, self._context.search
        return self._context.status() | {
            "cycle": tracker.cycle,
            "mode": self._mode and describe_mode(self._mode, self._link),
            "locked": clock is not None,
            "joined": self._joined,
            "joins": self._joins,
            "strongest_burst_db": None if tracker.acquisitions else search.strongest_db,
            "acquisitions": tracker.acquisitions,
            **load_status(self.node.load),
            **self._misfit.status(),
            "missed_downlinks": tracker.missed_downlinks,
            "ppm": clock and clock.drift * 1e6,
            **path_figures(path, rate),
            "sent_packets": score.sent,
            "received_packets": score.decoded,
            "resent_packets": self.endpoint.counters.resent_packets,
            "peer_restarts": self.endpoint.counters.peer_restarts,
        }

    def message(self, status: Status) -> Document:
        return self._context.message(status, downlink=self._viewer.view())

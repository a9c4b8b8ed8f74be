"""The relay process."""

from dstc.blocks.base import NODES, NodeName, load_kernels
from dstc.blocks.framing import rehearse_relay
from dstc.blocks.ofdm import ChannelEstimate
from dstc.blocks.spacetime import DecoderClass, RelayDecoder
from dstc.flowgraphs.app.monitor import Document, Ledger, Viewer, message, path_figures
from dstc.flowgraphs.app.shell._loop import Status
from dstc.flowgraphs.app.shell._station import StationContext
from dstc.flowgraphs.relay import Relay, RelayStep

_VIEW_PATIENCE_CYCLES = 100  # how long the monitor keeps a burst of both nodes over a lesser one


class RelayProgram:
    """A relay, with counts of what it did."""

    def __init__(self, context: StationContext, decoder: DecoderClass = RelayDecoder) -> None:
        load_kernels("station", lambda: rehearse_relay(context.link.frame_format()))
        self._relay = Relay(context.settings, context.radio, decoder)
        self._context = context
        self._heard_packets = self._decoded_packets = 0
        self._paths: dict[NodeName, ChannelEstimate] = {}  # as last heard
        self._decoded = Ledger(delay_cycles=0)
        self._viewer = Viewer(context.link, _VIEW_PATIENCE_CYCLES + context.link.pipeline_cycles)

    def step(self) -> RelayStep:
        step = self._relay.step()
        self._paths.update(step.uplink.paths)
        self._viewer.note_uplink(step)
        self._decoded.reached(step.cycle)
        if step.cycle in self._context.measured:
            decision = step.uplink.decision
            self._heard_packets += len(step.uplink.arrivals)
            decoded = len(decision.nodes) if decision.intact else 0
            self._decoded_packets += decoded
            self._decoded.add(step.cycle, decoded)
        self._context.after(step, self._relay.cycle)
        return step

    def status(self) -> Status:
        return self._context.status() | {
            "cycle": self._relay.cycle,
            "heard_packets": self._heard_packets,
            "decoded_packets": self._decoded_packets,
            "nodes": {node: self._node_status(node) for node in NODES},
        }

    def message(self, status: Status) -> Document:
        link, arrived = self._context.link_description, self._decoded.closed_blocks()
        return message(status, link=link, arrived=arrived, view=self._viewer.view())

    def _node_status(self, node: NodeName) -> Status:
        path, advance = self._paths.get(node), self._relay.ranging[node].advance
        return {
            "joined": advance is not None,
            "advance_samples": advance,
            **path_figures(path, self._context.link.sample_rate),
        }

"""The relay process."""

from dstc.blocks._types import NODES, NodeName
from dstc.blocks.waveform._estimation import Path
from dstc.flowgraphs.programs._compile import load_kernels
from dstc.flowgraphs.programs._loop import Status
from dstc.flowgraphs.programs._station import StationContext
from dstc.flowgraphs.stations._rehearsal import rehearse_relay
from dstc.flowgraphs.stations._relay import Relay, RelayStep


class RelayProgram:
    """A relay, with counts of what it did."""

    def __init__(self, context: StationContext) -> None:
        load_kernels("station", lambda: rehearse_relay(context.link))
        self._relay = Relay(context.link, context.radio)
        self._context = context
        self._heard_packets = self._decoded_packets = 0
        self._paths: dict[NodeName, Path] = {}  # as last heard

    def step(self) -> RelayStep:
        step = self._relay.step()
        self._paths.update(step.uplink.paths)
        if step.cycle in self._context.measured:
            denoised = step.uplink.denoised
            self._heard_packets += len(step.uplink.arrivals)
            self._decoded_packets += len(denoised.nodes) if denoised.intact else 0
        self._context.after(step, self._relay.cycle)
        return step

    def status(self) -> Status:
        return self._context.status() | {
            "cycle": self._relay.cycle,
            "heard_packets": self._heard_packets,
            "decoded_packets": self._decoded_packets,
            "nodes": {node: self._node_status(node) for node in NODES},
        }

    def _node_status(self, node: NodeName) -> Status:
        path, advance = self._paths.get(node), self._relay.ranging[node].advance
        return {
            "joined": advance is not None,
            "advance_samples": advance,
            "snr_db": path and path.snr_db,
            "timing_error_samples": path and path.delay,
            "frequency_error_hz": path and path.frequency * self._context.link.settings.sample_rate,
        }

"""The relay process."""

import logging
from collections import Counter

from dstc.blocks.base import NODES, NodeName, load_kernels
from dstc.blocks.framing import Mode
from dstc.blocks.ofdm import ChannelEstimate
from dstc.flowgraphs.app.monitor import Document, Viewer, path_figures
from dstc.flowgraphs.app.shell._diagnosis import AntennaWatch
from dstc.flowgraphs.app.shell._loop import Status
from dstc.flowgraphs.app.shell._misfit import MisfitWatch
from dstc.flowgraphs.app.shell._station import VIEW_PATIENCE_CYCLES, StationContext, load_status
from dstc.flowgraphs.relay import Relay, RelayStep
from dstc.flowgraphs.scoring import describe_mode
from dstc.flowgraphs.settings import Parts

_log = logging.getLogger(__name__)


class RelayProgram:
    """A relay, with counts of what it did."""

    def __init__(
        self,
        context: StationContext,
        parts: Parts,
        alternate: tuple[str, ...] = (),
        threads: int = 1,
    ) -> None:
        load_kernels("station", lambda: context.link.rehearse("relay", alternate, parts))
        self._relay = Relay(
            context.settings, context.radio, alternate=alternate, threads=threads, parts=parts
        )
        self._threads = threads
        self._context, self._traced = context, context.measurement.trace is not None
        self._joins, self._joined = dict.fromkeys(NODES, 0), dict.fromkeys(NODES, False)
        self._mode = self._relay.frame.mode
        self._cycles_by_mode: Counter[Mode] = Counter()  # of those measured
        self._antennas, self._misfit = AntennaWatch(), MisfitWatch("relay", context.settings)
        self._paths: dict[NodeName, ChannelEstimate] = {}  # as last heard
        self._viewer = Viewer(context.link, VIEW_PATIENCE_CYCLES + context.link.pipeline_cycles)

    def step(self) -> RelayStep:
        grant = self._relay.scheduler.granted(self._relay.cycle) if self._traced else None
        step = self._relay.step()
        self._paths.update(step.uplink.paths)
        self._misfit.note(step)
        if step.mode.senders:
            self._mode = step.mode
            self._cycles_by_mode[step.mode] += step.cycle in self._context.measured
        if self._context.measurement.watched:
            self._viewer.note_uplink(step)
        for node, ranging in self._relay.ranging.items():
            joined = ranging.advance is not None
            self._joins[node] += joined and not self._joined[node]
            self._joined[node] = joined
        if self._context.link.relay_antennas > 1:
            for path in step.uplink.paths.values():
                self._watch_antennas(path)
        self._context.after(step, self._relay.cycle, grant, cpu_limit=self._relay.load.limit)
        return step

    def status(self) -> Status:
        score = self._context.score
        return self._context.status() | {
            "cycle": self._relay.cycle,
            "heard_packets": score.heard,
            "decoded_packets": score.decoded,
            "mode": describe_mode(self._mode, self._context.link),
            **load_status(self._relay.load),
            "threads": self._threads,
            **self._misfit.status(),
            "dead_antennas": self._antennas.dead,
            "nodes": {node: self._node_status(node) for node in NODES},
        }

    def message(self, status: Status) -> Document:
        return self._context.message(status, view=self._viewer.view())

    def modes(self) -> Status:
        """Each mode with the measured cycles that it had, and each scheme with its share."""
        counts: Counter[tuple[tuple[str, str], ...]] = Counter()
        for mode, cycles in (+self._cycles_by_mode).items():  # some differ only in their length
            counts[tuple(describe_mode(mode, self._context.link).items())] += cycles
        schemes: Counter[str] = Counter()
        for described, cycles in counts.items():
            schemes[dict(described)["scheme"]] += cycles
        return {
            "modes": [{**dict(mode), "cycles": cycles} for mode, cycles in counts.most_common()],
            "schemes": {name: cycles / counts.total() for name, cycles in schemes.most_common()},
        }

    def _watch_antennas(self, path: ChannelEstimate) -> None:
        before = self._antennas.dead
        self._antennas.note(path.antenna_snr_db)
        if (dead := self._antennas.dead) == before:
            return
        if dead:
            _log.warning("antenna %s is dead; check its cable and its gain", str(dead[0]))
        else:
            _log.info("both antennas work again")

    def _node_status(self, node: NodeName) -> Status:
        path, advance = self._paths.get(node), self._relay.ranging[node].advance
        return {
            "joined": advance is not None,
            "joins": self._joins[node],
            "advance_samples": advance,
            "antenna_snr_db": path and list(path.antenna_snr_db),
            **path_figures(path, self._context.link.sample_rate),
        }

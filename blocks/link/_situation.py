"""What the relay knows when it asks its policy."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from dstc.blocks.base import NODES, InputError, NodeName
from dstc.blocks.framing import FrameFormat, Mode, Rate
from dstc.blocks.link._adaptation import CODED_RATES, LossModel
from dstc.blocks.link._choice import Choice, mode_of
from dstc.blocks.link._cpu_limits import CpuLimits
from dstc.blocks.link._forecast import Vector
from dstc.blocks.link._observer import Observer, Outcome, Quality
from dstc.blocks.ofdm import ChannelEstimate


class Allowed(NamedTuple):
    """The rates that the settings and the relay's antennas allow, the slowest modulation first."""

    uplink: tuple[Rate, ...]  # For a node that has its slot to itself.
    shared: tuple[Rate, ...]  # For nodes that send at once.
    downlink: tuple[Rate, ...]  # For the relay.


@dataclass(frozen=True)
class Situation:
    """What the relay knows when it chooses a cycle's mode, all of it from samples and settings.

    A dict by node lacks the nodes that have not joined, or of which nothing is known yet. The
    methods are meant for use within `choose`, and their arrays have one value for each of `rates`.
    """

    cycle: int  # The cycle that is to be chosen.
    frame: FrameFormat  # The link's waveform.
    age: int  # The cycles from an uplink to the downlink that carries its packets.
    schemes: tuple[str, ...]  # The link's scheme, or those that are to take turns.
    fixed: Choice | None  # The settings' own choice, unless `link.rate` is "auto".
    allowed: Allowed  # The rates that the settings allow on each hop.
    joined: tuple[NodeName, ...]  # The nodes that are on the link.
    backlogged: dict[NodeName, bool]  # Whether a node has more to send than its packets take.
    has_data: dict[NodeName, bool]  # Whether it is known to send more than acknowledgements.
    estimates: dict[NodeName, ChannelEstimate]  # The last estimate of each node's uplink.
    uplinks: dict[NodeName, Quality]  # The quality of each node's uplink, if it sends alone.
    shared: dict[NodeName, Quality]  # Each node's share of it, if both send at once.
    downlinks: dict[NodeName, Quality]  # The quality of the downlink to each node, as it reports.
    forwarded: dict[NodeName, Quality]  # That of each node's signal at its peer, if amplified.
    outcomes: tuple[Outcome, ...]  # What the relay has learnt of packets since the last call.
    granted: tuple[Mode, ...]  # What was granted since the last call, after any shortening.
    carried: Mode  # The mode of the packets that go down in `cycle`, beside the chosen uplink.
    _observer: Observer = field(repr=False)
    _cpus: CpuLimits = field(repr=False)

    @property
    def rates(self) -> tuple[Rate, ...]:
        """Every rate that has an LDPC code."""
        return CODED_RATES

    def uplink_chances(
        self, node: NodeName, shared_by: str | None = None, *, margin_db: float = 0.0
    ) -> Vector:
        """The chance that the relay decodes the packet of `node`, by its forecast and outcomes.

        `shared_by` is the scheme with which both nodes send at once, or None if it sends alone.
        With "amplify", it is the chance that the other node decodes the packet. With `margin_db`,
        it is the chance if the quality turns out that much below the forecast.
        """
        seen = self._observer
        if shared_by == "amplify":
            return _chances(seen.forwarded_losses[node], self.forwarded.get(node), margin_db)
        if shared_by is None:
            return _chances(seen.lone_losses, self.uplinks.get(node), margin_db)
        return _chances(seen.shared_losses[shared_by], self.shared.get(node), margin_db)

    def downlink_chances(self, node: NodeName, *, margin_db: float = 0.0) -> Vector:
        """The chance that `node` decodes the relay's packet. Unmeasured paths have none."""
        return _chances(self._observer.downlink_losses[node], self.downlinks.get(node), margin_db)

    def cpu_shares(self, scheme: str, senders: tuple[NodeName, ...] = NODES) -> Vector:
        """The share of cycles in which the stations' CPUs could serve an uplink of each rate."""
        return np.ones(len(CODED_RATES)) * self._cpus.shares(scheme, senders)

    def blame_cpu(self) -> None:
        """Have the status name the slowest CPU, because it has kept you from a better choice."""
        self._cpus.held_back()

    def packet_bytes(self, choice: Choice) -> int:
        """The size of the packets of `choice`, or 0 if it cannot be sent."""
        try:
            mode = mode_of(choice, self.frame)
        except InputError:
            return 0
        return mode.packet_bytes if mode.senders else 0


def _chances(losses: LossModel, quality: Quality | None, margin_db: float) -> Vector:
    if quality is None:
        return np.zeros(len(CODED_RATES))
    return losses.success(quality.forecast_db - margin_db)

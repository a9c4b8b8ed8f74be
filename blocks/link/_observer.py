"""How the relay comes to know its paths: their qualities, and what became of each packet."""

from collections import defaultdict, deque
from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from dstc.blocks.base import NODES, NodeName, Samples, other_node
from dstc.blocks.framing import Mode, Rate, Report, Uplink, combiner
from dstc.blocks.link._adaptation import LossModel, quality_db, shared_qualities_db
from dstc.blocks.link._forecast import Forecast, Vector
from dstc.blocks.ofdm import ChannelEstimate

_KEPT_UPLINKS = 512  # more than a packet's way to its node, and that of the node's report back
_KEPT_OUTCOMES = 1024  # between two choices, which only a long stall of the host sets far apart


class Quality(NamedTuple):
    """A path's quality, which is the SNR of a flat channel with the same capacity."""

    cycle: int  # The cycle in which it was last measured.
    latest_db: float  # What was measured then.
    forecast_db: Vector  # Equally likely values for the time when the choice takes effect.


class Outcome(NamedTuple):
    """What became of one packet on one hop."""

    cycle: int  # The cycle in which the nodes sent it.
    hop: Literal["uplink", "downlink"]  # The hop. With `amplify`, a downlink stands for both.
    node: NodeName  # The sender of an uplink, or the receiver of a downlink.
    mode: Mode  # That cycle's `scheme` and `senders`, and its `packet_bytes`.
    rate: Rate  # The rate on this hop.
    quality_db: float  # The quality that it met, which in a shared slot is the node's share.
    decoded: bool  # Whether it arrived intact.


class Observer:
    """Keeps a forecast of each path's quality, and learns which rates a quality carries.

    To save time, it forecasts only for a relay that `decodes`, or one that `forwards`, if told so.
    """

    def __init__(self, antennas: int, *, decodes: bool = True, forwards: bool = True) -> None:
        self._decodes, self._forwards = decodes, forwards
        self.estimates: dict[NodeName, ChannelEstimate] = {}
        self.outcomes: deque[Outcome] = deque(maxlen=_KEPT_OUTCOMES)
        self.uplinks = {node: _Track() for node in NODES}
        self.shared = {node: _Track() for node in NODES}
        # If a path is reciprocal, its uplink shows a fade a lead before the node's report does.
        self.downlinks = {node: _Track(guide=self.uplinks[node]) for node in NODES}
        self.forwarded = {node: _Track(guide=self.uplinks[node]) for node in NODES}  # by sender
        self.forwarded_losses = {node: LossModel() for node in NODES}
        self._energies: dict[int, dict[NodeName, Vector]] = {}  # by cycle, on each carrier
        self.downlink_losses = {node: LossModel() for node in NODES}
        self.lone_losses = LossModel()
        self.shared_losses: dict[str, LossModel] = defaultdict(partial(LossModel, True, antennas))

    def note_uplink(self, cycle: int, mode: Mode, uplink: Uplink, horizon: int) -> None:
        self.estimates |= uplink.paths
        responses = {node: path.response for node, path in uplink.paths.items()}
        shared = alone = {node: quality_db(response) for node, response in responses.items()}
        if len(alone) > 1 and self._decodes:
            pair = shared_qualities_db(*(responses[node] for node in NODES))
            shared = dict(zip(NODES, pair, strict=True))
        for node in alone:
            self.uplinks[node].note(cycle, alone[node], horizon)
            if self._decodes:
                self.shared[node].note(cycle, shared[node], horizon)
        if self._forwards:
            self._keep_energies(cycle, responses)
        if mode.forwards:  # only the nodes can tell what became of these packets
            return
        together = len(uplink.arrivals) > 1 and not mode.apart
        losses = self.shared_losses[mode.scheme] if together else self.lone_losses
        for node in (arrival.node for arrival in uplink.arrivals):
            decoded = uplink.decision.intact and node in uplink.decision.nodes
            rate, quality = mode.rate_of(node), (shared if together else alone)[node]
            self._learn(losses, Outcome(cycle, "uplink", node, mode, rate, quality, decoded))

    def note_report(
        self, node: NodeName, report: Report, heard: int, sent: tuple[int, Mode], horizon: int
    ) -> None:
        """It tells of the downlink of the cycle `heard`, whose packets were `sent` when and how."""
        if (quality := report.quality_db) is None:
            return
        if self._decodes:
            self.downlinks[node].note(heard, quality, horizon)
        (cycle, mode), sender = sent, other_node(node)
        losses, rate = self.downlink_losses[node], mode.downlink
        if sender in (energies := self._energies.get(cycle, {})):
            through = forwarded_quality_db(energies, sender, quality)
            self.forwarded[sender].note(cycle, through, horizon)
            if mode.forwards:
                losses, rate, quality = self.forwarded_losses[sender], mode.rate_of(sender), through
        if report.decoded is not None and (sender in energies or not mode.forwards):
            outcome = Outcome(cycle, "downlink", node, mode, rate, quality, report.decoded)
            self._learn(losses, outcome)

    def _keep_energies(self, cycle: int, responses: dict[NodeName, Samples]) -> None:
        """Of what the relay would forward, whatever the cycle's scheme."""
        if any(response.ndim > 1 for response in responses.values()):
            weights = combiner(responses.values())
            responses = {node: weights @ response for node, response in responses.items()}
        self._energies[cycle] = {node: np.abs(each) ** 2 for node, each in responses.items()}
        if len(self._energies) > _KEPT_UPLINKS:
            del self._energies[next(iter(self._energies))]

    def _learn(self, losses: LossModel, outcome: Outcome) -> None:
        self.outcomes.append(outcome)
        losses.learn(outcome.rate, outcome.quality_db, outcome.decoded)


def forwarded_quality_db(
    uplinks: dict[NodeName, Vector], sender: NodeName, downlink_db: float
) -> float:
    """Of the `sender`'s signal at its peer, from the `uplinks`' SNRs on each carrier.

    The relay shares its power among both signals and its own noise. A node reports only its
    downlink's quality, so its uplink shows how deep the fades across the band are.
    """
    heard = 1 + sum(each.mean() for each in uplinks.values())
    shape = uplinks.get(other_node(sender), uplinks[sender][::-1])
    downlink = shape * 10 ** ((downlink_db - quality_db(np.sqrt(shape))) / 10)
    return quality_db(np.sqrt(uplinks[sender] * downlink / (heard + downlink)))


class _Track(Forecast):
    latest: Quality | None = None

    def note(self, cycle: int, quality: float, horizon: int) -> None:
        self.add(quality, horizon)
        self.latest = Quality(cycle, quality, self.qualities())


def latest_of(
    tracks: dict[NodeName, _Track], nodes: tuple[NodeName, ...]
) -> dict[NodeName, Quality]:
    return {node: latest for node in nodes if (latest := tracks[node].latest)}

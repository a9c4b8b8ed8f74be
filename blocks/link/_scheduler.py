"""The relay's choice of each cycle's mode and of the nodes' power, from samples alone."""

import math
from collections.abc import Sequence

from dstc.blocks.base import NODES, NodeName
from dstc.blocks.framing import (
    MOST_POWER_STEPS,
    POWER_STEP_DB,
    FrameFormat,
    Grant,
    Mode,
    Rate,
    Uplink,
    split_cycle,
)
from dstc.blocks.link._cpu_limits import CpuLimits
from dstc.blocks.link._rate_control import RateControl
from dstc.blocks.link._turns import Turns

_KEPT_CYCLES = 512  # more than a grant's way to its node, to the far node and back in a report
_TURN_AGES, _SHORTEST_TURN = 4, 8  # a change of scheme cuts up to an age of cycles short
_LONE_AFTER = 4  # reports in a row in which one node has a queue and the other has not
_LONE_PERIOD = 8  # cycles, of which one is for both nodes, so that acknowledgements flow
_UNHEARD_DB = -6.0  # the most that a node can have, which has joined and is not heard
_LEVEL_GAIN = 1 / 24  # for each cycle: power follows shadowing, and not fades
_TOLERATED_DB = 10.0  # a transmitter's distortion then stays some 20 dB under the weaker node


class PowerControl:
    """Turns the stronger node down until its distortion no longer drowns the weaker."""

    def __init__(self) -> None:
        self.steps = 0  # as in a Grant
        self._gap_db, self._count = 0.0, 0  # of A over B, both at full power

    def note(
        self,
        grant: Grant,
        uplink: Uplink,
        present: Sequence[NodeName],
        probing: Sequence[NodeName] = (),
    ) -> None:
        """A node that is `present` and unheard may be drowned, unless it is only `probing`."""
        if len(present) < len(NODES):
            self.steps, self._gap_db, self._count = 0, 0.0, 0
        elif uplink.paths and not probing:
            a, b = (
                (uplink.paths[node].snr_db if node in uplink.paths else _UNHEARD_DB)
                + grant.attenuation_db(node)
                for node in NODES
            )
            self._count += 1
            self._gap_db += max(_LEVEL_GAIN, 1 / (self._count + 3)) * (a - b - self._gap_db)
            excess = max(0.0, abs(self._gap_db) - _TOLERATED_DB) / POWER_STEP_DB
            wanted = math.copysign(min(excess, MOST_POWER_STEPS), self._gap_db)
            if abs(wanted - self.steps) > 0.8:
                self.steps = round(wanted)


class Scheduler:
    """Grants each cycle its mode, `notice` cycles before, and remembers what it granted.

    The packet of cycle n goes down in cycle n + `age`, so that cycle's uplink gets the room that
    is left. Without `rates` they are the format's own, and `schemes` are taken in turn.
    """

    def __init__(
        self,
        frame: FrameFormat,
        age: int,
        schemes: Sequence[str],
        rates: RateControl | None = None,
        power: PowerControl | None = None,
    ) -> None:
        self.leads: dict[NodeName, int] = {}  # in cycles, of the nodes that have reported theirs
        self.notice = age - 1
        self.cpus = CpuLimits()
        self._frame, self._age, self._schemes = frame, age, schemes
        self._rates, self._power = rates, power
        self._unplanned = Grant(frame.idle if frame.mode.granted else frame.mode)
        self._grants: dict[int, Grant] = {}
        self._planned_until = -1
        self._last_told = self.notice, self._unplanned
        self._present: Sequence[NodeName] = ()
        self._saturated = dict.fromkeys(NODES, False)
        self._lopsided_cycles = 0
        self._turns = Turns()

    def granted(self, cycle: int) -> Grant:
        """A cycle that was never planned is idle, which fits beside any other."""
        return self._grants.get(cycle, self._unplanned)

    def plan(self, cycle: int) -> tuple[Mode, int, Grant]:
        """For the downlink of `cycle`: its packet's mode, and how far ahead it grants what."""
        ahead = cycle + self.notice
        if self._is_open(ahead):
            self._grant(ahead, self._choose(ahead))
        self._last_told = self.notice, self.granted(ahead)
        return self.granted(cycle - self._age).mode, *self._last_told

    def unsent(self, cycle: int) -> None:
        """The downlink of `cycle` will not go out. The nodes then let the last grant stand."""
        notice, grant = self._last_told
        if self._is_open(cycle + notice):
            self._grant(cycle + notice, grant)

    def note(
        self,
        cycle: int,
        uplink: Uplink,
        pipelines: dict[NodeName, int],
        probing: Sequence[NodeName] = (),
    ) -> None:
        """Learn from the uplink of `cycle`. `pipelines` are those of the nodes that have joined."""
        grant, self._present = self.granted(cycle), list(pipelines)
        self.leads |= {node: report.lead for node, report in uplink.reports.items()}
        self.leads = {node: lead for node, lead in self.leads.items() if node in pipelines}
        # A node whose grants come too late cannot report, but its probes stretch its pipeline.
        leads = (self.leads.get(node, wait - self._age) for node, wait in pipelines.items())
        self.notice = min(max(leads, default=self._age - 1), 127)
        self._saturated |= {node: report.saturated for node, report in uplink.reports.items()}
        lopsided = len(self.leads) > 1 and sum(self._saturated.values()) == 1
        self._lopsided_cycles = self._lopsided_cycles + 1 if lopsided else 0
        self.cpus.note(cycle, uplink.reports, self._present)
        if self._power is not None:
            self._power.note(grant, uplink, self._present, probing)
        if self._rates is not None:
            horizon = self._age + self.notice
            self._rates.note_uplink(grant.mode, uplink, horizon)
            for node, (quality, decoded, _, lead, _) in uplink.reports.items():
                if quality is not None:
                    rate = self.granted(cycle - lead - self._age).mode.downlink
                    self._rates.note_downlink(node, rate, quality, decoded, 2 * horizon)

    def _is_open(self, cycle: int) -> bool:
        return cycle > self._planned_until and self._frame.mode.granted

    def _grant(self, cycle: int, wanted: Grant) -> None:
        grant = wanted.fitted(self._frame.cycle, self.granted(cycle - self._age).mode)
        self._grants[cycle], self._planned_until = grant or self._unplanned, cycle
        self._turns.note(self._grants[cycle].mode)
        if len(self._grants) > _KEPT_CYCLES:
            del self._grants[next(iter(self._grants))]

    def _senders(self, cycle: int, scheme: str) -> tuple[NodeName, ...]:
        if self._rates is not None and self._lopsided_cycles >= _LONE_AFTER:
            if cycle % _LONE_PERIOD:
                return tuple(node for node in NODES if self._saturated[node])
            if scheme == "routing":  # it has no cycle for both
                return tuple(node for node in NODES if not self._saturated[node])
        if scheme == "routing":
            return (self._turns.sender(self.granted(cycle - self._age).mode),)
        return NODES

    def _choose(self, cycle: int) -> Grant:
        if not self.cpus.afford(cycle):
            return self._unplanned
        turn = cycle // max(_SHORTEST_TURN, _TURN_AGES * self._age)
        scheme, timing = self._schemes[turn % len(self._schemes)], self._frame.cycle
        senders = self._senders(cycle, scheme)
        rates: tuple[Rate, ...] = self._frame.mode.uplink, self._frame.mode.downlink
        if self._rates is not None:
            shares = self.cpus.shares(scheme, senders)
            rates = self._rates.choose(scheme, senders, self._present, shares)
            if self._rates.held_back:
                self.cpus.held_back()
        mode = split_cycle(timing, scheme, rates[0], rates[1], senders, *rates[2:])
        takes_turns = mode.apart or scheme == "routing"
        power = self._power.steps if self._power and not takes_turns else 0
        return Grant(self.cpus.shortened(mode), power)

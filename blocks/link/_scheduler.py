"""The timing rules of the relay's grants, and its control of the nodes' power."""

import math
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any

from dstc.blocks.base import NODES, InputError, NodeName, PartError, made_part, part_name
from dstc.blocks.framing import MOST_POWER_STEPS, POWER_STEP_DB, FrameFormat, Grant, Mode, Uplink
from dstc.blocks.link._choice import choice_of, mode_of
from dstc.blocks.link._cpu_limits import CpuLimits
from dstc.blocks.link._observer import Observer, latest_of
from dstc.blocks.link._rate_policy import RatePolicy
from dstc.blocks.link._situation import Allowed, Situation

_KEPT_CYCLES = 512  # more than a grant's way to its node, to the far node and back in a report
_UNHEARD_DB = -6.0  # the most that a node can have, which has joined and is not heard
_LEVEL_GAIN = 1 / 24  # for each cycle: power follows shadowing, and not fades
_TOLERATED_DB = 10.0  # a transmitter's distortion then stays some 20 dB under the weaker node


class PowerControl:
    """Turns the stronger node down until its distortion no longer drowns the weaker.

    If the relay forwards, it does so until the two directions have the same SNR.
    """

    def __init__(self) -> None:
        self.steps = {False: 0, True: 0}  # as in a Grant, by whether the relay forwards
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
            self.steps, self._gap_db, self._count = dict.fromkeys(self.steps, 0), 0.0, 0
        elif uplink.paths and not probing:
            a, b = (
                (uplink.paths[node].snr_db if node in uplink.paths else _UNHEARD_DB)
                + grant.attenuation_db(node)
                for node in NODES
            )
            self._count += 1
            self._gap_db += max(_LEVEL_GAIN, 1 / (self._count + 3)) * (a - b - self._gap_db)
            gap_db = abs(self._gap_db)
            # With paths alike in both directions, the share p of full power solves r p^2 + p = 2.
            share = 4 / (1 + math.sqrt(1 + 8 * 10 ** (gap_db / 10)))
            cuts_db = max(0.0, gap_db - _TOLERATED_DB), -10 * math.log10(share)
            for forwards, cut_db in zip((False, True), cuts_db, strict=True):
                wanted = math.copysign(min(cut_db / POWER_STEP_DB, MOST_POWER_STEPS), self._gap_db)
                if abs(wanted - self.steps[forwards]) > 0.8:
                    self.steps[forwards] = round(wanted)


class Scheduler:
    """Grants each cycle its mode, `notice` cycles before, and remembers what it granted.

    The packet of cycle n goes down in cycle n + `age`, so that cycle's uplink gets the room that
    is left. The `policy` chooses the mode. It is told the link's `schemes` and `allowed` rates, and
    unless the link `adapts`, that it is to keep to the format's own.
    """

    def __init__(
        self,
        frame: FrameFormat,
        age: int,
        policy: Callable[[], Any],
        *,
        schemes: tuple[str, ...],
        allowed: Allowed,
        adapts: bool,
        power: PowerControl | None = None,
        antennas: int = 1,
    ) -> None:
        self.leads: dict[NodeName, int] = {}  # in cycles, of the nodes that have reported theirs
        self.notice = age - 1
        self.cpus = CpuLimits()
        # The built-in policy has nothing to say on a link with one mode, and no use for forecasts
        # at fixed rates.
        self.is_asked = frame.mode.granted or policy is not RatePolicy
        self._observes, may_take_any = adapts or policy is not RatePolicy, policy is not RatePolicy
        self._observer = Observer(
            antennas,
            decodes=may_take_any or set(schemes) != {"amplify"},
            forwards=may_take_any or not {"amplify", "best"}.isdisjoint(schemes),
        )
        self._policy, self._policy_name = made_part("policy", policy, "choose"), part_name(policy)
        self._frame, self._age, self._schemes, self._allowed = frame, age, schemes, allowed
        self._fixed, self._power = None if adapts else choice_of(frame.mode), power
        self._unplanned = Grant(frame.idle if frame.mode.granted else frame.mode)
        self._grants: dict[int, Grant] = {}
        self._untold: deque[Mode] = deque(maxlen=_KEPT_CYCLES)  # granted since the policy was asked
        self._planned_until = -1
        self._last_told = self.notice, self._unplanned
        self._present: tuple[NodeName, ...] = ()
        self._saturated, self._has_data = dict.fromkeys(NODES, False), dict.fromkeys(NODES, False)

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
        grant, self._present = self.granted(cycle), tuple(pipelines)
        self.leads |= {node: report.lead for node, report in uplink.reports.items()}
        self.leads = {node: lead for node, lead in self.leads.items() if node in pipelines}
        # A node whose grants come too late cannot report, but its probes stretch its pipeline.
        leads = (self.leads.get(node, wait - self._age) for node, wait in pipelines.items())
        self.notice = min(max(leads, default=self._age - 1), 127)
        for node, report in uplink.reports.items():
            # A node that may not send has more than its packets take if it has any data at all.
            self._has_data[node] = report.saturated
            if node in grant.mode.senders:
                self._saturated[node] = report.saturated
        self.cpus.note(cycle, uplink.reports, self._present)
        if self._power is not None:
            self._power.note(grant, uplink, self._present, probing)
        if self._observes:
            horizon = self._age + self.notice
            self._observer.note_uplink(cycle, grant.mode, uplink, horizon)
            for node, report in uplink.reports.items():
                sent = (heard := cycle - report.lead) - self._age
                carried = sent, self.granted(sent).mode
                self._observer.note_report(node, report, heard, carried, 2 * horizon)

    def _is_open(self, cycle: int) -> bool:
        return cycle > self._planned_until and self.is_asked

    def _grant(self, cycle: int, wanted: Grant) -> None:
        grant, carried = self._unplanned, self.granted(cycle - self._age).mode
        if wanted.mode.granted:
            grant = wanted.fitted(self._frame.cycle, carried) or grant
        self._grants[cycle], self._planned_until = grant, cycle
        self._untold.append(grant.mode)
        if len(self._grants) > _KEPT_CYCLES:
            del self._grants[next(iter(self._grants))]

    def _choose(self, cycle: int) -> Grant:
        if self._frame.mode.granted and not self.cpus.afford(cycle):
            return self._unplanned
        choice = self._policy.choose(self._situation(cycle))
        try:
            mode = mode_of(choice, self._frame)
        except InputError as reason:
            raise PartError(
                f"the policy {self._policy_name} chose {choice!r}, which cannot be sent: {reason}"
            ) from None
        if mode == self._unplanned.mode:
            return self._unplanned
        takes_turns = mode.apart or mode.scheme == "routing"
        power = self._power.steps[mode.forwards] if self._power and not takes_turns else 0
        return Grant(self.cpus.shortened(mode), power)

    def _situation(self, cycle: int) -> Situation:
        seen, present = self._observer, self._present
        situation = Situation(
            cycle=cycle,
            frame=self._frame,
            age=self._age,
            schemes=self._schemes,
            fixed=self._fixed,
            allowed=self._allowed,
            joined=present,
            backlogged={node: self._saturated[node] for node in present if node in self.leads},
            has_data={node: self._has_data[node] for node in present if node in self.leads},
            estimates={node: seen.estimates[node] for node in present if node in seen.estimates},
            uplinks=latest_of(seen.uplinks, present),
            shared=latest_of(seen.shared, present),
            downlinks=latest_of(seen.downlinks, present),
            forwarded=latest_of(seen.forwarded, present),
            outcomes=tuple(seen.outcomes),
            granted=tuple(self._untold),
            carried=self.granted(cycle - self._age).mode,
            _observer=seen,
            _cpus=self.cpus,
        )
        seen.outcomes.clear()
        self._untold.clear()
        return situation

"""The relay: it owns time, decodes each uplink and broadcasts the result.

radio > UplinkReceiver (OFDM > two channel estimates > TunedDetector > LDPC > XOR)
      > DownlinkTransmitter (LDPC > mapper > OFDM) > radio
"""

import logging
from collections.abc import Sequence
from typing import NamedTuple

from dstc.blocks.base import NODES, NodeName, Samples, as_instance, require_members, wrong_argument
from dstc.blocks.framing import (
    NOTHING,
    SILENCE,
    Decision,
    DownlinkTransmitter,
    Mode,
    Uplink,
    UplinkReceiver,
)
from dstc.blocks.link import LoadControl
from dstc.blocks.ofdm import PAD, PROBE_MARGIN, Ranging, duty, find_probe
from dstc.blocks.radio import Capture, Radio
from dstc.blocks.spacetime import DecoderClass, RelayDecoder
from dstc.flowgraphs.settings import Chosen, Parts, Settings

_log = logging.getLogger(__name__)

_LONGEST_GAP = 256  # cycles; of a longer one only the end is filled, as the nodes have long left


class RelayStep(NamedTuple):
    """What happened in one cycle."""

    cycle: int  # The cycle's number.
    capture: Capture  # The samples that the relay read.
    uplink: Uplink  # What it heard and decoded.
    mode: Mode  # The cycle's scheme and rates.
    duty: float = 0.0  # The answer's energy, over that of a whole cycle at the relay's set power.


class Relay:
    """The relay, on any `radio`. Call `step` in a loop; each call is one cycle.

    It broadcasts a XOR b, one packet alone if the other is lost, and only a header if it hears
    nothing. With `amplify` it broadcasts the uplink itself. It takes the schemes in `alternate` in
    turn, and decodes on up to `threads` cores. Of the `parts`, it runs the `detector`, the
    `estimator` and the `policy`. `decoder` is another way to give the detector, as for
    `PacketDecoder`.

    >>> from dstc.flowgraphs import Simulation, load_settings
    >>> link = Simulation(load_settings("ideal"))
    >>> link.run(20)
    >>> [step.uplink.decision.nodes for _, step in link.steps(1) if isinstance(step, RelayStep)]
    [('a', 'b')]
    """

    def __init__(
        self,
        settings: Settings,
        radio: Radio,
        decoder: DecoderClass = RelayDecoder,
        alternate: Sequence[str] = (),
        *,
        threads: int = 1,
        parts: Chosen | None = None,
    ) -> None:
        link = as_instance("settings", settings, Settings).link
        require_members("radio", radio, "read", "send", "counters")
        if alternate is not None and not isinstance(alternate, list | tuple):
            raise wrong_argument("alternate", alternate, "a list of schemes")
        self.frame, own = link.frame_format(granted=bool(alternate)), Parts(parts, decoder)
        self.scheduler = link.scheduler(self.frame, own["policy"], alternate)
        self.cycle = 0  # the next whose uplink is read
        self.ranging = {node: Ranging(link.pipeline_cycles) for node in NODES}
        emulated = settings.radio.backend == "air"
        self.load = LoadControl("relay", radio, link.cycle, link.lead_cycles, emulated=emulated)
        self.scheduler.cpus.load, self.shedder = self.load, self.load.shedder
        self._radio, self._timing, self._lead = self.load.radio, link.cycle, link.lead_cycles
        self._transmitter = DownlinkTransmitter(self.frame)
        self._receiver = UplinkReceiver(
            self.frame, own["detector"], threads, estimator=own["estimator"]
        )
        self._origin: int | None = None  # the radio's time at the start of cycle 0

    def step(self) -> RelayStep:
        """Read and decode one cycle's uplinks, and queue the downlink that answers them."""
        if self._origin is None:
            self._begin()
        elif self._radio.is_real_time:
            self._make_time()
        cycle, mode = self.cycle, self.scheduler.granted(self.cycle).mode
        timing = self.frame.in_mode(mode).cycle
        prober = NODES[cycle % 2]  # nodes take turns, so that their probes never collide
        awaits_probe = self.ranging[prober].advance is None or self.ranging[prober].waited > 0
        first = timing.uplink_start("a")
        count = (timing.length - PAD if awaits_probe else timing.uplink_end) - first
        start = self._time_of(cycle) + first
        capture = self._radio.read(start, count)
        if capture.time != start:
            self._resume_after(capture.time + count)
        elif not self.load.can_finish():
            self.load.shed()
            self._skip(1)
        if self.cycle != cycle:
            self.load.note(busy=0)
            return RelayStep(cycle, capture, SILENCE, mode)

        uplink = self._receive(capture.samples, mode)
        if awaits_probe and prober not in uplink.paths:
            self._range(prober, capture.samples[..., timing.uplink_end - first :])
        if self.scheduler.is_asked:
            self._learn(cycle, uplink)
        spent = self._answer(uplink.decision)
        self.load.note(bool(mode.senders), mode if uplink.arrivals else None)
        return RelayStep(cycle, capture, uplink, mode, spent)

    def _make_time(self) -> None:
        """In real time, pass over the cycles that need no reading or that there is no time for."""
        while self.load.is_quiet(self.cycle, self.scheduler.granted(self.cycle).mode):
            self._skip(1)
        passed_over = (self._time_of(self.cycle) - self._radio.read_end) // self._timing.length
        if cycles := self.load.cycles_to_shed(max(0, passed_over)):
            self._skip(cycles)
        while not (self.frame.mode.granted or self.load.affords(self.cycle)):
            self.load.shed()  # with no grants, it cannot ask the nodes to leave the cycle idle
            self._skip(1)

    def _learn(self, cycle: int, uplink: Uplink) -> None:
        joined = {node: each for node, each in self.ranging.items() if each.advance is not None}
        pipelines = {node: joined[node].pipeline_cycles for node in joined}
        self.scheduler.note(cycle, uplink, pipelines, [n for n in joined if joined[n].probing])

    def _answer(self, decision: Decision) -> float:
        """End the cycle, and return the duty of the downlink, which is 0 if it is too late."""
        cycle, self.cycle = self.cycle + 1 + self._lead, self.cycle + 1
        if self.load.in_time(self._time_of(cycle) - PAD):
            return self._broadcast(cycle, decision)
        self.scheduler.unsent(cycle)
        self.load.shed()
        if self.load.is_tight:  # the next would be late too, and no grant would ever go out
            self.load.shed()
            self._skip(1)
        return 0.0

    def _receive(self, samples: Samples, mode: Mode) -> Uplink:
        ranged = [node for node in NODES if self.ranging[node].advance is not None]
        most = self.load.most_iterations()
        uplink = self._receiver.receive(samples, mode, self.cycle, most) if ranged else SILENCE
        for node in ranged:
            ranging = self.ranging[node]
            if node in uplink.paths:
                ranging.heard(uplink.paths[node].delay)
            else:
                ranging.missed()
            if ranging.advance is None:
                _log.warning("node %s has gone quiet", node)
        return uplink

    def _range(self, node: NodeName, samples: Samples) -> None:
        if (position := find_probe(samples, node)) is not None:
            if self.ranging[node].advance is None:
                _log.info("node %s joined", node)
            self.ranging[node].probed(position - PROBE_MARGIN)

    def _begin(self) -> None:
        self._schedule_from(self._radio.read(None, 1).time + 1)

    def _schedule_from(self, now: int) -> None:
        """Begin the current cycle a lead after `now`, and fill the pipeline with idle downlinks."""
        lead = self._lead
        self._origin = now + PAD + (lead - self.cycle) * self._timing.length
        for cycle in range(self.cycle, self.cycle + lead + 1):
            self._broadcast(cycle, NOTHING)

    def _resume_after(self, now: int) -> None:
        """Go on after lost samples or a jump of the radio's clock."""
        skipped = (now - self._time_of(self.cycle)) // self._timing.length + 1
        if skipped > 0:
            self._skip(skipped)
        else:  # the clock went back; cycle numbers must not
            self.cycle += 1 + self._lead
            self._schedule_from(now)

    def _skip(self, cycles: int) -> None:
        """Keep the rhythm, and send the empty downlinks that there is still time for."""
        self.cycle += cycles
        end = self.cycle + 1 + self._lead
        for cycle in range(end - min(cycles, _LONGEST_GAP), end):
            if self.load.in_time(self._time_of(cycle) - PAD):
                self._broadcast(cycle, NOTHING, short=self.frame.mode.granted)
            else:
                self.scheduler.unsent(cycle)

    def _time_of(self, cycle: int) -> int:
        assert self._origin is not None
        return self._origin + cycle * self._timing.length

    def _broadcast(self, cycle: int, decision: Decision, *, short: bool = False) -> float:
        """Returns the burst's duty."""
        carried, notice, grant = self.scheduler.plan(cycle)
        advances = {node: ranging.advance for node, ranging in self.ranging.items()}
        burst = self._transmitter.burst(
            decision.packet,
            cycle,
            combined=decision.nodes,
            age=1 + self._lead,
            advances=advances,
            plan=(self.frame.idle if short else carried, notice, grant),
            forwarded=decision.forwarded.grid if decision.forwarded else None,
        )
        self._radio.send(self._time_of(cycle) - PAD, burst)
        return duty(burst, self._timing.length)

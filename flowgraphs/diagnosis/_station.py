"""One station's steps, as bursts to examine."""

from collections.abc import Callable
from typing import Any

from dstc.blocks.base import NODES, Samples, StationName
from dstc.blocks.diagnosis import Examiner, Finding, Watch
from dstc.blocks.fec import crc_passes
from dstc.blocks.framing import Mode
from dstc.blocks.ofdm import ALIGNED, Offsets, RelayClock
from dstc.flowgraphs.diagnosis._advice import Misfit, measurement_of, misfit_of
from dstc.flowgraphs.node import NodeStep
from dstc.flowgraphs.relay import RelayStep
from dstc.flowgraphs.settings import LinkSettings


class Diagnosis:
    """Finds what spoils the signal of `station`, from a few of the bursts in its steps.

    The remedy names keys of the `emulated` air, or else of real radios.
    """

    def __init__(self, station: StationName, link: LinkSettings, *, emulated: bool) -> None:
        self.misfit: Misfit | None = None
        self.measured: dict[str, Any] | None = None  # the shares, also if they name no cause
        self._station, self._link, self._emulated = station, link, emulated
        self._examiner, self._watch = Examiner(link.numerology), Watch()
        self._verdict = self._watch.verdict
        self._mode: Mode | None = None  # of the last burst that was heard, if it held a packet

    def note(
        self,
        step: RelayStep | NodeStep,
        clock: RelayClock | None = None,
        read: Callable[[int], Samples] | None = None,
    ) -> None:
        """Take in a step. The `clock` has the frequency offset, which a live relay has none of.

        If the capture is not as the radio gave it, `read` gives that many samples from its start.
        """
        lost = self._uplink_lost(step) if isinstance(step, RelayStep) else self._downlink_lost(step)
        if lost is None:
            return
        if self._watch.wants(lost=lost):
            offsets = ALIGNED if clock is None else Offsets(clock.frequency, 0.0, clock.drift)
            self._watch.note(self._examined(step, offsets, read), lost=lost)
        if (verdict := self._watch.verdict) is not self._verdict:
            self._verdict = verdict
            self.misfit = verdict and misfit_of(verdict, self._station, self._link, self._emulated)
            self.measured = measurement_of(verdict, self._station) if verdict else None

    def _uplink_lost(self, step: RelayStep) -> bool | None:
        """None if there was no packet to lose. A burst without one hides distortion."""
        paths, arrivals, decision, _ = step.uplink
        if arrivals:
            self._mode = step.mode
            return not decision.intact or len(decision.nodes) < len(arrivals)
        if paths:
            self._mode = None
        return True if self._mode and step.mode.senders else None

    def _downlink_lost(self, step: NodeStep) -> bool | None:
        """Likewise. A downlink that was missed is taken to be like the one before."""
        if (downlink := step.downlink) is None:
            length = len(step.capture.samples)
            return True if self._mode and length in (0, self._mode.downlink_length) else None
        self._mode = downlink.mode if downlink.header.combined else None
        if step.received is not None:
            return False
        if step.broadcast is not None:
            return not crc_passes(step.broadcast, downlink.header.combined)
        return False if self._mode else None

    def _examined(
        self, step: RelayStep | NodeStep, offsets: Offsets, read: Callable[[int], Samples] | None
    ) -> Finding | None:
        examine = self._examiner.examine
        if isinstance(step, NodeStep):
            assert self._mode is not None
            length = self._mode.downlink_length
            samples = (
                read(length) if read else step.capture.samples[step.start - step.capture.time :]
            )
            if len(samples) < length:
                return None
            return examine(samples[:length], ("relay",), offsets, forwarded=self._mode.forwards)
        mode = step.mode
        timing = mode.timing(self._link.cycle)
        first = timing.uplink_start("a")
        samples = read(timing.uplink_end - first) if read else step.capture.samples
        if not mode.apart:
            return examine(samples[..., : mode.uplink_length], NODES, offsets)
        slots = {node: samples[..., timing.uplink_start(node) - first :] for node in NODES}
        findings = (
            examine(slot[..., : mode.length_of(node)], (node,), offsets)
            for node, slot in slots.items()
        )
        return max(filter(None, findings), key=lambda each: each.harm_db, default=None)

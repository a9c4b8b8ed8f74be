"""What passes between a loopback and its children: the job one way, lines of JSON the other."""

import json
import math
import secrets
import threading
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

from pydantic import BaseModel, Field

from dstc.blocks.base import NodeName
from dstc.flowgraphs.app.shell import EVERY_CYCLE, Program, Status, run
from dstc.flowgraphs.settings import (
    DRAINING_PIPELINES,
    SETTLING_CYCLES,
    Parts,
    Provenance,
    Settings,
    parts_of,
)

if TYPE_CHECKING:
    from dstc.flowgraphs.app.shell import Measurement

# Test traffic starts after these, by when even a poor link has come up.
_WARM_UP_ROUND_TRIPS, _WARM_UP_CYCLES = 3, 30
# Four processes that share a host's cores pause for tens of milliseconds. Beyond 24 cycles of
# lead, a round trip would come near the ARQ's window.
_REALTIME_LEAD_MS, _MOST_REALTIME_LEAD_CYCLES = 50.0, 24


def with_realtime_lead(settings: Settings) -> Settings:
    """`settings` with a lead that a loopback can keep in real time, unless they choose one."""
    link = settings.link
    if "lead_ms" in link.model_fields_set:
        return settings
    lead_ms = min(
        _REALTIME_LEAD_MS, math.floor(_MOST_REALTIME_LEAD_CYCLES * link.cycle.seconds * 1e3)
    )
    return settings.model_copy(update={"link": link.model_copy(update={"lead_ms": lead_ms})})


class Job(BaseModel, frozen=True):
    settings: Settings
    seed: int
    realtime: bool
    send: dict[NodeName, list[Path]]  # empty for test traffic
    out: Path
    record: Path | None
    cycles: int | None  # of test traffic; with files, the most to try for; None for no limit
    watched: bool  # whether the children send what a monitor shows
    parts: dict[str, str] = {}  # each as MODULE:CLASS
    alternate: tuple[str, ...] = ()
    threads: int = 1  # of the relay
    trace: Path | None = None
    provenance: Provenance = {}
    run: str = Field(default_factory=lambda: secrets.token_hex(4))  # marks its traces

    @property
    def measurement(self) -> "Measurement":
        from dstc.flowgraphs.app.shell import Measurement  # the air's process does without it

        return Measurement(
            provenance=self.provenance,
            record=self.record,
            trace=self.trace,
            full_load=not (self.send or self.offers_load),
            watched=self.watched,
            measured=self.measured,
            cycles=None if self.send else self.total_cycles,
            run=self.run,
        )

    def parts_in(self, process: str) -> Parts:
        """Those that the "relay", a "node" or the "air" runs. It imports no others."""
        return Parts({part: self.parts[part] for part in parts_of(process) if part in self.parts})

    @property
    def offers_load(self) -> bool:
        """Whether the test traffic has messages whose delay is measured."""
        return not (self.send or self.settings.traffic.is_full_load)

    @property
    def first_loaded_cycle(self) -> int:
        """In which the test traffic begins."""
        return self.warm_up_cycles if self.offers_load else self.measured.start

    @property
    def measured(self) -> range:
        """The cycles that the report covers."""
        if self.send or self.cycles is None:
            return EVERY_CYCLE
        first = self.warm_up_cycles + SETTLING_CYCLES * self.offers_load
        return range(first, first + self.cycles)

    @property
    def warm_up_cycles(self) -> int:
        return _WARM_UP_ROUND_TRIPS * self._round_trip + _WARM_UP_CYCLES

    @property
    def total_cycles(self) -> int | None:
        """When the air stops, at the latest."""
        if self.send or self.cycles is None:
            return self.cycles
        draining = DRAINING_PIPELINES * self.settings.link.pipeline_cycles * self.offers_load
        return self.measured.stop + draining + self._round_trip  # lets the last packets land

    def reported_cycles(self, air_cycles: float) -> int:
        """How many of the measured cycles have passed when the air has run for `air_cycles`."""
        return max(0, min(math.ceil(air_cycles), self.measured.stop) - self.measured.start)

    @property
    def _round_trip(self) -> int:
        return 2 * self.settings.link.pipeline_cycles


_BUFFER_BYTES = 48_000  # many cycles' reports to each wake-up of the parent, and fits in a pipe
_pipe: BinaryIO


def tell_on(pipe: int) -> BinaryIO:
    """Make `tell` write to `pipe`, through the returned buffer."""
    global _pipe
    _pipe = open(pipe, "wb", _BUFFER_BYTES, closefd=False)  # noqa: SIM115
    return _pipe


def tell(kind: str, content: object, *, flush: bool = True) -> None:
    """Bytes are taken to be JSON already."""
    text = content if isinstance(content, bytes) else json.dumps(content, default=str).encode()
    _pipe.write(b'{"%s":%s}\n' % (kind.encode(), text.rstrip()))
    if flush:
        _pipe.flush()


def run_and_tell(
    program: Program,
    stop: threading.Event,
    *,
    watched: bool,
    before: Callable[[], None] = lambda: None,
) -> Status:
    """`before` tells what must reach the parent ahead of each status."""

    def publish(status: Status) -> None:
        before()
        if watched:  # as text, which the board checks as it does any station's
            tell("monitor", json.dumps(program.message(status), default=str), flush=False)
        tell("status", status)

    return run(program, stop, publish)

"""What the relay's and the nodes' processes have in common."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from dstc.blocks.base import InputError, RunError, StationName
from dstc.blocks.framing import FrameFormat, Grant
from dstc.blocks.link import LoadControl
from dstc.blocks.radio import Radio, TappedRadio
from dstc.flowgraphs.app.monitor import Document, Ledger, describe_link, message
from dstc.flowgraphs.app.shell._loop import EVERY_CYCLE, Status, Stopwatch
from dstc.flowgraphs.app.shell._search import SearchWatch
from dstc.flowgraphs.node import NodeStep
from dstc.flowgraphs.relay import RelayStep
from dstc.flowgraphs.replay import burst_of
from dstc.flowgraphs.scoring import Record, Score, Scoreboard, Scorer, records_of
from dstc.flowgraphs.settings import Provenance, Settings
from dstc.flowgraphs.traces import Line, TraceWriter, require_new_trace

if TYPE_CHECKING:
    from dstc.blocks.radio.recording import RecordingRadio

VIEW_PATIENCE_CYCLES = 100  # how long the monitor keeps a full burst over a lesser one


@dataclass(frozen=True)
class Measurement:
    """What is to be counted and kept of a station's run."""

    provenance: Provenance = field(default_factory=dict)
    record: Path | None = None
    trace: Path | None = None
    test_traffic: bool = False  # the nodes send the packets that `Scorer` knows
    full_load: bool = False  # they send in every cycle
    watched: bool = True  # a monitor may ask for a view
    measured: range = EVERY_CYCLE  # the cycles in which packets and time are counted
    cycles: int | None = None  # the length of the run, if it is known
    run: str | None = None  # marks the traces of stations that were started together

    def require_room(self, settings: Settings, *stations: StationName) -> None:
        """Fail now, and not during the run, if the files of `stations` cannot be kept."""
        if self.record is not None:
            from dstc.blocks.radio.recording import require_room, require_space  # slow to import

            for station in stations:
                require_room(self.record, station)
            link = settings.link
            antennas = sum(link.relay_antennas if name == "relay" else 1 for name in stations)
            require_space(self.record, (self.cycles or 0) * link.cycle.length * antennas)
        if self.trace is not None:
            for station in stations:
                require_new_trace(self.trace, station)


def load_status(load: LoadControl) -> Status:
    """Whose CPU holds the link back now, and for how many cycles each has done so."""
    return {
        "shed_cycles": load.shedder.shed_cycles,
        "cpu_limit": load.limit,
        "cpu_limited_cycles": dict(load.limited_cycles),
    }


class StationContext:
    """A station's radio, with the taps, the recorder, the scorer and the stopwatch beside it.

    The lines of a trace go to `trace` if that is given, and otherwise to their file. The
    records of the measured cycles are summed in `score`, and also go to `report`, with their
    coded bits if there is a `frame` to make them.
    """

    def __init__(
        self,
        name: StationName,
        radio: Radio,
        settings: Settings,
        measurement: Measurement,
        trace: Callable[[Line], None] | None = None,
        report: Callable[[Record], None] = lambda _: None,
        frame: FrameFormat | None = None,
    ) -> None:
        self.settings, self.link = settings, settings.link
        self.radio, self.measurement, self.measured = radio, measurement, measurement.measured
        self._link_description = describe_link(settings.link)
        self._name, self._report, self._frame = name, report, frame
        self._board, delay = Scoreboard(), 0 if name == "relay" else self.link.pipeline_cycles
        self._ledgers = {"arrived": Ledger(self._board, name, "decoded", delay)}
        if name != "relay":
            self._ledgers["sent"] = Ledger(self._board, name, "sent")
        self._stopwatch = Stopwatch(self.measured)
        self.search = SearchWatch(self.link)
        self._taps: list[TappedRadio] = []
        self._recorder = self._writer = self._scorer = None
        with ExitStack() as on_failure:
            on_failure.callback(lambda: self.radio.close())
            both = settings.tap.relay_antennas if name == "relay" else None
            for address, all_antennas in ((settings.tap.of(name), False), (both, True)):
                if address is not None:
                    security = settings.security()
                    tap = TappedRadio(self.radio, address, security, all_antennas=all_antennas)
                    self.radio, self._taps = tap, [*self._taps, tap]
            if measurement.record is not None:
                self.radio = self._recorder = self._open_recorder(measurement.record)
            if measurement.trace is not None and trace is None:
                self._writer = TraceWriter(measurement.trace, name, measurement.provenance)
                trace = self._writer.write
            on_failure.pop_all()
        if trace is not None or measurement.test_traffic:
            self._scorer = Scorer(
                name,
                self.link,
                trace=trace,
                full_load=measurement.full_load,
                test_traffic=measurement.test_traffic,
                measured=self.measured,
                run=measurement.run,
            )

    @property
    def score(self) -> Score:
        return self._board[self._name]

    def after(
        self,
        step: RelayStep | NodeStep,
        cycle: int,
        grant: Grant | None = None,
        *,
        locked: bool = True,
        cpu_limit: str | None = None,
    ) -> None:
        """Take note of a step that brought the station to `cycle`, which is stale unless locked."""
        if locked:
            for ledger in self._ledgers.values():
                ledger.reached(cycle)
            self.search.locked()
        else:
            self.search.searched(step.capture.samples)
        for record in records_of(self._name, step, self.measured, self._frame):
            self._board.add(Record(*record[:3]))  # its coded bits are for `report`
            self._report(record)
        if self._recorder and (burst := burst_of(step, self.link, self._recorder.position)):
            self._recorder.annotate(burst.annotation())
        if self._scorer:
            self._scorer.note(step, grant, cpu_limit)
        self._stopwatch.reached(cycle)

    def status(self) -> Status:
        taps = [asdict(tap.tap_counters) for tap in self._taps]
        return {
            "station": self._name,
            "profile": self.measurement.provenance.get("profile"),
            "cpu_seconds": self._stopwatch.seconds()[0],
            **asdict(self.radio.counters),
            "tap": {key: sum(tap[key] for tap in taps) for key in taps[0]} if taps else None,
            **({} if self._name == "relay" else {"unreadable_relay": self.search.relay}),
            **self._scores(),
        }

    def message(self, status: Status, **views: Document | None) -> Document:
        """All that a monitor is told along with `status`."""
        counts = {key: ledger.closed_blocks() for key, ledger in self._ledgers.items()}
        return message(status, link=self._link_description, **counts, **views)

    def finish(self) -> Status:
        """Score and write the last cycles. Returns what that adds to the status."""
        if self._scorer:
            self._scorer.close()
        writer, self._writer = self._writer, None
        if writer is None:
            return self._scores()
        writer.close()
        return self._scores() | {"trace_failure": writer.failure}

    def close(self) -> None:
        self.finish()
        try:
            self.radio.close()
        except OSError as error:
            if self._recorder is None:
                raise
            raise RunError(
                f"cannot finish the recording in {self.measurement.record}: {error.strerror}; the "
                "samples written so far are kept. Free some space, or record in another folder."
            ) from None

    def _scores(self) -> Status:
        if self._scorer is None or not self.measurement.test_traffic:
            return {}
        score = self._scorer.score
        scores = {
            "bits": score.bits,
            "bit_errors": score.errors,
            "ber": score.ber,
            "scored_packets": score.due,
            "packet_loss": score.packet_loss,
        }
        if self._name == "relay":
            return scores
        return scores | {"received_bytes": score.decoded_bytes, "goodput_bps": score.goodput_bps}

    def _open_recorder(self, folder: Path) -> "RecordingRadio":
        from dstc.flowgraphs.replay import open_recorder  # slow to import

        full_load = self.measurement.full_load or self.measurement.test_traffic
        measured = None if self.measured == EVERY_CYCLE else self.measured
        try:
            return open_recorder(
                self.radio,
                folder,
                self._name,
                self.link,
                full_load,
                measured,
                self.measurement.provenance,
            )
        except OSError as error:
            raise InputError(
                f"cannot record in {folder}: {error.strerror}. "
                "Choose a folder that you can write to."
            ) from None

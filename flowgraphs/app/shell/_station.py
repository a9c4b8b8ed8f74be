"""What the relay's and the nodes' processes have in common."""

from collections import deque
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from dstc.blocks.base import InputError, RunError, StationName
from dstc.blocks.framing import Grant
from dstc.blocks.radio import Radio, TappedRadio
from dstc.flowgraphs.app.monitor import describe_link
from dstc.flowgraphs.app.shell._loop import EVERY_CYCLE, Status, Stopwatch
from dstc.flowgraphs.node import NodeStep
from dstc.flowgraphs.relay import RelayStep
from dstc.flowgraphs.replay import burst_of
from dstc.flowgraphs.scoring import Scorer
from dstc.flowgraphs.settings import Settings
from dstc.flowgraphs.traces import Line, TraceWriter, require_new_trace

if TYPE_CHECKING:
    from dstc.blocks.radio.recording import RecordingRadio

VIEW_PATIENCE_CYCLES = 100  # how long the monitor keeps a full burst over a lesser one
_RECENT_PACKETS = 1024  # more than are ever in flight


@dataclass(frozen=True)
class Measurement:
    """What is to be counted and kept of a station's run."""

    profile: str | None = None  # as --config named it
    record: Path | None = None
    trace: Path | None = None
    test_traffic: bool = False  # the nodes send the packets that `Scorer` knows
    full_load: bool = False  # they send in every cycle
    watched: bool = True  # a monitor may ask for a view
    measured: range = EVERY_CYCLE  # the cycles in which packets and time are counted
    cycles: int | None = None  # the length of the run, if it is known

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


class PacketCount:
    """It knows the cycles of the latest, so that a run cut short can leave out those in flight."""

    def __init__(self, measured: range) -> None:
        self.total = 0
        self.recent: deque[int] = deque(maxlen=_RECENT_PACKETS)
        self._measured = measured

    def add(self, cycle: int, packets: int = 1) -> int:
        """Returns how many of them count."""
        if cycle not in self._measured:
            return 0
        self.total += packets
        self.recent += [cycle] * packets
        return packets


class StationContext:
    """A station's radio, with the taps, the recorder, the scorer and the stopwatch beside it.

    The lines of a trace go to `trace` if that is given, and otherwise to their file.
    """

    def __init__(
        self,
        name: StationName,
        radio: Radio,
        settings: Settings,
        measurement: Measurement,
        trace: Callable[[Line], None] | None = None,
    ) -> None:
        self.settings, self.link = settings, settings.link
        self.radio, self.measurement, self.measured = radio, measurement, measurement.measured
        self.link_description = describe_link(settings.link)
        self._name = name
        self._stopwatch = Stopwatch(self.measured)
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
                self._writer = TraceWriter(measurement.trace, name)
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
            )

    def after(self, step: RelayStep | NodeStep, cycle: int, grant: Grant | None = None) -> None:
        """Take note of a step that brought the station to `cycle`."""
        if self._recorder and (burst := burst_of(step, self.link, self._recorder.position)):
            self._recorder.annotate(burst.annotation())
        if self._scorer:
            self._scorer.note(step, grant)
        self._stopwatch.reached(cycle)

    def status(self) -> Status:
        taps = [asdict(tap.tap_counters) for tap in self._taps]
        return {
            "station": self._name,
            "profile": self.measurement.profile,
            "cpu_seconds": self._stopwatch.seconds()[0],
            **asdict(self.radio.counters),
            "tap": {key: sum(tap[key] for tap in taps) for key in taps[0]} if taps else None,
            **self._scores(),
        }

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
        if (scorer := self._scorer) is None or not self.measurement.test_traffic:
            return {}
        scores = {
            "bits": scorer.bits,
            "bit_errors": scorer.bit_errors,
            "ber": scorer.ber,
            "scored_packets": scorer.sent,
            "packet_loss": scorer.packet_loss,
        }
        if self._name == "relay":
            return scores
        return scores | {"received_bytes": scorer.decoded_bytes, "goodput_bps": scorer.goodput_bps}

    def _open_recorder(self, folder: Path) -> "RecordingRadio":
        from dstc.flowgraphs.replay import open_recorder  # slow to import

        full_load = self.measurement.full_load or self.measurement.test_traffic
        try:
            return open_recorder(self.radio, folder, self._name, self.link, test_traffic=full_load)
        except OSError as error:
            raise InputError(
                f"cannot record in {folder}: {error.strerror}. "
                "Choose a folder that you can write to."
            ) from None

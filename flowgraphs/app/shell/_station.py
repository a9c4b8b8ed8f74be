"""What the relay's and the nodes' processes have in common."""

from contextlib import ExitStack
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING

from dstc.blocks.base import InputError, RunError, StationName
from dstc.blocks.radio import Radio, TappedRadio
from dstc.flowgraphs.app.monitor import describe_link
from dstc.flowgraphs.app.shell._loop import Status, Stopwatch
from dstc.flowgraphs.node import NodeStep
from dstc.flowgraphs.relay import RelayStep
from dstc.flowgraphs.replay import burst_of
from dstc.flowgraphs.settings import Settings

if TYPE_CHECKING:
    from dstc.blocks.radio.recording import RecordingRadio


class StationContext:
    """A station's stopwatch and its radio, which is tapped if `settings` say so.

    The radio is recorded in the folder `record` if one is given. The station counts packets, and
    its time, in the `measured` cycles.
    """

    def __init__(
        self,
        name: StationName,
        radio: Radio,
        settings: Settings,
        *,
        measured: range,
        record: Path | None,
    ) -> None:
        self.settings, self.link = settings, settings.link
        self.radio, self.measured = radio, measured
        self.link_description = describe_link(settings.link)
        self._name, self._record = name, record
        self._stopwatch = Stopwatch(measured)
        self._tap = self._recorder = None
        with ExitStack() as on_failure:
            on_failure.callback(lambda: self.radio.close())
            if (address := settings.tap.of(name)) is not None:
                self.radio = self._tap = TappedRadio(self.radio, address, settings.security())
            if record is not None:
                self.radio = self._recorder = self._open_recorder(record)
            on_failure.pop_all()

    def after(self, step: RelayStep | NodeStep, cycle: int) -> None:
        """Take note of a step that brought the station to `cycle`."""
        if self._recorder and (burst := burst_of(step, self.link, self._recorder.position)):
            self._recorder.annotate(burst.annotation())
        self._stopwatch.reached(cycle)

    def status(self) -> Status:
        return {
            "station": self._name,
            "cpu_seconds": self._stopwatch.cpu_seconds,
            **asdict(self.radio.counters),
            "tap": self._tap and asdict(self._tap.tap_counters),
        }

    def close(self) -> None:
        try:
            self.radio.close()
        except OSError as error:
            if self._recorder is None:
                raise
            raise RunError(
                f"cannot finish the recording in {self._record}: {error.strerror}; the samples "
                "written so far are kept. Free some space, or record in another folder."
            ) from None

    def _open_recorder(self, folder: Path) -> "RecordingRadio":
        from dstc.blocks.radio.recording import RecordingRadio  # slow to import

        try:
            return RecordingRadio(self.radio, folder, self._name, self.link.model_dump())
        except OSError as error:
            raise InputError(
                f"cannot record in {folder}: {error.strerror}. "
                "Choose a folder that you can write to."
            ) from None

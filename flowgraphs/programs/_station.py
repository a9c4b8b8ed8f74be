"""What the relay's and the nodes' processes have in common."""

import logging
from dataclasses import asdict
from pathlib import Path

from dstc.blocks._types import StationName
from dstc.blocks.radio._interface import Radio
from dstc.flowgraphs.programs._loop import Status, Stopwatch
from dstc.flowgraphs.replay._bursts import burst_of
from dstc.flowgraphs.stations._format import LinkFormat
from dstc.flowgraphs.stations._node import NodeStep
from dstc.flowgraphs.stations._relay import RelayStep

_log = logging.getLogger(__name__)


class StationContext:
    """A station's radio, recorded in the folder `record` if one is given, and its stopwatch.

    The station counts packets, and its time, in the `measured` cycles.
    """

    def __init__(
        self,
        name: StationName,
        link: LinkFormat,
        radio: Radio,
        *,
        measured: range,
        record: Path | None,
    ) -> None:
        self.link, self.radio, self.measured = link, radio, measured
        _warn_if_singular(name, link)
        self._name = name
        self._stopwatch = Stopwatch(measured)
        self._recorder = None
        if record is not None:
            from dstc.blocks.radio.recording._recorder import RecordingRadio  # slow to import

            self.radio = self._recorder = RecordingRadio(
                radio, record, name, link.settings.model_dump()
            )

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
        }

    def close(self) -> None:
        self.radio.close()


def _warn_if_singular(name: StationName, link: LinkFormat) -> None:
    # A station on its own logs from INFO up. A loopback's do not, and its relay speaks for all.
    speaks = name == "relay" or _log.isEnabledFor(logging.INFO)
    if speaks and link.is_singular():
        _log.warning(
            "the code %s is singular, so codewords collide in some fades at any SNR; "
            "set link.scheme to dstc2, or see dstc design analyze",
            link.settings.scheme,
        )

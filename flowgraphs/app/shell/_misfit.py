"""A station's diagnosis in its log and its status."""

import logging

from dstc.blocks.base import StationName
from dstc.blocks.ofdm import RelayClock
from dstc.flowgraphs.app.shell._loop import Status
from dstc.flowgraphs.diagnosis import Diagnosis
from dstc.flowgraphs.node import NodeStep
from dstc.flowgraphs.relay import RelayStep
from dstc.flowgraphs.settings import Settings

_log = logging.getLogger(__name__)


class MisfitWatch:
    """A `Diagnosis` that logs each change of its cause."""

    def __init__(self, station: StationName, settings: Settings) -> None:
        emulated = settings.radio.backend == "air"
        self._diagnosis = Diagnosis(station, settings.link, emulated=emulated)

    def note(self, step: RelayStep | NodeStep, clock: RelayClock | None = None) -> None:
        before = self._diagnosis.misfit
        self._diagnosis.note(step, clock)
        misfit = self._diagnosis.misfit
        if misfit and not (before and before["cause"] == misfit["cause"]):
            _log.warning("%s", misfit["advice"])
        elif before and not misfit:
            _log.info("the signal no longer shows %s", before["cause"].replace("_", " "))

    def status(self) -> Status:
        return {"misfit": self._diagnosis.misfit, "diagnosis": self._diagnosis.measured}

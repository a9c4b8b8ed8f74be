"""The air process."""

from dataclasses import asdict

import numpy as np

from dstc.blocks._types import STATIONS
from dstc.blocks.channel._medium import Medium
from dstc.blocks.channel._models import AirModel
from dstc.blocks.radio._interface import EndOfStream
from dstc.flowgraphs.air._server import AirServer
from dstc.flowgraphs.config._settings import Settings
from dstc.flowgraphs.monitor._compose import Document, message
from dstc.flowgraphs.programs._compile import load_kernels
from dstc.flowgraphs.programs._loop import EVERY_CYCLE, Status, Stopwatch
from dstc.flowgraphs.programs._process import take_turns


class AirProgram:
    """Serves the emulated air, for ever or for `cycles` cycles."""

    def __init__(
        self,
        settings: Settings,
        *,
        seed: int,
        realtime: bool,
        wait_for_all: bool = False,
        cycles: int | None = None,
        measured: range = EVERY_CYCLE,
    ) -> None:
        model, link = settings.air_model(), settings.link
        self._cycle_length = link.cycle.length
        self._stopwatch = Stopwatch(measured)
        load_kernels("air", lambda: _rehearse(model))
        take_turns()
        self.server = AirServer(
            Medium(model, seed),
            link.sample_rate,
            link.frequency,
            settings.air.address,
            realtime=realtime,
            timeout_s=settings.air.timeout_s,
            wait_for_all=wait_for_all,
            duration=None if cycles is None else cycles * self._cycle_length,
            security=settings.security(),
        )

    def step(self) -> None:
        self.server.serve_once()
        self._stopwatch.reached(self.server.now / self._cycle_length)
        if self.server.ended:
            raise EndOfStream

    def status(self) -> Status:
        return {
            "station": "air",
            "cycles": self.server.now / self._cycle_length,
            "cpu_seconds": self._stopwatch.cpu_seconds,
            "wall_seconds": self._stopwatch.wall_seconds,
            **asdict(self.server.counters),
            "connections": asdict(self.server.connections),
        }

    def message(self, status: Status) -> Document:
        return message(status | {"cycle": int(status["cycles"])})

    def close(self) -> None:
        self.server.close()


def _rehearse(model: AirModel) -> None:
    medium, length = Medium(model, seed=0), 1000
    for turn, station in enumerate(STATIONS):
        time = int(medium.to_local(station, 2 * turn * length))
        medium.transmit(station, time, np.ones(length, np.complex64))
    for station in STATIONS:
        medium.receive(station, int(medium.to_local(station, 0)), 100 * length)

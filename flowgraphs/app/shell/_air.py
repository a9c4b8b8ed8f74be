"""The air process."""

from dataclasses import asdict, replace

import numpy as np

from dstc.blocks.base import STATIONS, load_kernels, take_turns
from dstc.blocks.channel import AirModel, Medium, all_finite
from dstc.blocks.radio import EndOfStream
from dstc.flowgraphs.air import AirServer
from dstc.flowgraphs.app.monitor import Document, message
from dstc.flowgraphs.app.shell._loop import EVERY_CYCLE, Status, Stopwatch
from dstc.flowgraphs.settings import Chosen, Parts, Settings


class AirProgram:
    """Serves the emulated air, for ever or for `cycles` cycles."""

    def __init__(
        self,
        settings: Settings,
        *,
        seed: int,
        realtime: bool,
        parts: Chosen | None = None,
        wait_for_all: bool = False,
        cycles: int | None = None,
        measured: range = EVERY_CYCLE,
    ) -> None:
        model, link = settings.air_model(), settings.link
        self._cycle_length = link.cycle.length
        self._stopwatch = Stopwatch(measured)
        load_kernels("air", lambda: _rehearse(model))
        if not realtime:  # a wake-up that waits for its turn would make bursts late
            take_turns()
        self.server = AirServer(
            Medium(model, seed, Parts(parts)["channel"]),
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
        cpu_seconds, wall_seconds = self._stopwatch.seconds()
        return {
            "station": "air",
            "cycles": self.server.now / self._cycle_length,
            "cpu_seconds": cpu_seconds,
            "wall_seconds": wall_seconds,
            **asdict(self.server.counters),
            "connections": asdict(self.server.connections),
        }

    def message(self, status: Status) -> Document:
        return message(status | {"cycle": int(status["cycles"])})

    def close(self) -> None:
        self.server.close()


def _rehearse(model: AirModel) -> None:
    constant = [replace(source, share=1) for source in model.interferers]
    medium, length = Medium(replace(model, interferers=constant), seed=0), 1000
    all_finite(burst := np.ones(length, np.complex64))
    for turn, station in enumerate(STATIONS):
        time = int(medium.to_local(station, 2 * turn * length))
        medium.transmit(station, time, burst)
    for station in STATIONS:
        medium.receive(station, int(medium.to_local(station, 0)), 100 * length)

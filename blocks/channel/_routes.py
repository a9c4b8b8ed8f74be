"""Who hears whom, and through what."""

import math
from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass, replace
from operator import itemgetter
from typing import Self

import numpy as np

from dstc.blocks.base import NodeName, StationName
from dstc.blocks.channel._fading import FixedTaps, make_taps, power_profile
from dstc.blocks.channel._measured import MeasuredTaps
from dstc.blocks.channel._models import AirModel, Antenna, Fading, NodePath
from dstc.blocks.channel._noise import random_stream
from dstc.blocks.channel._path import Route
from dstc.blocks.channel._standards import LINE_OF_SIGHT_DOPPLER, STANDARDS
from dstc.blocks.channel._taps import LEAD, RayTaps, Taps
from dstc.blocks.ofdm import Gains


class Downlinks:
    """When the relay's bursts start, for reciprocal fades that are drawn for each burst."""

    def __init__(self) -> None:
        self._starts: list[tuple[float, int]] = []  # in global time, and on the relay's clock

    def add(self, global_time: float, burst_time: int) -> None:
        self._starts.insert(self._count_until(global_time), (global_time, burst_time))

    def latest(self, global_time: float) -> int:
        """The relay's time for its last burst up to `global_time`; 0 before the first."""
        count = self._count_until(global_time)
        return self._starts[count - 1][1] if count else 0

    def forget_before(self, global_time: float) -> None:
        del self._starts[: max(self._count_until(global_time) - 1, 0)]  # the latest stays

    def _count_until(self, global_time: float) -> int:
        return bisect_right(self._starts, global_time, key=itemgetter(0))


@dataclass(frozen=True)
class _AnsweringTaps:
    """An uplink, whose bursts meet what was drawn for the downlink before them."""

    taps: Taps
    downlinks: Downlinks

    def beside(self, correlation: float, stream: np.random.Generator) -> Self:
        return replace(self, taps=self.taps.beside(correlation, stream))

    def gains(self, burst_time: int, start: float, step: float, blocks: int) -> Gains:
        return self.taps.gains(self.downlinks.latest(start), start, step, blocks)


def antennas_of(model: AirModel, station: StationName) -> tuple[Antenna, ...]:
    return tuple(model.relay_antennas) if station == "relay" else (Antenna(),)


def routes(
    model: AirModel, sender: StationName, listener: StationName, seed: int, downlinks: Downlinks
) -> Iterator[tuple[int, Route]]:
    """The route to each antenna of the listener that hears the sender, after its index."""
    # A reciprocal downlink repeats the draws of its uplink.
    ends = (listener, sender) if model.reciprocal and sender == "relay" else (sender, listener)
    stream = random_stream(seed, "path", *ends)
    route = _to_first_antenna(model, sender, listener, stream)
    if route is None:
        return
    if model.reciprocal and listener == "relay":
        route = route._replace(taps=_AnsweringTaps(route.taps, downlinks))
    for index, antenna in enumerate(antennas_of(model, listener)):
        taps = route.taps.beside(model.antenna_correlation, stream) if index else route.taps
        # Leakage is inside the radio, so it needs no antenna.
        if gain := route.gain * (1 if sender == listener else antenna.amplitude):
            yield index, route._replace(taps=taps, gain=gain)


def _to_first_antenna(
    model: AirModel, sender: StationName, listener: StationName, stream: np.random.Generator
) -> Route | None:
    if sender == listener:
        if (leakage_db := model.front_ends[sender].leakage_db) is None:
            return None
        return Route(FixedTaps(np.ones(1), stream), 1, 0.0, 10 ** (leakage_db / 20))
    if sender != "relay" and listener != "relay":
        if model.direct_gain_db is None:
            return None
        nearest_us = abs(model.paths[sender].delay_us - model.paths[listener].delay_us)
        return _fading(model, NodePath(delay_us=nearest_us, gain_db=model.direct_gain_db), stream)
    node: NodeName = "a" if "a" in (sender, listener) else "b"
    route = _fading(model, model.paths[node], stream)
    if (measured := model.measured) is None:
        return route
    own_downlink = sender == "relay" and not model.reciprocal
    rows = (measured.downlinks if own_downlink else measured.uplinks)[node]
    taps, lead = MeasuredTaps(measured, rows, model.measured_start_s), measured.lead
    return Route(
        taps, rows.shape[2], max(route.delay, lead), route.gain, measured.holds_phase, lead
    )


def _fading(model: AirModel, path: NodePath, stream: np.random.Generator) -> Route:
    delay, gain = path.delay_us * model.sample_rate / 1e6, 10 ** (path.gain_db / 20)
    if model.multipath in STANDARDS:
        rays = _standard_taps(model, stream, path.fading)
        return Route(rays, rays.length, delay, gain, lead=LEAD)
    profile = power_profile(model.delay_spread_us * model.sample_rate / 1e6)
    return Route(make_taps(model, profile, stream, path.fading), profile.size, delay, gain)


def _standard_taps(
    model: AirModel, stream: np.random.Generator, fading: Fading | str | None
) -> RayTaps:
    """One path of `model.multipath`. It fades as the standard says, unless given a `fading`."""
    standard = STANDARDS[model.multipath]
    unit_us = model.delay_spread_us if standard.scalable else 1e-3
    delays = np.array(standard.delays, np.float64) * unit_us * model.sample_rate / 1e6
    powers = 10 ** (np.array(standard.powers_db) / 10)
    usual = Fading(standard.line_of_sight_db - 10 * math.log10(powers.sum()))
    shift = None if fading else LINE_OF_SIGHT_DOPPLER
    rays = make_taps(model, powers / powers.sum(), stream, fading or usual, tuple(delays), shift)
    return RayTaps(rays, delays)

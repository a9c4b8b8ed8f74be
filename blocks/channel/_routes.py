"""Who hears whom, and through what."""

from collections.abc import Iterator

import numpy as np

from dstc.blocks.base import NodeName, StationName
from dstc.blocks.channel._fading import FixedTaps, make_taps, power_profile
from dstc.blocks.channel._measured import LEAD, MeasuredTaps
from dstc.blocks.channel._models import AirModel, Antenna, NodePath
from dstc.blocks.channel._path import Route


def antennas_of(model: AirModel, station: StationName) -> tuple[Antenna, ...]:
    return tuple(model.relay_antennas) if station == "relay" else (Antenna(),)


def routes(
    model: AirModel, sender: StationName, listener: StationName, stream: np.random.Generator
) -> Iterator[tuple[int, Route]]:
    """The route to each antenna of the listener that hears the sender, after its index."""
    route = _to_first_antenna(model, sender, listener, stream)
    if route is None:
        return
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
    rows = (measured.downlinks if sender == "relay" else measured.uplinks)[node]
    taps = MeasuredTaps(measured, rows, model.measured_start_s)
    return Route(taps, rows.shape[2], max(route.delay - LEAD, 0), route.gain, measured.holds_phase)


def _fading(model: AirModel, path: NodePath, stream: np.random.Generator) -> Route:
    profile = power_profile(model.delay_spread_us * model.sample_rate / 1e6)
    taps = make_taps(model, profile, stream, path.fading)
    delay = path.delay_us * model.sample_rate / 1e6
    return Route(taps, profile.size, delay, 10 ** (path.gain_db / 20))

"""Channels that were measured or ray-traced, as taps that a path can play."""

import math
from collections.abc import Iterable, Mapping, Sized
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dstc.blocks.base import (
    NODES,
    InputError,
    NodeName,
    Samples,
    as_instance,
    as_integer,
    as_real,
    check_fields,
    wrong_argument,
)
from dstc.blocks.channel._measured_taps import (
    carrier_taps,
    checked_times,
    mean_power,
    numerology_of,
    ray_taps,
    response_taps,
)
from dstc.blocks.channel._responses import lead_of
from dstc.blocks.channel._taps import LEAD
from dstc.blocks.ofdm import Gains


@dataclass(frozen=True, eq=False)
class MeasuredChannels:
    """The paths between the nodes and the relay, row by row, for `AirModel(measured=...)`.

    A burst meets the row in which it starts. After the last row, which lasts as long as the one
    before it, the first comes again. All gains are scaled together, so that the uplinks' mean
    power over rows, antennas and carriers is 1. Other shapes, times that do not rise, infinity and
    silence raise `InputError`.

    >>> rays = {"a": ([1, 0.5j], [0, 200e-9]), "b": ([[1], [0.1]], [0])}
    >>> room = MeasuredChannels.from_rays(rays, times=[0, 0.5], sample_rate=5e6)
    >>> room.uplinks["b"].shape[:2], room.seconds
    ((2, 1), 1.0)
    """

    times: NDArray[np.float64]  # When each row starts, in seconds from 0, as (rows,).
    uplinks: Mapping[NodeName, Samples]  # Each node's taps to the relay, as (rows, antennas, taps).
    downlinks: Mapping[NodeName, Samples]  # The taps from the relay to each node.
    sample_rate: float  # The rate of the taps, in Hz.
    level_db: float  # The mean power that was scaled away.
    # Whether the rows hold the oscillators' phase too, as in the middle of a burst.
    holds_phase: bool = False
    lead: int = LEAD  # The taps ahead of delay 0, which are the least delay of a path.

    def __post_init__(self) -> None:
        check_fields(self)
        as_instance("times", self.times, np.ndarray)
        _by_node("uplinks", self.uplinks)
        _by_node("downlinks", self.downlinks)

    @classmethod
    def from_rays(
        cls,
        rays: Mapping[NodeName, tuple[ArrayLike, ArrayLike]],
        times: ArrayLike,
        sample_rate: float,
    ) -> Self:
        """h(t) = sum of gain delta(t - delay), in both directions, from (gains, delays in s).

        Each is (rays,), (rows, rays) or (rows, antennas, rays). A node's earliest delay counts as
        0, and a ray whose gain is 0 or NaN is padding, whatever its delay.
        """
        times, sample_rate = checked_times(times), _checked_rate(sample_rate)
        for node, pair in _by_node("rays", rays).items():
            if not isinstance(pair, Sized) or len(pair) != 2:
                raise wrong_argument(f"rays[{node!r}]", pair, "a pair, (gains, delays)")
        taps = {node: ray_taps(node, *rays[node], len(times), sample_rate) for node in NODES}
        return cls._scaled(times, taps, taps, sample_rate)

    @classmethod
    def from_responses(
        cls,
        uplinks: Mapping[NodeName, ArrayLike],
        downlinks: Mapping[NodeName, ArrayLike],
        times: ArrayLike,
        sample_rate: float,
        prefix_samples: int = 16,
        frequencies: ArrayLike | None = None,
    ) -> Self:
        """From frequency responses: (n,), (rows, n) or (rows, antennas, n).

        A downlink that is not given is the uplink to the first antenna.

        Without `frequencies` they are a receiver's, on its 52, 104, 208 or 416 used carriers, with
        echoes up to `prefix_samples` long. A receiver measures the oscillators' phase too, so
        phase noise then only turns a burst about its middle.

        `frequencies` are in Hz from the carrier, at any spacing. Rays are then fitted to the
        responses, and the earliest counts as delay 0.

        >>> hertz = np.array([-9e6, -4e6, -2e6, -0.5e6, 1e6, 3e6, 8e6])
        >>> echo = 1 + 0.5 * np.exp(-2j * np.pi * hertz * 50e-9)
        >>> both = {"a": echo, "b": echo}
        >>> round(MeasuredChannels.from_responses(both, {}, [0], 5e6, frequencies=hertz).level_db)
        3
        """
        times, sample_rate = checked_times(times), _checked_rate(sample_rate)
        uplinks, downlinks = _by_node("uplinks", uplinks), _by_node("downlinks", downlinks, ())
        prefix, lead = as_integer("prefix_samples", prefix_samples, least=0), LEAD
        if frequencies is None:
            numerology = numerology_of(uplinks["a"], prefix)
            taps, lead = partial(carrier_taps, numerology=numerology), lead_of(numerology)
        else:
            taps = partial(response_taps, frequencies=frequencies, sample_rate=sample_rate)
        up = {node: taps(node, uplinks[node], len(times)) for node in NODES}
        down = {node: taps(node, downlinks[node], len(times)) for node in downlinks}
        channels = cls._scaled(times, up, up | down, sample_rate)
        return replace(channels, holds_phase=frequencies is None, lead=lead)

    @classmethod
    def _scaled(
        cls,
        times: NDArray[np.float64],
        uplinks: dict[NodeName, Samples],
        downlinks: dict[NodeName, Samples],
        sample_rate: float,
    ) -> Self:
        power = sum(map(mean_power, uplinks.values())) / len(NODES)
        if not 0 < power < math.inf:
            raise InputError(f"the uplinks' mean power is {power:g}: give gains that are in range")
        scale = 1 / math.sqrt(power)
        up = {node: scale * taps for node, taps in uplinks.items()}
        down = {node: scale * taps[:, :1] for node, taps in downlinks.items()}
        return cls(times, up, down, sample_rate, 10 * math.log10(power))

    @property
    def seconds(self) -> float:
        """The time after which the rows repeat."""
        return float(2 * self.times[-1] - self.times[-2]) if len(self.times) > 1 else math.inf

    def require(self, sample_rate: float, antennas: int) -> None:
        """Raise `InputError` unless a link of this kind can play the channels."""
        if not math.isclose(as_real("sample_rate", sample_rate), self.sample_rate):
            raise InputError(
                f"the channels are for {self.sample_rate:.12g} S/s, not {sample_rate:.12g}: "
                "set link.sample_rate to match"
            )
        antennas = as_integer("antennas", antennas)
        if any(taps.shape[1] < antennas for taps in self.uplinks.values()):
            raise InputError("the channels have one relay antenna: set link.relay_antennas to 1")


@dataclass(frozen=True, eq=False)
class MeasuredTaps:
    """One path of `channels`, which are `start_s` under way at time 0."""

    channels: MeasuredChannels
    rows: Samples  # (rows, antennas, taps)
    start_s: float

    def beside(self, correlation: float, stream: np.random.Generator) -> Self:
        return replace(self, rows=self.rows[:, 1:])

    def gains(self, burst_time: int, start: float, step: float, blocks: int) -> Gains:
        channels = self.channels
        time = (self.start_s + max(start, 0) / channels.sample_rate) % channels.seconds
        return self.rows[np.searchsorted(channels.times, time, "right") - 1, :1].copy()


def _by_node(name: str, given: object, needed: Iterable[NodeName] = NODES) -> Mapping[Any, Any]:
    if not isinstance(given, Mapping) or not set(needed) <= set(given) <= set(NODES):
        raise wrong_argument(name, given, "a dict with the keys 'a' and 'b'")
    return given


def _checked_rate(sample_rate: float) -> float:
    if not 0 < as_real("sample_rate", sample_rate) < math.inf:
        raise wrong_argument("sample_rate", sample_rate, "a number of Hz above 0")
    return sample_rate

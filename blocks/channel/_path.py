"""The stations' clocks, one direction between two stations, and the bursts on their way."""

import cmath
import math
from collections import deque
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from dstc.blocks.base import Samples
from dstc.blocks.channel._fading import make_taps, power_profile
from dstc.blocks.channel._front_end import Transceiver
from dstc.blocks.channel._models import AirModel, NodePath
from dstc.blocks.channel._noise import Planar
from dstc.blocks.channel._resampler import REACH, block_size, interpolators, margin_for, resample


@dataclass(frozen=True)
class Clock:
    """local = origin + fraction + rate * global."""

    origin: int
    fraction: float  # of a sample
    rate: float  # of the crystal, which also makes the carrier; 1.000001 is 1 ppm fast

    def to_global(self, time: float) -> float:
        return (time - self.origin - self.fraction) / self.rate

    def to_local(self, global_time: float) -> float:
        return global_time * self.rate + self.fraction + self.origin


@dataclass
class Transmission:
    """A burst as it was handed over. Its listeners share the work of the transmitter."""

    time: int
    samples: Samples
    clock: Clock
    sender: Transceiver
    margin: int

    @cached_property
    def emitted(self) -> Planar:
        return self.sender.emit(self.time, self.samples, self.margin)


@dataclass
class _Arrival:
    burst: Transmission
    start: float  # global times between which the listener hears it
    end: float
    rendered: Planar | None = None  # in the listener's samples, from the first after `start`


class PropagationPath:
    """y(t) = gain exp(j 2 pi offset t) sum over k of h_k(t) x(t - delay - k), in global time t.

    `rates` are those of the sender's and the listener's clocks.
    """

    def __init__(
        self,
        model: AirModel,
        node: NodePath,
        rates: tuple[float, float],
        stream: np.random.Generator,
    ) -> None:
        profile = power_profile(model.delay_spread_us * model.sample_rate / 1e6)
        self.margin = margin_for(profile.size)
        self._tail = profile.size - 1 + REACH
        self._taps = make_taps(model, profile, stream)
        self._delay = node.delay_us * model.sample_rate / 1e6
        self._gain = 10 ** (node.gain_db / 20)
        clock_error = rates[0] - rates[1]
        self._offset = 2 * math.pi * clock_error * model.frequency / model.sample_rate  # rad/sample
        self._block = block_size(clock_error, model.doppler_hz / model.sample_rate)
        angles = self._offset / rates[1] * np.arange(self._block)
        self._ramp = np.array([np.cos(angles), np.sin(angles)], np.float32)
        self._arrivals: deque[_Arrival] = deque()

    def carry(self, burst: Transmission) -> None:
        """Queue `burst`, at no cost until it is heard."""
        sent = burst.clock.to_global(burst.time)
        # The interpolator rings ahead of a burst, but nothing may be heard before it is sent.
        start = sent + max(self._delay - REACH, 0)
        end = burst.clock.to_global(burst.time + burst.samples.size + self._tail) + self._delay
        self._arrivals.append(_Arrival(burst, start, end))

    def add_to(self, signal: Planar, time: int, listener: Clock) -> None:
        """Add what reaches the antenna to `signal`, which starts at the listener's `time`."""
        for arrival in self._arrivals:
            first = math.ceil(listener.to_local(arrival.start))
            end = math.ceil(listener.to_local(arrival.end))
            if first >= time + signal.shape[1]:
                break
            low, high = max(first, time), min(end, time + signal.shape[1])
            if low < high:
                if arrival.rendered is None:
                    arrival.rendered = self._render(arrival.burst, listener, first, end - first)
                heard = arrival.rendered[:, low - first : high - first]
                signal[:, low - time : high - time] += heard

    def forget_before(self, global_time: float) -> None:
        while self._arrivals and self._arrivals[0].end < global_time:
            self._arrivals.popleft()

    def drop_bursts(self) -> None:
        self._arrivals.clear()

    def drop_renderings(self) -> None:
        """The listener has a new clock, so what was rendered for the old one is of no use."""
        for arrival in self._arrivals:
            arrival.rendered = None

    def _render(self, burst: Transmission, listener: Clock, first: int, count: int) -> Planar:
        start, blocks = listener.to_global(first), -(-count // self._block)
        since_sent = start - self._delay - burst.clock.to_global(burst.time)
        middle = listener.to_global(first + (self._block - 1) / 2)
        step = self._block / listener.rate
        output = np.empty((2, blocks * self._block), np.float32)
        resample(
            burst.emitted,
            burst.margin + since_sent * burst.clock.rate,
            burst.clock.rate / listener.rate,
            interpolators(),
            self._taps.gains(burst.time, middle, step, blocks),
            cmath.rect(self._gain, self._offset * start),
            self._ramp,
            cmath.rect(1, self._offset * step),
            output,
        )
        return output

"""The stations' clocks, one direction between two stations, and the bursts on their way."""

import cmath
import math
from collections import deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from dstc.blocks.channel._front_end import Transceiver
from dstc.blocks.channel._models import AirModel
from dstc.blocks.channel._noise import Planar
from dstc.blocks.channel._taps import Taps
from dstc.blocks.ofdm import REACH, block_size, interpolators, margin_for, resample

_Times = TypeVar("_Times", float, NDArray[np.float64])
_Rendering = Callable[[Planar, int, int], None]  # `resample`, but for its last three arguments


@dataclass(frozen=True)
class Clock:
    """local = origin + fraction + rate * global + gained(global)."""

    origin: int
    fraction: float  # of a sample
    rate: float  # of the cold crystal, which also makes the carrier; 1.000001 is 1 ppm fast
    warming: float = 0.0  # what the rate gains in the end
    warm_up: float = 1.0  # the time constant of that, in samples

    def rate_at(self, global_time: float) -> float:
        return self.rate - self.warming * math.expm1(-max(global_time, 0) / self.warm_up)

    def gained(self, global_time: _Times) -> _Times:
        """The samples that warming has added since time 0."""
        several = isinstance(global_time, np.ndarray)  # NumPy is ten times slower for one
        since = global_time * (global_time > 0)
        settled = (np if several else math).expm1(-since / self.warm_up)
        gained: _Times = self.warming * (since + self.warm_up * settled)
        return gained

    def to_global(self, time: float) -> float:
        cold = global_time = (time - self.origin - self.fraction) / self.rate
        if self.warming:
            # Each round shrinks the error by the warming, which is a thousandth at most.
            for _ in range(3 if abs(self.warming) < 2e-5 else 6):
                global_time = cold - self.gained(global_time) / self.rate
        return global_time

    def to_local(self, global_time: float) -> float:
        cold = global_time * self.rate + self.fraction + self.origin
        return cold + self.gained(global_time) if self.warming else cold


class Transmission(NamedTuple):
    """A burst as it left the antenna. Its listeners share the work of the transmitter."""

    time: int
    size: int
    emitted: Planar  # between margins of zeros
    clock: Clock
    sender: Transceiver
    added: int = 0  # samples after `size`, from a user's channel

    @property
    def margin(self) -> int:
        return int(self.emitted.shape[1] - self.size - self.added) // 2


@dataclass
class _Arrival:
    burst: Transmission
    start: float  # global times between which the listener hears it
    end: float
    rendering: _Rendering | None = None  # for the listener's samples, from the first after `start`

    def __reduce__(self) -> tuple[type, tuple[Transmission, float, float]]:
        """A copy plans its rendering anew, and so carries none of the resampler's tables."""
        return _Arrival, (self.burst, self.start, self.end)


class Route(NamedTuple):
    """What lies between two antennas."""

    taps: Taps
    length: int  # of the taps
    delay: float  # samples
    gain: float
    holds_phase: bool = False  # the taps include the oscillators' phase in the middle of a burst
    lead: int = 0  # how many of the taps come before `delay`


class PropagationPath:
    """y(t) = gain exp(j phase(t)) sum over k of h_k(t) x(t - delay - k), in global time t.

    The phase is that between the carriers of the sender's and the listener's `clocks`, of which
    the sender's is tuned `tuning_hz` higher.
    """

    def __init__(
        self, model: AirModel, route: Route, clocks: tuple[Clock, Clock], tuning_hz: float
    ) -> None:
        self.route = route
        self._taps, length, delay, self._gain, self._holds_phase, lead = route
        self._delay = delay - lead
        self.margin = margin_for(length)
        self._tail = length - 1 + REACH
        sender, listener = clocks
        clock_error = sender.rate - listener.rate
        self._carrier = 2 * math.pi * model.frequency / model.sample_rate  # rad/sample
        self._offset = 2 * math.pi * clock_error * model.frequency / model.sample_rate
        self._offset += 2 * math.pi * tuning_hz / model.sample_rate
        self._warming = abs(sender.warming) + abs(listener.warming)
        doppler = model.doppler_hz / model.sample_rate
        self._block = block_size(abs(clock_error) + self._warming, doppler)
        self._ramp = self._ramp_of(self._offset / listener.rate)
        self._arrivals: deque[_Arrival] = deque()

    def carry(self, burst: Transmission) -> None:
        """Queue `burst`, at no cost until it is heard."""
        self._arrivals.append(self._arrival_of(burst))

    def add_to(
        self,
        signal: Planar,
        time: int,
        listener: Clock,
        receiver: Transceiver,
        only: Transmission | None = None,
    ) -> None:
        """Add what reaches the antenna to `signal`, which starts at the listener's `time`.

        With `only`, that burst stands in for all that were queued.
        """
        arrivals: Iterable[_Arrival] = self._arrivals if only is None else [self._arrival_of(only)]
        for arrival in arrivals:
            first = math.ceil(listener.to_local(arrival.start))
            end = math.ceil(listener.to_local(arrival.end))
            if first >= time + signal.shape[1]:
                break
            if end > max(first, time):
                if arrival.rendering is None:
                    burst = arrival.burst
                    arrival.rendering = self._plan(burst, listener, receiver, first, end - first)
                arrival.rendering(signal, first - time, end - first)

    def forget_before(self, global_time: float) -> None:
        while self._arrivals and self._arrivals[0].end < global_time:
            self._arrivals.popleft()

    def earliest_start(self) -> float:
        """When the oldest burst that is still kept begins to arrive."""
        return self._arrivals[0].start if self._arrivals else math.inf

    def drop_bursts(self) -> None:
        self._arrivals.clear()

    def drop_renderings(self) -> None:
        """The listener has a new clock, so what was rendered for the old one is of no use."""
        for arrival in self._arrivals:
            arrival.rendering = None

    def _arrival_of(self, burst: Transmission) -> _Arrival:
        sent = burst.clock.to_global(burst.time)
        # The interpolator rings ahead of a burst, but nothing may be heard before it is sent.
        start = sent + max(self._delay - REACH, 0)
        end = burst.clock.to_global(burst.time + burst.size + burst.added + self._tail)
        return _Arrival(burst, start, end + self._delay)

    def _ramp_of(self, turn: float) -> Planar:
        angles = turn * np.arange(self._block)
        return np.array([np.cos(angles), np.sin(angles)], np.float32)

    def _plan(
        self, burst: Transmission, listener: Clock, receiver: Transceiver, first: int, count: int
    ) -> _Rendering:
        sender, start, blocks = burst.clock, listener.to_global(first), -(-count // self._block)
        sent = sender.to_global(burst.time)
        position = burst.margin + (start - self._delay - sent) * sender.rate
        sender_rate, rate = sender.rate_at(start + count / 2), listener.rate_at(start + count / 2)
        middle, step = listener.to_global(first + (self._block - 1) / 2), self._block / rate
        gains, ramp = self._taps.gains(burst.time, middle, step, blocks), self._ramp
        if self._holds_phase:
            half = burst.size // 2
            turn = receiver.oscillator(first + half) / burst.sender.oscillator(burst.time + half)
            gains = gains * turn
        if self._warming:  # the phase that it has added turns the gains of each block
            position += sender.gained(start - self._delay) - sender.gained(sent)
            times = start + step * np.arange(blocks)
            phases = self._carrier * (sender.gained(times) - listener.gained(times))
            gains = gains * np.exp(1j * phases[:, None]).astype(np.complex64)
            warmed = (sender_rate - sender.rate) - (rate - listener.rate)
            ramp = self._ramp_of((self._offset + self._carrier * warmed) / rate)
        return partial(
            resample,
            burst.emitted,
            position,
            sender_rate / rate,
            interpolators(),
            gains,
            cmath.rect(self._gain, self._offset * start),
            ramp,
            cmath.rect(1, self._offset * step),
        )

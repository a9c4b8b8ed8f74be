"""A medium that also tells what it did to each carrier of a burst. No receiver may hold one."""

import math
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dstc.blocks.base import STATIONS, Samples, StationName
from dstc.blocks.channel._medium import Medium
from dstc.blocks.channel._models import AirModel
from dstc.blocks.channel._noise import Planar
from dstc.blocks.channel._path import PropagationPath, Transmission
from dstc.blocks.ofdm import CARRIER_AMPLITUDE, PAD, REACH, Numerology, Offsets, layout_of

_Array = NDArray[Any]
_HIT_BAND = 1 / 32  # of the sample rate, to each side, over which interference's power is averaged


@dataclass
class SentBurst:
    transmission: Transmission
    samples: Samples  # as the station gave them
    offsets: Offsets  # only its frequency and drift count; the training shows the rest
    note: Any = None  # for the medium's owner


class Heard(NamedTuple):
    """A grid is the sum of each sender's `gains` times its `points`, `noise` and distortion.

    All are (antennas, symbols, used carriers), but the points have no antennas.
    """

    bursts: dict[StationName, SentBurst]  # of those senders that sent one
    gains: dict[StationName, _Array]
    points: dict[StationName, _Array]
    noise: _Array  # thermal noise and interference
    noise_var: _Array


class _Window(NamedTuple):
    """The OFDM symbols that a station demodulates."""

    listener: StationName
    start: int
    symbols: int
    offsets: Offsets


class OpenMedium(Medium):
    """It gives the same samples as `Medium`, and remembers the last `memory` samples' bursts.

    `offsets_of(station)` is what that station applies to a burst that it sends now.
    """

    def __init__(
        self,
        model: AirModel,
        seed: int,
        numerology: Numerology,
        memory: int,
        offsets_of: Callable[[StationName], Offsets],
    ) -> None:
        super().__init__(model, seed)
        self.sent: dict[StationName, deque[SentBurst]] = {name: deque() for name in STATIONS}
        self._sizes, self._memory, self._offsets_of = numerology, memory, offsets_of
        self._last_read: dict[StationName, tuple[int, Samples]] = {}

    def read_from(self, station: StationName) -> int:
        """When the station's last read began."""
        return self._last_read[station][0]

    def heard(
        self,
        listener: StationName,
        senders: Sequence[StationName],
        start: int,
        symbols: int,
        offsets: Offsets,
    ) -> Heard:
        """The truth of the `symbols` from the listener's time `start`, within its last read."""
        window, station = _Window(listener, start, symbols, offsets), self._stations[listener]
        time, read = self._last_read[listener]
        read = np.atleast_2d(read)[:, start - time :][:, : symbols * self._sizes.symbol]
        receive_gains = [station.transceiver.receive_gain(row, n) for n, row in enumerate(read)]
        receive_gain = np.array(receive_gains, np.complex64)[:, None, None]
        noise, noise_var = self._noise(window)
        heard = Heard({}, {}, {}, receive_gain * noise, abs(receive_gain) ** 2 * noise_var)
        for sender in senders:
            heard.gains[sender], heard.points[sender] = 0 * noise, 0 * noise[0]
            paths = [(n, p) for n, p in self._incoming[listener] if p in self._outgoing[sender]]
            if paths and (burst := self._burst_in(window, sender, paths[0][1])):
                heard.bursts[sender] = burst
                heard.points[sender], transmit_gain = self._points(burst, sender, symbols)
                for antenna, path in paths:
                    heard.gains[sender][antenna] = self._response(window, burst, path)
                heard.gains[sender] *= transmit_gain * receive_gain
        return heard

    def restart(self, station: StationName) -> None:
        super().restart(station)
        self.sent[station].clear()

    def _transmit(self, station: StationName, time: int, burst: Samples) -> Transmission | None:
        if sent := super()._transmit(station, time, burst):
            self.sent[station].append(SentBurst(sent, burst, self._offsets_of(station)))
        return sent

    def _receive(self, station: StationName, time: int, count: int) -> Samples:
        self._last_read[station] = time, super()._receive(station, time, count)
        return self._last_read[station][1]

    def _forget(self, station: StationName, global_time: float) -> None:
        super()._forget(station, global_time := global_time - self._memory)
        sent, clock = self.sent[station], self._stations[station].clock
        while sent and clock.to_global(sent[0].transmission.time) < global_time:
            sent.popleft()

    def _lateness(
        self, window: _Window, sent: Transmission, path: PropagationPath, n: int
    ) -> float:
        """How much later than the window's sample `n` the burst's arrives, by its first ray."""
        arrival = sent.clock.to_global(sent.time + PAD + n) + path.route.delay
        return self._stations[window.listener].clock.to_local(arrival) - window.start - n

    def _burst_in(
        self, window: _Window, sender: StationName, path: PropagationPath
    ) -> SentBurst | None:
        training = self._sizes.training_length  # which is longer than a probe
        for burst in self.sent[sender]:
            lateness = self._lateness(window, burst.transmission, path, 0)
            if abs(lateness) < training + path.route.length and len(burst.samples) > 2 * training:
                return burst
        return None

    def _points(self, burst: SentBurst, sender: StationName, symbols: int) -> tuple[_Array, _Array]:
        """What the sender put on its grid, and the gains from there to its antenna.

        They hold its power control, its fraction of a sample, and its amplifier's gain for each
        symbol, which falls in a loud one.
        """
        sizes, sent, offsets = self._sizes, burst.transmission, burst.offsets._replace(delay=0)
        samples = burst.samples[PAD:-PAD][: symbols * sizes.symbol]
        points = _grid(samples, offsets, sizes)
        by_carrier = points[0] / layout_of(sender, None, sizes).training[0]
        mixed, mixer_gain = sent.sender.mixed(samples)
        drive = _windows(abs(_joined(mixed)), sizes)
        output = _windows(
            abs(_joined(sent.emitted[:, sent.margin + PAD :][:, : len(samples)])), sizes
        )
        amplifier_gain = (output * drive).sum(axis=1) / (drive**2).sum(axis=1).clip(1e-30)
        gains = mixer_gain * amplifier_gain[:, None] * by_carrier
        beyond = (0, symbols - len(points)), (0, 0)  # a window may be longer than the burst
        gains = np.pad(gains, beyond) * _corrections(offsets, symbols, sizes).conj()
        return np.pad(points / by_carrier, beyond), gains

    def _response(self, window: _Window, burst: SentBurst, path: PropagationPath) -> _Array:
        """From antenna to grid. An impulse in the middle of each FFT window crosses the very path.

        Unlike a probe on all carriers at once, it leaves out what leaks between carriers and
        between symbols, which to a receiver is noise.
        """
        sizes, sent = self._sizes, burst.transmission
        station, route = self._stations[window.listener], path.route
        size, count = sizes.fft_size, window.symbols * sizes.symbol
        lateness = [self._lateness(window, sent, path, n) - route.lead for n in (0, count)]
        lags = np.arange(
            math.floor(min(lateness)) - REACH, math.ceil(max(lateness)) + route.length + REACH
        )
        middles = sizes.prefix - sizes.early + size // 2 + sizes.symbol * np.arange(window.symbols)
        responses = np.zeros((window.symbols, len(lags)), np.complex64)
        apart = -(-len(lags) // sizes.symbol)  # symbols, so that no two responses overlap
        for first in range(apart):
            at = middles[middles < sent.size - 2 * PAD][first::apart]
            impulses, signal = np.zeros_like(sent.emitted), np.zeros((2, count + len(lags)), "f4")
            impulses[0, sent.margin + PAD + at] = 1
            probe, time = sent._replace(emitted=impulses), window.start + int(lags[0])
            path.add_to(signal, time, station.clock, station.transceiver, probe)
            responses[first::apart][: len(at)] = _joined(signal)[at[:, None] + lags - lags[0]]
        # An echo beyond the prefix fills only a part of the window with its own symbol.
        beyond = np.maximum(lags - (sizes.prefix - sizes.early), -sizes.early - lags).clip(0, size)
        turns = np.outer(lags, sizes.carrier_indices / size + window.offsets.frequency)
        gains = responses @ (_phasors(-turns) * (1 - beyond[:, None] / size).astype("f4"))
        theirs = sent.sender.phasors(sent.time + PAD - round(lateness[0] + route.lead), count)
        ours = station.transceiver.phasors(window.start, count)
        phase_noise = _windows(_joined(theirs) * _joined(ours).conj(), sizes).mean(axis=-1)
        frequency = burst.offsets.frequency - window.offsets.frequency
        common = phase_noise * _phasors(frequency * (middles - middles[0] + size // 2))
        response: _Array = gains * common[:, None]
        return response * _corrections(window.offsets, window.symbols, sizes)

    def _noise(self, window: _Window) -> tuple[_Array, _Array]:
        """Thermal noise and interference on the grid, and their variance."""
        station, sizes = self._stations[window.listener], self._sizes
        count, noises, variances = window.symbols * sizes.symbol, [], []
        for antenna, amplitude in enumerate(station.amplitudes):
            thermal, variance = station.transceiver.thermal_noise(window.start, count, antenna)
            noise = _grid(_joined(thermal), window.offsets, sizes)
            power = np.full(noise.shape, variance / CARRIER_AMPLITUDE**2, np.float32)
            others = np.zeros_like(thermal)
            for source in station.interference:
                source.add_to(others, window.start, antenna, amplitude)
            if others.any():
                back = _joined(station.transceiver.phasors(window.start, count)).conj()
                hits = _grid(_joined(others) * back, window.offsets, sizes)
                gaps = abs(sizes.carrier_indices - sizes.carrier_indices[:, None])
                near = gaps <= _HIT_BAND * sizes.fft_size
                noise, power = (
                    noise + hits,
                    power + abs(hits) ** 2 @ (near / near.sum(axis=0)).astype("f4"),
                )
            noises.append(noise)
            variances.append(power)
        return np.array(noises), np.array(variances)


def _joined(signal: Planar) -> Samples:
    joined = np.empty(signal.shape[1], np.complex64)
    joined.real, joined.imag = signal
    return joined


def _phasors(turns: _Array) -> Samples:
    phasors: Samples = np.exp(2j * np.pi * turns).astype(np.complex64)
    return phasors


def _windows(samples: _Array, sizes: Numerology) -> _Array:
    """The FFT window of each symbol."""
    return samples.reshape(-1, sizes.symbol)[:, sizes.prefix - sizes.early :][:, : sizes.fft_size]


@lru_cache(maxsize=4)  # each antenna, and its noise, asks again
def _corrections(offsets: Offsets, symbols: int, sizes: Numerology) -> Samples:
    """What a demodulator multiplies each symbol's carriers by, to undo its delay."""
    delays = offsets.delay + sizes.early + offsets.drift * sizes.symbol * np.arange(symbols)
    angles = np.outer(delays, 2 * np.pi * sizes.carrier_indices / sizes.fft_size).astype("f4")
    return np.asarray(np.cos(angles) + 1j * np.sin(angles), np.complex64)


def _grid(samples: Samples, offsets: Offsets, sizes: Numerology) -> Samples:
    """The linear part of `demodulate`, which would also estimate a DC offset and remove it."""
    windows = _windows(samples, sizes) * _phasors(-offsets.frequency * np.arange(sizes.fft_size))
    windows *= _phasors(-offsets.frequency * sizes.symbol * np.arange(len(windows)))[:, None]
    spectra = np.fft.fft(windows, norm="ortho")[:, sizes.carrier_indices.astype(int)]
    grid = spectra / CARRIER_AMPLITUDE * _corrections(offsets, len(windows), sizes)
    return np.asarray(grid, np.complex64)

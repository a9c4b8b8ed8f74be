"""What a simulation really sent, and what its air did to it: for `perfect`, and for users' code.

No station imports this. One gets the truth only if `perfect` is its estimator.
"""

import cmath
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dstc.blocks.base import NODES, STATIONS, Bits, InputError, Samples, StationName
from dstc.blocks.channel import Heard, OpenMedium
from dstc.blocks.framing import (
    ChannelEstimator,
    FrameFormat,
    Mode,
    Scaling,
    Watched,
    scaling_of,
    sent_bits,
)
from dstc.blocks.ofdm import (
    ALIGNED,
    DOWNLINK_TRAINING,
    PAD,
    Numerology,
    Offsets,
    Reception,
    without_known_image,
)
from dstc.flowgraphs.node import Node, NodeStep
from dstc.flowgraphs.relay import Relay, RelayStep
from dstc.flowgraphs.settings import Parts, Settings

_REMEMBERED_CYCLES = 3  # a read ends at most two cycles after its burst began
_LEAST_NOISE = 1e-15  # stands for none, which could not be divided by


class BurstTruth(NamedTuple):
    """A burst as one station heard it, with what was really sent and what it really met.

    On the used carriers, `grid` is the sum of each sender's `gains` times its `points`, plus noise.
    At the payload's N codewords, `y` is the sum of each sender's `true_h` times its codeword, plus
    noise. Two antennas add a leading axis to all but `points` and `bits`.

    >>> from dstc.flowgraphs import Simulation
    >>> link = Simulation("loopback", truth=True)
    >>> link.run(20)
    >>> (burst,) = link.truth("relay")
    >>> burst.gains["a"].shape, burst.bits["a"].shape, burst.true_h["b"].shape
    ((168, 52), (3888, 4), (3888,))
    """

    cycle: int  # The cycle in which the nodes sent the packets that it carries.
    mode: Mode  # The scheme and rates of that cycle.
    grid: Samples  # What the estimator got, as (symbols, bins).
    gains: dict[StationName, Samples]  # The true gains, as (symbols, used carriers).
    points: dict[StationName, Samples]  # What was sent there, with training, header and pilots.
    noise_var: NDArray[np.float32]  # The power of noise, interference and distortion there.
    # Each packet's coded and whitened bits, as (N, 2 * bits), in the order of a detector's LLRs.
    bits: dict[StationName, Bits]
    y: Samples  # The codewords as a detector gets them, (N, 2).
    h: dict[StationName, Samples]  # The estimator's gains for each sender of a packet, (N,).
    true_h: dict[StationName, Samples]  # The true gains, on the same scale.
    scale: NDArray[np.float32]  # What the receiver multiplied the grid by at each codeword, (N,).

    def error_sums(self) -> tuple[float, float]:
        """The energy of the error in `h`, and that of `true_h`, both on the grid's scale."""
        true = np.array(list(self.true_h.values())) / self.scale
        error = np.array(list(self.h.values())) / self.scale - true
        return float(np.sum(abs(error) ** 2)), float(np.sum(abs(true) ** 2))


class _Load(NamedTuple):
    """What a sent burst carries."""

    cycle: int
    mode: Mode
    packet: bytes | None
    whitening_cycle: int
    uplink: Heard | None = None  # as the relay forwards it: combined and scaled


class _Window(NamedTuple):
    """Where a grid lies on its station's clock."""

    start: int  # of the burst
    skipped: int  # symbols before the grid: the relay's own, if it forwards an uplink
    symbols: int
    offsets: Offsets
    senders: tuple[StationName, ...]


class _Estimated(NamedTuple):
    grid: Samples
    reception: Reception
    scaling: Scaling | None


class Witness:
    """Holds a simulation's `medium`, and follows its `stations`."""

    def __init__(
        self, settings: Settings, seed: int, stations: Mapping[StationName, Relay | Node]
    ) -> None:
        self._stations, link = stations, settings.link
        self._sizes, self._lead = link.numerology, link.lead_cycles
        memory = _REMEMBERED_CYCLES * link.cycle.length
        self.medium = OpenMedium(settings.air_model(), seed, self._sizes, memory, self._offsets)
        self._estimated: dict[StationName, dict[_Window, _Estimated]] = {n: {} for n in STATIONS}

    def parts_for(self, name: StationName, settings: Settings, parts: Parts) -> Parts:
        """For a station that starts: its estimator is watched, and made real if it is `perfect`."""
        if settings.link.numerology != self._sizes:
            raise InputError("the truth is known for one waveform: start a new Simulation")
        if name == "relay":
            self._lead = settings.link.lead_cycles
        part, parts = "estimator" if name == "relay" else "node_estimator", Parts(parts)
        estimator = partial(_PerfectEstimator, self, name) if part in parts.perfect else parts[part]
        parts[part] = Watched(estimator, partial(self._watch, name))
        self._estimated[name].clear()
        return parts

    def step(self, name: StationName) -> RelayStep | NodeStep:
        """Step the station, and note what the burst that it has queued carries."""
        self._estimated[name].clear()
        step, sent = self._stations[name].step(), self.medium.sent[name]
        if isinstance(step, NodeStep):
            if step.radiated and sent:
                cycle, mode, _ = step.radiated
                sent[-1].note = _Load(cycle, mode, step.sent.packet if step.sent else None, cycle)
        elif step.duty and sent:
            decision, uplink = step.uplink.decision, None
            if decision.forwarded:
                (window,) = self._estimated[name]
                uplink = _combined(self._heard(name, window), decision.forwarded.weights)
            answer = step.cycle + 1 + self._lead
            sent[-1].note = _Load(step.cycle, step.mode, decision.packet, answer, uplink)
        return step

    def bursts(self, name: StationName) -> list[BurstTruth]:
        """Those with a packet that the station has read whole in its last step."""
        found = (self._burst(name, *each) for each in self._estimated[name].items())
        return [burst for burst in found if burst is not None]

    def gains_and_noise(
        self, name: StationName, grid: Samples, senders: Sequence[StationName]
    ) -> tuple[dict[StationName, Samples], NDArray[Any]] | None:
        """Of the `grid` that the station is estimating. None while a node searches."""
        if (window := self._window(name, grid, senders)) is None:
            return None
        heard, antennas = self._heard(name, window), slice(None) if grid.ndim > 2 else 0
        gains = {sender: gain[antennas] for sender, gain in heard.gains.items()}
        return gains, _noise_var(grid, heard, self._sizes)[antennas]

    def _offsets(self, name: StationName) -> Offsets:
        station = self._stations[name]
        clock = station.tracker.clock if isinstance(station, Node) else None
        return clock.place(0)[1] if clock else ALIGNED

    def _window(
        self, name: StationName, grid: Samples, senders: Sequence[StationName]
    ) -> _Window | None:
        station, skipped = self._stations[name], 0
        if isinstance(station, Relay):
            start = self.medium.read_from(name)
            if tuple(senders) == ("b",):
                timing = station.frame.in_mode(station.scheduler.granted(station.cycle).mode).cycle
                start += timing.uplink_start("b") - timing.uplink_start("a")
        elif station.tracker.clock is None:
            return None
        else:
            start = station.tracker.start
            if "relay" not in senders:
                skipped = DOWNLINK_TRAINING + 2 * self._sizes.downlink_header_pairs
        return _Window(start, skipped, grid.shape[-2], self._offsets(name), tuple(senders))

    def _watch(
        self, name: StationName, grid: Samples, reception: Reception, scaling: Scaling | None
    ) -> None:
        if window := self._window(name, grid, tuple(reception.paths)):
            self._estimated[name][window] = _Estimated(grid, reception, scaling)

    def _heard(self, name: StationName, window: _Window) -> Heard:
        start, skipped, symbols, offsets, senders = window
        direct: Sequence[StationName] = ("relay",) if skipped else senders
        heard = self.medium.heard(name, direct, start, skipped + symbols, offsets)
        return _cascaded(heard, skipped) if skipped else heard

    def _burst(self, name: StationName, window: _Window, seen: _Estimated) -> BurstTruth | None:
        heard, length = self._heard(name, window), window.symbols * self._sizes.symbol + 2 * PAD
        loads: dict[StationName, _Load] = {
            sender: burst.note
            for sender, burst in heard.bursts.items()
            if burst.note and burst.note.packet is not None and len(burst.samples) == length
        }
        if not loads:
            return None
        grid, reception, scaling = seen
        scaling = scaling or scaling_of(reception, grid, self._sizes)
        (cycle, mode, *_), frame = next(iter(loads.values())), self._stations["relay"].frame
        bits = {
            sender: sent_bits(frame.in_mode(mode), sender, load.packet, load.whitening_cycle)
            for sender, load in loads.items()
            if load.packet is not None
        }
        antennas = slice(None) if grid.ndim > 2 else 0
        payload = slice(-len(next(iter(bits.values()))), None)
        return BurstTruth(
            cycle,
            mode,
            grid,
            {sender: gain[antennas] for sender, gain in heard.gains.items()},
            heard.points,
            _noise_var(grid, heard, self._sizes)[antennas],
            bits,
            reception.y[..., payload, :],
            {sender: reception.paths[sender].h[..., payload] for sender in bits},
            {sender: scaling.h(heard.gains[sender])[antennas, payload] for sender in bits},
            scaling.scale[antennas, payload].astype(np.float32),
        )


class _PerfectEstimator(ChannelEstimator):
    def __init__(self, witness: Witness, name: StationName, frame: FrameFormat) -> None:
        super().__init__(frame)
        self._witness, self._name = witness, name

    def estimate(self, grid: Samples, stations: Sequence[StationName] = NODES) -> Any:
        known = self._witness.gains_and_noise(self._name, grid, stations)
        return known or super().estimate(grid, stations)


def _combined(uplink: Heard, weights: Samples) -> Heard:
    """As on the relay's transmitted grid. `weights` is (antennas, symbols)."""

    def summed(values: NDArray[Any], factors: NDArray[Any] = weights) -> NDArray[Any]:
        total: NDArray[Any] = (values * factors[..., None]).sum(axis=0, keepdims=True)
        return total

    return uplink._replace(
        gains={node: summed(gain) for node, gain in uplink.gains.items()},
        noise=summed(uplink.noise),
        noise_var=summed(uplink.noise_var, abs(weights) ** 2),
    )


def _cascaded(downlink: Heard, skipped: int) -> Heard:
    """The uplink that `downlink` forwards after its first `skipped` symbols, through both hops."""
    gain, noise, noise_var = (
        each[:, skipped:] for each in (downlink.gains["relay"], downlink.noise, downlink.noise_var)
    )
    load = downlink.bursts["relay"].note if downlink.bursts else None
    if not (load and (uplink := load.uplink) and uplink.noise.shape == noise.shape):
        silence: dict[StationName, Any] = dict.fromkeys(NODES, 0 * gain)
        return Heard({}, silence, dict.fromkeys(silence, 0 * gain[0]), noise, noise_var)
    return Heard(
        uplink.bursts,
        {node: gain * first for node, first in uplink.gains.items()},
        uplink.points,
        gain * uplink.noise + noise,
        abs(gain) ** 2 * uplink.noise_var + noise_var,
    )


def _noise_var(grid: Samples, heard: Heard, sizes: Numerology) -> NDArray[Any]:
    """That of the noise, plus each carrier's mean power of all else that the gains leave over.

    That includes what the gains change within a pair, since a detector has one gain for both.
    """
    used = grid.reshape(-1, *grid.shape[-2:])[..., : sizes.used_carriers]
    odd, gains = used.shape[1] % 2, np.array(list(heard.gains.values()))
    first, second = gains[:, :, odd::2], gains[:, :, odd + 1 :: 2]
    turn = cmath.rect(1, np.angle(np.sum(second * first.conj())))  # which the receiver takes out
    first[:] = (first + second / turn) / 2
    second[:] = first * turn
    signal = (gains * np.array(list(heard.points.values()))[:, None]).sum(axis=0)
    noise_var = heard.noise_var + _LEAST_NOISE
    weights = 1 / noise_var.mean(axis=-1, keepdims=True)  # so that hits do not count

    def total(values: Samples) -> NDArray[Any]:
        powers = weights * abs(values - signal - heard.noise) ** 2
        summed: NDArray[Any] = noise_var + (powers.sum(axis=1) / weights.sum(axis=1))[:, None]
        return summed

    if len(heard.gains) == 1:  # the receiver cancels a lone sender's image
        used = without_known_image(used, *next(iter(heard.gains.items())), total(used), sizes)
    return total(used)

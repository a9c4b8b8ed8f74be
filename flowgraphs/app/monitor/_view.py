"""The pictures of one burst, made from what a station's receiver has already worked out."""

from collections import Counter, deque
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dstc.blocks.base import NODES, Llrs, NodeName, Samples
from dstc.blocks.framing import Mode
from dstc.blocks.mapping import Constellation
from dstc.blocks.ofdm import ChannelEstimate
from dstc.blocks.spacetime import ALONE
from dstc.flowgraphs.app.monitor._compose import Document, describe_code, pairs
from dstc.flowgraphs.app.monitor._messages import (
    LARGEST_NUMBER,
    MOST_POINTS,
    MOST_RATIOS,
    SPECTRUM_BINS,
)
from dstc.flowgraphs.node import NodeStep
from dstc.flowgraphs.relay import RelayStep
from dstc.flowgraphs.scoring import describe_mode
from dstc.flowgraphs.settings import LinkSettings

_RATIO_SPREAD = 0.05  # points whose own ratio is further off would smear the clusters
_FEWEST_POINTS = 500
_SPECTRUM_SAMPLES = 32 * SPECTRUM_BINS
_WEAKER = 0.1  # the first antenna is shown unless it has less than this of the other's power
_FLOOR = 1e-15  # of a power, so that silence has a logarithm


class _Burst(NamedTuple):
    cycle: int
    samples: Samples
    responses: dict[NodeName, Samples]
    y: Samples | None  # the payload's (N, 2) points
    gains: list[Samples]  # (N,) for each transmitter in `y`, A's first
    llrs: Llrs | None = None
    mode: Mode | None = None
    senders: tuple[NodeName, ...] = ()  # of an uplink's `gains`

    @property
    def interest(self) -> tuple[int, int]:
        return len(self.gains), len(self.responses)

    def antennas(self) -> list["_Burst"]:
        """The burst as each antenna heard it."""
        if self.samples.ndim == 1:
            return [self]
        return [
            self._replace(
                samples=samples,
                responses={node: response[index] for node, response in self.responses.items()},
                y=None if self.y is None else self.y[index],
                gains=[gain[index] for gain in self.gains],
            )
            for index, samples in enumerate(self.samples)
        ]


class Viewer:
    """Holds the latest burst, and draws it on request. Taking note of a step is nearly free.

    A burst gives way to one with fewer transmitters only after `patience_cycles`.
    """

    def __init__(self, link: LinkSettings, patience_cycles: float) -> None:
        self._link, self._frame, self._patience = link, link.frame_format(), patience_cycles
        self._burst: _Burst | None = None
        self._ratios: deque[complex] = deque(maxlen=MOST_RATIOS)
        self._alone: dict[NodeName, tuple[str, Samples]] = {}  # the last modulation and gains
        self._scheme_cycles: Counter[str] = Counter()

    def note_uplink(self, step: RelayStep) -> None:
        paths, arrivals, decision = step.uplink.paths, step.uplink.arrivals, step.uplink.decision
        y, gains = arrivals[0].y if arrivals else None, [arrival.h for arrival in arrivals]
        mode, senders = step.mode, tuple(arrival.node for arrival in arrivals)
        only_signs = mode.apart and len(arrivals) > 1
        llrs = None if only_signs else decision.llrs
        responses = {node: path.response for node, path in paths.items()}
        if mode.senders:
            self._scheme_cycles[describe_mode(mode, self._link)["scheme"]] += 1
        if not (_is_joint(mode) or mode.forwards):
            for node, gain in zip(senders, gains, strict=True):
                self._alone[node] = mode.rate_of(node).modulation, gain
        samples = step.capture.samples
        self._note(_Burst(step.cycle, samples, responses, y, gains, llrs, mode, senders))

    def note_downlink(self, node: NodeName, step: NodeStep) -> None:
        if (downlink := step.downlink) is None:
            self._note(_Burst(0, step.capture.samples, {}, None, []))
            return
        samples = step.capture.samples[step.start - step.capture.time :]
        burst = _Burst(downlink.header.cycle, samples, {node: downlink.path.response}, None, [])
        if downlink.header.combined:
            burst = burst._replace(y=downlink.y, gains=[downlink.h], mode=downlink.mode)
        for peer in downlink.cascades.keys() - {node}:
            self._alone[peer] = downlink.mode.rate_of(peer).modulation, downlink.h
        self._note(burst)

    def view(self) -> Document | None:
        if self._burst is None:
            return None
        with np.errstate(all="ignore"):  # what is not finite is left out
            antennas = self._burst.antennas()
            index = _shown_antenna(self._burst.responses)
            burst, ratio = antennas[index], _ratio(self._burst.responses)
            mode = burst.mode if burst.mode and burst.mode.senders else None
            levels = [_levels(antenna) for antenna in antennas]
            return {
                "cycle": burst.cycle,
                "constellation": pairs(_constellation(burst, ratio), decimals=3),
                "ratio": None if ratio is None else pairs(ratio, decimals=4),
                "ratios": pairs(list(self._ratios), decimals=4),
                **levels[index],
                "bit_error_estimate": None if burst.llrs is None else _error_rate(burst.llrs),
                "code": self._code(mode) if mode and _is_joint(mode) else None,
                "mode": mode and describe_mode(mode, self._link),
                "senders": "".join(burst.senders[: 1 if mode and mode.apart else None]),
                "signals": {node: _signal(*last, index) for node, last in self._alone.items()},
                "schemes": dict(self._scheme_cycles),
                "antenna": index + 1,
                "antennas": levels if len(levels) > 1 else [],
            }

    def _code(self, mode: Mode) -> Document | None:
        """None stands for the code of the settings."""
        code = self._frame.code_of(mode)
        return None if code is self._frame.code else describe_code(self._link, code)

    def _note(self, burst: _Burst) -> None:
        held = self._burst
        if held and burst.interest < held.interest and burst.cycle - held.cycle <= self._patience:
            return
        # The radio reuses its buffer.
        self._burst = burst._replace(samples=burst.samples[..., :_SPECTRUM_SAMPLES].copy())
        if (ratio := _ratio(burst.responses)) is not None:
            self._ratios.append(ratio)


def path_figures(path: ChannelEstimate | None, sample_rate: float) -> Document:
    return {
        "snr_db": path and path.snr_db,
        "timing_error_samples": path and path.delay,
        "frequency_error_hz": path and path.frequency * sample_rate,
    }


def _is_joint(mode: Mode) -> bool:
    return len(mode.senders) > 1 and mode.scheme not in ALONE


def _signal(modulation: str, gains: Samples, antenna: int) -> Document:
    gain = np.median(np.abs(gains[antenna] if gains.ndim > 1 else gains))
    distance = float(np.nan_to_num(gain * _least_distance(modulation)))
    return {"modulation": modulation, "distance": round(min(distance, LARGEST_NUMBER), 3)}


@cache
def _least_distance(modulation: str) -> float:
    points = Constellation.named(modulation).points
    return float(np.abs(points[1:] - points[0]).min())  # the same from every point


def _shown_antenna(responses: dict[NodeName, Samples]) -> int:
    if not responses or next(iter(responses.values())).ndim == 1:
        return 0
    first, second = np.sum(np.abs(list(responses.values())) ** 2, axis=(0, 2))
    return int(first < _WEAKER * second)


def _ratio(responses: dict[NodeName, Samples]) -> complex | None:
    """h_B/h_A at the middle of the band and of the burst."""
    if len(responses) < len(NODES):
        return None
    carriers = responses["a"].shape[-1]  # next to DC, a timing error turns the ratio least
    place = _shown_antenna(responses) * carriers + carriers // 2
    h_a, h_b = (complex(responses[node].flat[place]) for node in NODES)
    return h_b / h_a if abs(h_b) < LARGEST_NUMBER * abs(h_a) else None


def _constellation(burst: _Burst, ratio: complex | None) -> Samples:
    """The first phase over the first transmitter's gain, where h_B/h_A is nearest to `ratio`."""
    if burst.y is None:
        return np.zeros(0, np.complex64)
    points = burst.y[:, 0] / burst.gains[0]
    if ratio is not None and len(burst.gains) > 1 and not (burst.mode and burst.mode.apart):
        offsets = np.abs(burst.gains[1] / burst.gains[0] - ratio)
        count = max(_FEWEST_POINTS, int(np.count_nonzero(offsets < _RATIO_SPREAD)))
        points = points[np.argsort(offsets)[:count]]
    shown: Samples = points[np.abs(points) < LARGEST_NUMBER / 2][:MOST_POINTS]
    return shown


def _levels(burst: _Burst) -> Document:
    heard = {node: _decibels(abs(response) ** 2) for node, response in burst.responses.items()}
    spectrum = _decibels(_spectrum(burst.samples))
    return {"spectrum_db": spectrum, "response_db": dict.fromkeys(NODES) | heard}


def _spectrum(samples: Samples) -> NDArray[np.floating]:
    """Welch's estimate from -fs/2 up. White noise of full-scale power gives 1 in every bin."""
    window = np.hanning(SPECTRUM_BINS)
    rows = samples[: len(samples) // SPECTRUM_BINS * SPECTRUM_BINS].reshape(-1, SPECTRUM_BINS)
    power = (np.abs(np.fft.fft(rows * window)) ** 2).sum(axis=0)
    return np.fft.fftshift(power / (max(1, len(rows)) * (window @ window)))


def _decibels(power: NDArray[np.floating]) -> list[float]:
    finite = np.nan_to_num(power.astype(np.float64), posinf=0)
    levels: list[float] = (10 * np.log10(finite + _FLOOR)).round(1).tolist()
    return levels


def _error_rate(llrs: Llrs) -> float:
    """The mean chance that a hard decision is wrong: 1 / (1 + e^|LLR|)."""
    return float(np.mean(1 / (1 + np.exp(np.abs(llrs), dtype=np.float64))))

"""One burst, put through one test for each cause."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dstc.blocks.base import NODES, Samples, StationName
from dstc.blocks.diagnosis._changes import phase_steps, reshaping, training_gains
from dstc.blocks.diagnosis._clipping import distortion, overload, roughness
from dstc.blocks.ofdm import (
    DOWNLINK_TRAINING,
    UPLINK_TRAINING,
    Numerology,
    Offsets,
    ReceiverImage,
    demodulate,
    estimate_with_scale,
)

_THERE = 0.25  # the least SNR of a sender that is tested: pilots show an absent one at 0.03
# The error that phase noise leaves, over the variance of its steps: 0.2 between the carriers, 0.25
# within a pair, and the rest for what an estimator misses between pairs.
_PHASE_ERROR = 0.75
# Movement is believed if it reshapes the gains by this many times the noise, or by this share.
_RESHAPED_NOISE, _RESHAPED_SIGNAL = 10.0, 0.4
_ROUGH = 0.1  # of the signal: only echoes and clipping make the training's gains so rough
_SLIGHT = 0.02  # a share that is not worth a second test
_HIT = 4.0  # times the steady noise and clipping
_FAINTEST_HIT = 1e-3  # of the signal: its own small faults come and go as well


class Evidence(NamedTuple):
    """What one test found."""

    share: float = 0.0  # of the steady noise. It is a measurement, and may be under 0 or over 1.
    figure: float = 0.0  # in the unit that `Verdict` gives
    sender: StationName | None = None  # the one that it was mostly found on


class Finding(NamedTuple):
    """One burst. Its steady noise is all that the estimator leaves unexplained between hits."""

    snr_db: float  # of all senders together, over the steady noise
    noise_db: float  # the steady noise, on the receiver's own scale
    floor: float  # the noise in the empty bins, over the steady noise
    hit_db: float  # what hits add to the noise, as a mean of decibels over time and carriers
    hit_share: float  # of time and carriers
    evidence: Mapping[str, Evidence]  # by cause
    forwarded: bool = False  # whether its noise includes the uplink's, which no empty bin shows

    @property
    def harm_db(self) -> float:
        """Roughly what its worst cause costs."""
        share = max(each.share for each in self.evidence.values())
        return max(self.hit_db, 10 * math.log10(1 + 2 * share))


class Examiner:
    """Examines the bursts of one receiver, with a demodulator and an estimator of its own.

    So it needs no header and no packet, and says the same whichever estimator the link uses.
    """

    def __init__(self, numerology: Numerology) -> None:
        self._sizes, self._image = numerology, ReceiverImage()

    def examine(
        self,
        samples: Samples,
        senders: tuple[StationName, ...],
        offsets: Offsets,
        *,
        forwarded: bool = False,
    ) -> Finding | None:
        """The burst that fills `samples`, at the louder antenna. None if samples were lost.

        A `forwarded` burst is the relay's header and then both nodes' signals.
        """
        sizes, samples = self._sizes, np.ascontiguousarray(np.atleast_2d(samples), np.complex64)
        powers = [float(np.vdot(each, each).real) for each in samples]
        if not (0 < sum(powers) < math.inf):
            return None
        antenna = int(np.argmax(powers))
        grid = demodulate(samples, offsets, self._image, sizes)[antenna]
        own = grid[: DOWNLINK_TRAINING + 2 * sizes.downlink_header_pairs] if forwarded else grid
        heard = _Heard(own, senders, sizes)
        payload = _Heard(grid[len(own) :], NODES, sizes) if forwarded else heard
        snr = sum(payload.snrs.values())
        clipped, error = overload(samples[antenna], sizes.symbol)
        # These are tests of the last hop, so they are scaled to the payload's noise.
        to_payload = snr / sum(heard.snrs.values())
        distorted = heard.distortion(to_payload)
        clipping = error * snr + max(0.0, distorted.share)
        evidence = {
            "overload": Evidence(error * snr, clipped),
            "distortion": distorted,
            "phase_noise": payload.phase_noise(),
            "echoes": heard.echoes(to_payload, clipping / to_payload),
            "movement": payload.movement(),
        }
        if forwarded:
            evidence = {cause: each._replace(sender="relay") for cause, each in evidence.items()}
        return Finding(
            10 * math.log10(snr),
            10 * math.log10(payload.noise),
            _floor(grid[:, sizes.used_carriers : -1]) / payload.noise,
            *payload.hits(max(_HIT, _HIT * clipping, _FAINTEST_HIT * snr)),
            evidence,
            forwarded,
        )


class _Heard:
    """A grid with the estimates of its `senders`."""

    def __init__(self, grid: Samples, senders: tuple[StationName, ...], sizes: Numerology) -> None:
        self._grid, self._sizes = grid, sizes
        self._reception, scales = estimate_with_scale(grid, senders, sizes)
        self._scale: NDArray[np.float32] = scales[0]
        paths = self._reception.paths
        self.noise = float(self._scale.max()) ** -2
        self.snrs = {name: 10 ** (path.snr_db / 10) for name, path in paths.items()}
        self._steps = phase_steps(grid, self._reception, self._scale, sizes)
        self._there = {name: path for name, path in paths.items() if self.snrs[name] > _THERE}
        self._gains = {name: training_gains(grid, name, sizes) for name in self._there}

    def distortion(self, scaling: float) -> Evidence:
        shares = {
            name: distortion(gains, name, self._sizes) / self.noise
            for name, gains in self._gains.items()
        }
        figures = {name: share / self.snrs[name] for name, share in shares.items()}
        return _summed(shares, figures, scaling)

    def phase_noise(self) -> Evidence:
        # A random walk's means over two successive windows differ as over this many samples.
        samples = self._sizes.symbol - self._sizes.fft_size / 3
        return _summed(
            {name: _PHASE_ERROR * self._steps[name] * self.snrs[name] for name in self._there},
            {name: self._steps[name] / samples / (2 * math.pi) for name in self._there},
        )

    def echoes(self, scaling: float, clipping: float) -> Evidence:
        """The estimator's account, unless they are so long that it takes them for noise."""
        shares = {name: path.echo_share for name, path in self._there.items()}
        is_hit = self.noise * _HIT * float(self._scale[: UPLINK_TRAINING // 2].min()) ** 2 < 1
        for name, gains in () if is_hit else self._gains.items():
            rough = roughness(gains, self.noise, self._sizes) / self.noise - 2 * clipping
            if rough > _ROUGH * self.snrs[name]:
                shares[name] = max(shares[name], min(1.0, rough))
        return _summed(shares, {name: self._there[name].echo_span for name in shares}, scaling)

    def movement(self) -> Evidence:
        """The estimator's account, but it may take a wandering phase for a Doppler spread."""
        shares = {name: path.movement_share for name, path in self._there.items()}
        for name in (name for name, share in shares.items() if share > _SLIGHT):
            believed = min(_RESHAPED_SIGNAL, _RESHAPED_NOISE / self.snrs[name])
            # Phase noise leaks between carriers and between senders, which also changes the gains.
            change = reshaping(self._grid, name, self._sizes) - 2 * max(0.0, self._steps[name])
            shares[name] *= min(1.0, max(0.0, change) / believed) ** 2
        return _summed(shares, {name: self._there[name].doppler for name in shares})

    def hits(self, least: float) -> tuple[float, float]:
        """The mean loss in dB where the noise is `least` times the steady, and how often it is."""
        ratios: NDArray[np.float32] = 1 / (self.noise * self._scale**2)
        hit = ratios[ratios > least]
        return 10 * float(np.log10(hit).sum()) / ratios.size, hit.size / ratios.size


def _summed(
    shares: dict[StationName, float], figures: dict[StationName, float], scaling: float = 1.0
) -> Evidence:
    if not shares:
        return Evidence()
    worst = max(shares, key=shares.__getitem__)
    return Evidence(scaling * sum(shares.values()), figures[worst], worst)


def _floor(empty_bins: Samples) -> float:
    """Their usual power, under a Hann window, which keeps out what echoes and movement leak."""
    windowed = 2 * empty_bins[:, 1:-1] - empty_bins[:, :-2] - empty_bins[:, 2:]
    parts = windowed.view(np.float32)
    powers = np.sort(np.einsum("ij,ij->i", parts, parts)) / (6 * windowed.shape[1])
    return float(powers[len(powers) // 2])

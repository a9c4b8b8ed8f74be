"""Packets through known gains and white noise, and the level at which half of them are decoded."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from dstc.blocks.base import NODES, NodeName, Samples
from dstc.blocks.channel._standards import STANDARDS
from dstc.blocks.fec import random_packet
from dstc.blocks.framing import Arrival, FrameFormat, Rate
from dstc.blocks.framing._format import _named_code
from dstc.blocks.link._adaptation import quality_db, shared_qualities_db
from dstc.blocks.ofdm import SHORT
from dstc.blocks.spacetime import TunedDetector

_CYCLE_SYMBOLS, _SAMPLE_RATE, _RICIAN_K = 648, 5e6, 10  # as on `fastest`
_COARSE_DB, _FINE_DB = 0.8, 0.2  # a staircase's steps, before and after its first turn


class Link(NamedTuple):
    """Who sends what, and through which channel."""

    rate: Rate
    channel: str  # "cables", "rician" or "etu"
    senders: tuple[NodeName, ...] = NODES
    antennas: int = 1
    scheme: str = "searched"
    weaker_db: float = 0  # of B's path, on average
    fades: int = 1  # a burst meets the worst of this many
    detector: type = TunedDetector

    @property
    def frame(self) -> FrameFormat:
        return _frame(self.scheme if len(self.senders) > 1 else "routing", self.rate)

    def _gains(self, rng: np.random.Generator, level_db: float) -> Samples:
        drawn = (self._fade(rng) * 10 ** (level_db / 20) for _ in range(self.fades))
        worst = min(drawn, key=quality)
        gain_db = brentq(lambda db: quality(worst * 10 ** (db / 20)) - level_db, -40, 80)
        return (worst * 10 ** (gain_db / 20)).astype(np.complex64)

    def _fade(self, rng: np.random.Generator) -> Samples:
        shape = (len(self.senders), self.antennas)
        if self.channel == "etu":
            rays = STANDARDS["etu"]
            turns = np.outer(rays.delays, np.arange(SHORT.data_carriers)) / SHORT.fft_size
            fades = _gaussian(rng, *shape, len(turns)) * 10 ** (np.array(rays.powers_db) / 20)
            drawn = fades @ np.exp(-2j * np.pi * turns * _SAMPLE_RATE * 1e-9)
        else:
            flat = np.exp(2j * np.pi * rng.random(shape))
            if self.channel == "rician":
                flat += _gaussian(rng, *shape) / _RICIAN_K**0.5
            drawn = np.repeat(flat[..., None], SHORT.data_carriers, axis=-1)
        drawn[1:] *= 10 ** (-self.weaker_db / 20)
        return drawn if self.antennas > 1 else drawn[:, 0]

    def arrivals(self, rng: np.random.Generator, level_db: float) -> list[Arrival]:
        """Random packets as the relay hears them, in a new fade of the `quality` `level_db`."""
        frame, paths = self.frame, dict(zip(self.senders, self._gains(rng, level_db), strict=True))
        paths = {node: np.tile(h, frame.pairs) for node, h in paths.items()}
        y = _gaussian(rng, *paths["a"].shape, 2)
        for node, h in paths.items():
            packet = random_packet(rng, frame.packet_bytes, node)
            y += h[..., None] * frame.codewords(node, packet, 0)
        return [
            Arrival(node, y, h, float(10 * np.log10(np.mean(abs(h) ** 2))), 0)
            for node, h in paths.items()
        ]


def quality(gains: Samples) -> float:
    """In dB, of a lone sender, or of the weaker of two."""
    return min(shared_qualities_db(*gains)) if len(gains) > 1 else quality_db(gains[0])


def staircase(succeeds: Callable[[float], bool], level_db: float, trials: int) -> float:
    """The level at which half succeed, starting from `level_db`.

    It steps down after a success and up after a failure, and averages `trials` from its first turn.
    """
    first = succeeded = succeeds(level_db)
    while succeeded == first:
        level_db += -_COARSE_DB if first else _COARSE_DB
        succeeded = succeeds(level_db)
    levels = [level_db + (_COARSE_DB if first else -_COARSE_DB) / 2]
    for _ in range(trials):
        levels.append(levels[-1] + (-_FINE_DB if succeeds(levels[-1]) else _FINE_DB))
    return float(np.mean(levels[1:]))


@cache
def _frame(scheme: str, rate: Rate) -> FrameFormat:
    code = _named_code(scheme, rate.modulation)
    return FrameFormat(code, rate.fec, cycle_symbols=_CYCLE_SYMBOLS)


def _gaussian(rng: np.random.Generator, *shape: int) -> Samples:
    parts = rng.standard_normal((*shape, 2), np.float32) * np.float32(0.5**0.5)
    return parts.view(np.complex64)[..., 0]

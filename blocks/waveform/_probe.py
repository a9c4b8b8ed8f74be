"""The short burst from which the relay measures a new node's round trip."""

from functools import cache

import numpy as np
import scipy.fft

from dstc.blocks._sequences import known_points
from dstc.blocks._types import NodeName, Samples
from dstc.blocks.waveform._numerology import PAD, PROBE, SYMBOL, USED_CARRIERS
from dstc.blocks.waveform._ofdm import modulate

# The share of the received energy that must match. Noise passes with probability 0.84**159, or
# 1e-12, at each position; a probe on a flat channel passes from about -6 dB.
_THRESHOLD = 0.16


@cache
def probe_grid(node: NodeName) -> Samples:
    return known_points(f"probe {node}", PROBE // SYMBOL, USED_CARRIERS)


@cache
def _probe_samples(node: NodeName) -> Samples:
    probe = modulate(probe_grid(node))[PAD:-PAD]
    return probe / np.float32(np.linalg.norm(probe))


def find_probe(samples: Samples, node: NodeName) -> int | None:
    """Where `node`'s probe starts in `samples`, if it is there."""
    if not np.isfinite(samples).all():
        return None
    samples = samples - samples.mean()
    size = scipy.fft.next_fast_len(len(samples))
    spectrum = scipy.fft.fft(samples, size) * scipy.fft.fft(_probe_samples(node), size).conj()
    matched = abs(scipy.fft.ifft(spectrum)[: len(samples) - PROBE + 1]) ** 2
    start = int(matched.argmax())
    heard = samples[start : start + PROBE]
    return start if matched[start] > _THRESHOLD * np.vdot(heard, heard).real > 0 else None

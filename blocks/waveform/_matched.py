"""Finding a node by matched filter: its ranging probe, or the training of its uplink."""

from functools import cache

import numpy as np
import scipy.fft

from dstc.blocks._sequences import known_points
from dstc.blocks._types import NodeName, Samples
from dstc.blocks.waveform._layout import layout_of
from dstc.blocks.waveform._numerology import PAD, PROBE, SYMBOL, USED_CARRIERS
from dstc.blocks.waveform._ofdm import modulate

# The match must hold this many samples' worth of the received energy. Noise passes with
# probability under 1e-11 at each position; a probe on a flat channel passes from about -6 dB.
_THRESHOLD = 26


@cache
def probe_grid(node: NodeName) -> Samples:
    """The short burst from which the relay measures a new node's round trip."""
    return known_points(f"probe {node}", PROBE // SYMBOL, USED_CARRIERS)


def find_probe(samples: Samples, node: NodeName) -> int | None:
    """Where `node`'s probe starts in `samples`, if it is there."""
    return _find(samples, probe_grid(node))


def find_uplink(samples: Samples, node: NodeName) -> int | None:
    """Where an uplink of `node` starts in `samples`, if one is there within about 3 kHz."""
    return _find(samples, layout_of(node).training)


def _find(samples: Samples, grid: Samples) -> int | None:
    if not np.isfinite(samples).all():
        return None
    known = modulate(grid)[PAD:-PAD]
    samples = samples - samples.mean()
    size = scipy.fft.next_fast_len(len(samples))
    spectrum = scipy.fft.fft(samples, size) * scipy.fft.fft(known, size).conj()
    matched = abs(scipy.fft.ifft(spectrum)[: len(samples) - len(known) + 1])
    start = int(matched.argmax())
    heard = samples[start : start + len(known)]
    perfect = float(np.vdot(heard, heard).real) * float(np.vdot(known, known).real)
    return start if float(matched[start]) ** 2 > perfect * _THRESHOLD / len(known) > 0 else None

"""A node's uplink header: one of 17 sequences, orthogonal to all of the other node's."""

from typing import NamedTuple

import numpy as np

from dstc.blocks.base import NodeName, Samples, known_points
from dstc.blocks.fec import WHITENING_PHASES
from dstc.blocks.ofdm import layout_of

_IDLE = WHITENING_PHASES
# Of the header over the noise: -6 dB on each carrier. A weaker node can be neither decoded nor
# much in the other's way.
_LEAST_ENERGY = 24.0


class UplinkHeader(NamedTuple):
    whitening_phase: int | None  # None: the burst holds no packet


class UplinkHeaderCode:
    def __init__(self, node: NodeName) -> None:
        layout = layout_of(node)
        words = known_points(f"uplink header {node}", _IDLE + 1, layout.header_codewords)
        self._points: Samples = words[:, :, None] * layout.pair_signs
        self._matched = self._points.conj().reshape(_IDLE + 1, -1)

    def encode(self, cycle: int, has_packet: bool) -> Samples:
        """The header's (48, 2) points."""
        points: Samples = self._points[cycle % WHITENING_PHASES if has_packet else _IDLE]
        return points

    def decode(self, y: Samples, h: Samples) -> UplinkHeader | None:
        """The header in `y`, whose noise has unit variance, or None if the node is not heard."""
        energy = 2 * float(np.vdot(h, h).real)
        if energy < _LEAST_ENERGY:
            return None
        scores = (self._matched @ (y * h.conj()[:, None]).ravel()).real
        best = int(scores.argmax())
        if not scores[best] > energy / 2:
            return None
        return UplinkHeader(None if best == _IDLE else best)

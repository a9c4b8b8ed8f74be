"""A burst's training and pilots as a grid, and what they show to one who has the gains."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from dstc.blocks.base import Samples, StationName
from dstc.blocks.ofdm._layout import layout_of
from dstc.blocks.ofdm._numerology import Numerology
from dstc.blocks.ofdm._pilots import pilots_of
from dstc.blocks.ofdm._sender_image import without_image


def known_grid(station: StationName, symbols: int, numerology: Numerology) -> Samples:
    """The training and pilots of a burst of that many `symbols`, with zeros in place of data."""
    pairs = (symbols - len(layout_of(station).training)) // 2
    return layout_of(station, pairs, numerology).grid(np.zeros((0, 2), np.complex64), None)


def without_known_image(
    heard: Samples,
    station: StationName,
    gains: Samples,
    noise_var: NDArray[Any],
    numerology: Numerology,
) -> Samples:
    """`heard` less the IQ image of a lone sender. All are (antennas, symbols, used carriers)."""
    symbols = heard.shape[1]
    pilots, odd = pilots_of((station,), symbols, numerology), symbols % 2
    at = slice(None), odd + 2 * pilots.places[:, 0].astype(np.intp), pilots.places[:, 1]
    residue = (heard[at] - gains[at] * pilots.sent[0, :, 0]).repeat(2, axis=1)
    cleaned, _ = without_image(
        np.ascontiguousarray(heard[:, odd:], np.complex64),
        np.ascontiguousarray(residue, np.complex64),
        np.ascontiguousarray(1 / noise_var[at], np.float32),
        pilots.places,
        np.array(gains[:, None, odd::2], np.complex64, order="C"),
    )
    return np.concatenate([heard[:, :odd], cleaned], axis=1)

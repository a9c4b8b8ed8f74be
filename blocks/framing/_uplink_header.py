"""A node's uplink header: known sequences, orthogonal to all of the other node's."""

import math
import zlib
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dstc.blocks.base import NodeName, Samples, kernel, known_points
from dstc.blocks.fec import WHITENING_PHASES
from dstc.blocks.framing._mode import (
    MODE_WIDTHS,
    Mode,
    join_fields,
    mode_fields,
    mode_from_fields,
    split_fields,
)
from dstc.blocks.ofdm import DATA_CARRIERS, layout_of

_IDLE = WHITENING_PHASES
# Of the header over the noise, for each codeword: -6 dB on each carrier. A weaker node can be
# neither decoded nor much in the other's way.
_LEAST_ENERGY = 0.5
_HEAD_START = 2.0  # of the likely letter: half the log of its odds against each other one
_WIDTHS = (5, *MODE_WIDTHS, 6, 2, 1, 7)  # bits: whitening phase, mode and report
_CHECK_BITS, _LETTERS, _LETTER_BITS = 10, 8, 7
_LOWEST_DB, _STEP_DB = -6.0, 0.75  # of a reported quality; code 0 is none
_LUCKIEST = 2.6  # standard deviations: the best of 128 matches with noise
_OUTCOMES = (None, False, True, None)


class Report(NamedTuple):
    """What a node tells the relay, chiefly of the downlink that it has just read or missed."""

    quality_db: float | None = None  # the SNR of a flat channel of the same capacity
    decoded: bool | None = None  # None if that downlink held nothing for it
    saturated: bool = False  # whether it has more to send than its packets take
    lead: int = 1  # cycles from that downlink to this uplink


class UplinkHeader(NamedTuple):
    whitening_phase: int | None  # None: the burst holds no packet
    mode: Mode | None = None  # these two from version 2 on, unless they were damaged
    report: Report | None = None


class UplinkHeaderCode:
    """Letters that each choose one sequence, dealt over the codewords in turn.

    Version 1 is one letter of 17 on one pair of symbols, and version 2 eight of 128 on two.
    """

    def __init__(self, node: NodeName, version: int = 1) -> None:
        self.codewords = version * DATA_CARRIERS
        self._version, self._signs = version, layout_of(node).pair_signs
        shape = (
            (_IDLE + 1, self.codewords)
            if version == 1
            else (1 << _LETTER_BITS, self.codewords // _LETTERS)
        )
        sequences = known_points(f"uplink header {node}", *shape)
        self._points, self._matched = sequences[..., None] * self._signs, sequences.conj()

    def encode(self, header: UplinkHeader) -> Samples:
        """The header's (codewords, 2) points."""
        phase = _IDLE if header.whitening_phase is None else header.whitening_phase
        if self._version == 1:
            points: Samples = self._points[phase]
            return points
        return self._points.take(_spell(phase, header), axis=0).swapaxes(0, 1).reshape(-1, 2)

    def decode(
        self,
        y: Samples,
        h: Samples,
        cycle: int = 0,
        likely: UplinkHeader | None = None,
        hit_below: float = math.inf,
    ) -> UplinkHeader | None:
        """The header in `y`, whose noise has unit variance, or None if the node is not heard.

        One that is heard but fails its check is taken to be that of a packet of `cycle`. With
        `likely` the node is known to be there: if interference has left a mean SNR of less than
        `hit_below`, that header stands unless `y` shows another.
        """
        y = np.ascontiguousarray(y, np.complex64).reshape(-1, self.codewords, 2)
        h = np.ascontiguousarray(h, np.complex64).reshape(-1, self.codewords)
        favoured = -1
        if likely is not None and self._version == 1:
            favoured = _IDLE if likely.whitening_phase is None else likely.whitening_phase
        hit = 2 * self.codewords * hit_below
        letters, score, energy = _best_letters(y, h, self._signs, self._matched, favoured, hit)
        margin, likely = score - energy / 2, likely if energy < hit else None
        if likely is None and not (energy >= _LEAST_ENERGY * self.codewords and margin > 0):
            return None
        if self._version == 1:
            return UplinkHeader(None if (letter := letters.item()) == _IDLE else letter)
        by_chance = _LUCKIEST * (_LETTERS * energy / 2) ** 0.5
        assumed = UplinkHeader(cycle % WHITENING_PHASES) if margin > by_chance else None
        return _read(letters.tolist()) or likely or assumed


@kernel
def _best_letters(
    y: Samples, h: Samples, signs: NDArray[np.float32], matched: Samples, favoured: int, hit: float
) -> tuple[NDArray[np.uint8], float, float]:
    """The letters whose sequences match best, the sum of those matches, and the energy due."""
    choices, length = matched.shape
    despread = np.empty(length, np.complex64)
    letters, total, energy = np.empty(h.shape[1] // length, np.uint8), 0.0, 0.0
    for place in range(len(letters)):
        for n in range(length):
            despread[n], codeword = 0, n * len(letters) + place
            for antenna in range(len(h)):
                both, gain = y[antenna, codeword], h[antenna, codeword]
                despread[n] += (both[0] * signs[0] + both[1] * signs[1]) * gain.conjugate()
                energy += 2 * (gain * gain.conjugate()).real
        best, letters[place] = -np.inf, 0
        for letter in range(choices):
            score = np.float32(_HEAD_START if letter == favoured and energy < hit else 0)
            for n in range(length):
                score += (matched[letter, n] * despread[n]).real
            if score > best:
                best, letters[place] = float(score), letter
        total += best
    return letters, total, energy


def _check(word: int) -> int:
    return zlib.crc32(word.to_bytes(6, "big")) % (1 << _CHECK_BITS)


def _spell(phase: int, header: UplinkHeader) -> list[int]:
    assert header.mode is not None
    quality_db, decoded, saturated, lead = header.report or Report()
    steps = (
        0 if quality_db is None else min(max(round((quality_db - _LOWEST_DB) / _STEP_DB), 1), 63)
    )
    report = steps, _OUTCOMES.index(decoded), saturated, lead
    word = join_fields((phase, *mode_fields(header.mode), *report), _WIDTHS)
    return split_fields(word << _CHECK_BITS | _check(word), [_LETTER_BITS] * _LETTERS)


def _read(letters: list[int]) -> UplinkHeader | None:
    word, check = divmod(join_fields(letters, [_LETTER_BITS] * _LETTERS), 1 << _CHECK_BITS)
    phase, *fields, steps, outcome, saturated, lead = split_fields(word, _WIDTHS)
    if check != _check(word) or phase > _IDLE or (mode := mode_from_fields(*fields)) is None:
        return None
    quality_db = _LOWEST_DB + steps * _STEP_DB if steps else None
    report = Report(quality_db, _OUTCOMES[outcome], bool(saturated), lead)
    return UplinkHeader(None if phase == _IDLE else phase, mode, report)

"""A node's uplink header: known sequences, orthogonal to all of the other node's."""

import math
import zlib
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dstc.blocks.base import NodeName, Samples, kernel, known_points
from dstc.blocks.fec import WHITENING_PHASES
from dstc.blocks.framing._bit_fields import BitFields
from dstc.blocks.framing._mode import (
    FIXED,
    FORWARDING,
    GRANTED,
    MODE_BITS,
    WIDER,
    AirInterface,
    Mode,
    b_number,
    mode_from_number,
    mode_number,
)
from dstc.blocks.ofdm import SHORT, Numerology, layout_of

_IDLE = WHITENING_PHASES
# Of the header over the noise, for each codeword: -6 dB on each carrier. A weaker node can be
# neither decoded nor much in the other's way.
_LEAST_ENERGY = 0.5
_HEAD_START = 2.0  # of the likely letter: half the log of its odds against each other one
_LUCKIEST = 2.6  # standard deviations: the best of 128 matches with noise


class Report(NamedTuple):
    """What a node tells the relay, chiefly of the downlink that it has just read or missed."""

    quality_db: float | None = None  # the SNR of a flat channel of the same capacity
    decoded: bool | None = None  # None if that downlink held nothing for it
    saturated: bool = False  # whether it has more to send than its packets take
    lead: int = 1  # cycles from that downlink to this uplink
    lagging: bool = False  # its CPU cannot serve this uplink's cycle; sent in place of `decoded`


class UplinkHeader(NamedTuple):
    whitening_phase: int | None  # None: the burst holds no packet
    mode: Mode | None = None  # these two if modes are granted, unless they were damaged
    report: Report | None = None


class _PhaseCodec:
    """Version 1 is one letter: the whitening phase."""

    letters, choices = 1, _IDLE + 1

    def spell(self, header: UplinkHeader) -> list[int]:
        return [_phase_number(header)]

    def read(self, letters: list[int], numerology: Numerology) -> UplinkHeader:
        return UplinkHeader(_phase(letters[0]))


class _ReportCodec:
    """Version 2 adds the mode, a report and a check, and has eight letters of seven bits.

    Versions 3 and 4 have a ninth, for the rate of B's own slot and a longer check.
    """

    choices = 128
    LOWEST_DB, STEP_DB = -6.0, 0.75  # of a reported quality; 0 stands for none
    OUTCOMES, LAGGING = (None, False, True, None), 3

    def __init__(self, letters: int, uplink_b_bits: int) -> None:
        self.letters = letters
        self._fields = BitFields(
            uplink_b=uplink_b_bits,
            phase=5,
            mode=MODE_BITS,
            quality=6,
            outcome=2,
            saturated=1,
            lead=7,
        )
        self._checks = self.choices**letters >> self._fields.bits

    def spell(self, header: UplinkHeader) -> list[int]:
        assert header.mode is not None
        quality_db, decoded, saturated, lead, lagging = header.report or Report()
        quality = 0
        if quality_db is not None:
            quality = min(max(round((quality_db - self.LOWEST_DB) / self.STEP_DB), 1), 63)
        word = self._fields.join(
            uplink_b=b_number(header.mode),
            phase=_phase_number(header),
            mode=mode_number(header.mode),
            quality=quality,
            outcome=self.LAGGING if lagging else self.OUTCOMES.index(decoded),
            saturated=saturated,
            lead=lead,
        )
        word = word * self._checks + self._check(word)
        return [word // self.choices**n % self.choices for n in reversed(range(self.letters))]

    def read(self, letters: list[int], numerology: Numerology) -> UplinkHeader | None:
        word = sum(letter * self.choices**n for n, letter in enumerate(reversed(letters)))
        word, check = divmod(word, self._checks)
        rate_b, phase, number, quality, outcome, saturated, lead = self._fields.split(word).values()
        mode = mode_from_number(number, numerology, rate_b) if check == self._check(word) else None
        if mode is None or phase > _IDLE:
            return None
        quality_db = self.LOWEST_DB + quality * self.STEP_DB if quality else None
        lagging = outcome == self.LAGGING
        report = Report(quality_db, self.OUTCOMES[outcome], bool(saturated), lead, lagging)
        return UplinkHeader(_phase(phase), mode, report)

    def _check(self, word: int) -> int:
        return int(zlib.crc32(word.to_bytes(-(-self._fields.bits // 8))) % self._checks)


_CODECS: dict[AirInterface, _PhaseCodec | _ReportCodec] = {
    FIXED: _PhaseCodec(),
    GRANTED: _ReportCodec(letters=8, uplink_b_bits=0),
    **dict.fromkeys([WIDER, FORWARDING], _ReportCodec(letters=9, uplink_b_bits=5)),
}


class UplinkHeaderCode:
    """Letters that each choose one known sequence, dealt over the first `codewords` in turn.

    Any that are left over in the header's pairs stay empty.
    """

    def __init__(
        self, node: NodeName, interface: AirInterface = FIXED, numerology: Numerology = SHORT
    ) -> None:
        self._codec, self._signs = _CODECS[interface], layout_of(node).pair_signs
        room = numerology.pairs_for(interface.uplink_header_codewords) * numerology.data_carriers
        length, spare = divmod(room, self._codec.letters)
        self.codewords, self._numerology = room - spare, numerology
        self._empty = np.zeros((spare, 2), np.complex64)
        sequences = known_points(f"uplink header {node}", self._codec.choices, length)
        self._points, self._matched = sequences[..., None] * self._signs, sequences.conj()

    def encode(self, header: UplinkHeader) -> Samples:
        """The (N, 2) points of the header's pairs."""
        points = self._points.take(self._codec.spell(header), axis=0).swapaxes(0, 1).reshape(-1, 2)
        return np.concatenate([points, self._empty]) if len(self._empty) else points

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
        foretold = likely is not None and self._codec.letters == 1  # a report cannot be foretold
        favoured = _phase_number(likely) if likely and foretold else -1
        hit = 2 * self.codewords * hit_below
        letters, score, energy = _best_letters(y, h, self._signs, self._matched, favoured, hit)
        margin, likely = score - energy / 2, likely if energy < hit else None
        if likely is None and not (energy >= _LEAST_ENERGY * self.codewords and margin > 0):
            return None
        by_chance = _LUCKIEST * (len(letters) * energy / 2) ** 0.5
        assumed = UplinkHeader(cycle % WHITENING_PHASES) if margin > by_chance else None
        return self._codec.read(letters.tolist(), self._numerology) or likely or assumed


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


def _phase_number(header: UplinkHeader) -> int:
    return _IDLE if header.whitening_phase is None else header.whitening_phase


def _phase(number: int) -> int | None:
    return None if number == _IDLE else number

"""Symbol-level trials of the two-way relay exchange: the link's blocks, with no waveform."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dstc.blocks._errors import InputError
from dstc.blocks._types import NODES, Labels, Samples
from dstc.blocks.channel._flat import FlatChannel
from dstc.blocks.channel._models import Fading
from dstc.blocks.channel._noise import random_key, random_stream
from dstc.blocks.coding._adaptive import AdaptiveCode
from dstc.blocks.coding._demapper import demap
from dstc.blocks.coding._relay_decoder import RelayDecoder
from dstc.blocks.coding._space_time import SpaceTimeCode
from dstc.blocks.coding._xor import bits_to_labels, xor_remap

_PIECE = 8192  # trials whose arrays stay in the processor's cache; a seed's numbers depend on it


class TrialCounts(NamedTuple):
    """Sums over trials, so the counts of two runs add field by field."""

    trials: int
    bits: int  # end to end, both directions
    errors: int
    errors_squared: int  # the sum of the square of each trial's errors, which come in clusters
    relay_bits: int  # XOR bits at the relay; 0 for the adaptive code, which has none
    relay_errors: int


def run_trials(
    scheme: SpaceTimeCode | AdaptiveCode,
    fading: Fading,
    random_los_phase: bool,
    snr_db: float,
    trials: int,
    seed: Sequence[int],
) -> TrialCounts:
    """Count the bit errors of `trials` exchanges. The same arguments give the same counts.

    In a trial both nodes send a codeword of two symbols at once, the relay makes an ML decision
    and broadcasts two network-coded symbols, and each node decides on the other's. The two uplinks
    and two downlinks fade independently, anew for each trial, and receivers know their gains.
    `snr_db` is Es/N0 for one transmitter, the same on all four.
    """
    if trials < 0:
        raise InputError(f"trials is {trials}: give 0 or more")
    stream = random_stream(0, "trials", *seed)
    channel = FlatChannel(fading, random_los_phase, snr_db, random_key(stream))
    exchange = _Exchange(scheme, channel, stream)
    totals = np.zeros(len(TrialCounts._fields), np.int64)
    for start in range(0, trials, _PIECE):
        totals += exchange.run(min(_PIECE, trials - start))
    return TrialCounts(*totals.tolist())


class _Exchange:
    """The two nodes and the relay. Pairs are in the order A, B."""

    def __init__(
        self,
        scheme: SpaceTimeCode | AdaptiveCode,
        channel: FlatChannel,
        stream: np.random.Generator,
    ) -> None:
        self._scheme, self._channel, self._stream = scheme, channel, stream
        self._code = scheme.uplink if isinstance(scheme, AdaptiveCode) else scheme
        self._decoder = RelayDecoder(self._code)
        self._mapper = SpaceTimeCode.named("xor", scheme.constellation)
        self._bits = scheme.constellation.bits_per_symbol

    def run(self, count: int) -> TrialCounts:
        sent = self._draw_labels(count)
        h_a, h_b = self._channel.fades(count), self._channel.fades(count)
        y = self._channel.receive(
            (h_a, self._code.encode("a", sent[0])), (h_b, self._code.encode("b", sent[1]))
        )
        decided = self._decoder.decode(y, h_a, h_b)
        if isinstance(self._scheme, AdaptiveCode):
            choices = self._scheme.select(h_a, h_b)
            symbols = self._scheme.broadcast(choices, *decided)
            at_a, at_b = (
                self._scheme.decide(node, choices, own, *self._downlink(symbols))
                for node, own in zip(NODES, sent, strict=True)
            )
            relay_bits = relay_errors = 0
        else:
            combined = xor_remap(*decided)
            symbols = self._mapper.encode("a", combined)
            at_a, at_b = (
                xor_remap(self._demodulate(*self._downlink(symbols)), own) for own in sent
            )
            relay_bits = combined.size * self._bits
            relay_errors, _ = _count_ones(_by_trial(combined ^ xor_remap(*sent)))
        wrong = _by_trial(at_a ^ sent[1]) << 16 | _by_trial(at_b ^ sent[0])
        return TrialCounts(
            count, sent.size * self._bits, *_count_ones(wrong), relay_bits, relay_errors
        )

    def _draw_labels(self, count: int) -> Labels:
        """Uniform labels (node, count, 2), cut from raw words: `integers` is far slower."""
        words = self._stream.bit_generator.random_raw((count + 1) // 2).astype("<u8", copy=False)
        labels: Labels = words.view(np.uint8)[: 4 * count] >> (8 - self._bits)
        return labels.reshape(2, count, 2)

    def _downlink(self, symbols: Samples) -> tuple[Samples, Samples]:
        """What one node hears, and its gains."""
        h = self._channel.fades(len(symbols))
        return self._channel.receive((h, symbols)), h

    def _demodulate(self, y: Samples, h: Samples) -> Labels:
        """The signs of max-log LLRs spell the nearest point."""
        bits = demap(self._code.constellation, y, h) < 0
        return bits_to_labels(bits.view(np.uint8), self._bits).reshape(-1, 2)


def _by_trial(labels: Labels) -> NDArray[np.uint32]:
    """The two labels of each trial in the low half of a word."""
    return labels.reshape(-1).view(np.uint16).astype(np.uint32)


def _count_ones(words: NDArray[np.uint32]) -> tuple[int, int]:
    """The number of ones in each word: its sum, and the sum of its square."""
    ones = np.bitwise_count(words).astype(np.int32)
    return int(ones.sum()), int(ones @ ones)

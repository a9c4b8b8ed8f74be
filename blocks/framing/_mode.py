"""What one cycle carries, and the numbers that say so on the air."""

import math
from bisect import bisect_left
from dataclasses import replace
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

from dstc.blocks.base import NODES, NodeName
from dstc.blocks.framing._bit_fields import BitFields
from dstc.blocks.mapping import MODULATIONS, Constellation
from dstc.blocks.ofdm import (
    DOWNLINK_TRAINING,
    MOST_PAIRS,
    SHORT,
    UPLINK_TRAINING,
    Cycle,
    Numerology,
)

# A setting is sent as its place in these, so they only ever grow at the end.
SCHEMES = ("custom", "dstc1", "dstc2", "xor", "tdma", "searched", "routing")
FEC_RATES = ("none", "1/2", "2/3", "3/4", "5/6")
_FIELDS = BitFields(scheme=3, uplink=5, downlink=5, pairs=10, senders=2)
MODE_BITS = _FIELDS.bits
_remembered = lru_cache(maxsize=4096)  # for what every cycle asks again


class AirInterface(NamedTuple):
    """One version of the air interface. Its number chooses the headers' codecs."""

    version: int
    uplink_header_codewords: int  # the fewest; a header fills whole pairs


FIXED = AirInterface(1, 48)  # one mode for the whole link
GRANTED = AirInterface(2, 96)  # the relay grants each cycle its mode, and the nodes report to it
WIDER = AirInterface(
    3, 96
)  # the same, with any waveform, 256-QAM, routing and a rate for each slot


class Rate(NamedTuple):
    """One hop's modulation and code rate.

    >>> Rate("16qam", "3/4").bits
    3.0
    """

    modulation: str  # A value of `link.modulation`.
    fec: str  # A value of `link.fec`.

    @property
    def bits(self) -> float:
        """The information bits in each point."""
        return self.pair_bits / (2 * SHORT.data_carriers)

    @property
    @_remembered
    def pair_bits(self) -> int:
        """The information bits in one pair of 64-point symbols."""
        code_rate = 1 if self.fec == "none" else Fraction(self.fec)
        points = 2 * SHORT.data_carriers
        return int(points * Constellation.named(self.modulation).bits_per_symbol * code_rate)


RATES = tuple(Rate(modulation, fec) for modulation in MODULATIONS for fec in FEC_RATES)


class Mode(NamedTuple):
    """The scheme, each hop's rate and the length of a cycle's packets, and who may send one.

    A packet has the same bytes on both hops, so the faster hop has the shorter burst.

    >>> mode = Mode("dstc2", Rate("qpsk", "1/2"), Rate("16qam", "3/4"), pairs=120)
    >>> mode.packet_bytes, mode.downlink_pairs
    (1440, 40)
    """

    scheme: str
    uplink: Rate
    downlink: Rate
    pairs: int  # of symbols, in an uplink's payload
    senders: tuple[NodeName, ...] = NODES  # any other node sends only its training and header
    granted: bool = True  # or else it is the link's one mode
    numerology: Numerology = SHORT
    uplink_b: Rate | None = None  # of B's slot, if that is its own and has another rate than A's

    @property
    @_remembered
    def interface(self) -> AirInterface:
        """The oldest version that has this mode, so that older stations follow where they can."""
        modulations = self.uplink.modulation, self.downlink.modulation
        newer = self.uplink_b or self.scheme == "routing" or "256qam" in modulations
        if newer or self.numerology != SHORT:
            return WIDER
        return GRANTED if self.granted else FIXED

    @property
    @_remembered
    def header_pairs(self) -> int:
        """Of an uplink."""
        return self.numerology.pairs_for(self.interface.uplink_header_codewords)

    @property
    def fewest_pairs(self) -> int:
        """Of an uplink's payload."""
        return self.numerology.fewest_pairs - self.header_pairs

    @property
    @_remembered
    def packet_bytes(self) -> int:
        return self.pairs * self._pair_bits(self.uplink) // 8

    @property
    @_remembered
    def downlink_pairs(self) -> int:
        needed = math.ceil(8 * self.packet_bytes / self._pair_bits(self.downlink))
        return max(needed, self.numerology.fewest_pairs - self.numerology.downlink_header_pairs)

    @property
    @_remembered
    def downlink_length(self) -> int:
        """In samples, with training and header."""
        pairs = self.numerology.downlink_header_pairs + self.downlink_pairs
        return self.numerology.burst_length(DOWNLINK_TRAINING, pairs)

    @property
    def uplink_length(self) -> int:
        """Of A's burst, and of B's unless that has its own rate."""
        return self.length_of("a")

    def rate_of(self, node: NodeName) -> Rate:
        return self.uplink_b if self.uplink_b and node == "b" else self.uplink

    def pairs_of(self, node: NodeName) -> int:
        """In the node's payload. Like the downlink, B's own slot has the fewest that will do."""
        if self.uplink_b is None or node == "a":
            return self.pairs
        needed = math.ceil(8 * self.packet_bytes / self._pair_bits(self.uplink_b))
        return max(needed, self.fewest_pairs)

    @_remembered
    def length_of(self, node: NodeName) -> int:
        """In samples, with training and header."""
        pairs = self.header_pairs + self.pairs_of(node)
        return self.numerology.burst_length(UPLINK_TRAINING, pairs)

    @property
    def apart(self) -> bool:
        """Whether each node has a slot of its own."""
        return self.scheme == "tdma" and len(self.senders) > 1

    def describe(self) -> dict[str, str]:
        """For reports and traces."""
        own = self.uplink_b._asdict() if self.uplink_b else {}
        return {
            "scheme": self.scheme,
            **self.uplink._asdict(),
            "downlink_modulation": self.downlink.modulation,
            "downlink_fec": self.downlink.fec,
            "senders": "".join(self.senders),
            **{f"b_{key}": name for key, name in own.items()},
        }

    def timing(self, cycle: Cycle) -> Cycle:
        """`cycle` with its boundary where this mode has it."""
        uplink_b = self.length_of("b") if self.uplink_b else None
        return replace(cycle, tdma=self.apart, uplink=self.uplink_length, uplink_b=uplink_b)

    def _pair_bits(self, rate: Rate) -> int:
        return rate.pair_bits * self.numerology.data_carriers // SHORT.data_carriers


SLOWEST = Rate("bpsk", "1/2")


def idle_mode(numerology: Numerology) -> Mode:
    """The shortest bursts, in which nobody may send a packet."""
    mode = Mode("xor", SLOWEST, SLOWEST, 0, senders=(), numerology=numerology)
    return mode._replace(pairs=mode.fewest_pairs)


def most_pairs(mode: Mode, cycle: Cycle, downlink_length: int) -> int:
    """The longest uplink payload of `mode` that leaves room for that many samples of downlink."""
    return _most_pairs(mode._replace(pairs=0), cycle, downlink_length)


@_remembered
def _most_pairs(mode: Mode, cycle: Cycle, downlink_length: int | None) -> int:
    """With no `downlink_length`, the downlink is that of the payload itself."""

    def is_too_long(pairs: int) -> bool:
        longer = mode._replace(pairs=pairs)
        room = longer.timing(cycle).uplink_start("a") - cycle.guard
        return room < (longer.downlink_length if downlink_length is None else downlink_length)

    return bisect_left(range(2 * MOST_PAIRS), True, key=is_too_long) - 1


@_remembered
def split_cycle(
    cycle: Cycle,
    scheme: str,
    uplink: Rate,
    downlink: Rate,
    senders: tuple[NodeName, ...] = NODES,
    uplink_b: Rate | None = None,
) -> Mode:
    """The mode with the longest packets that `cycle` holds at these rates.

    `uplink_b` counts only where B has a slot of its own beside A's.
    """
    mode = Mode(scheme, uplink, downlink, 0, senders, numerology=cycle.numerology)
    if mode.apart and uplink_b != uplink:
        mode = mode._replace(uplink_b=uplink_b)
    return mode._replace(pairs=_most_pairs(mode, cycle, None))


@_remembered
def mode_number(mode: Mode) -> int:
    """The MODE_BITS bits that stand for `mode` in a header."""
    return _FIELDS.join(
        scheme=SCHEMES.index(mode.scheme),
        uplink=RATES.index(mode.uplink),
        downlink=RATES.index(mode.downlink),
        pairs=mode.pairs,
        senders=node_flags(mode.senders),
    )


@_remembered
def mode_from_number(number: int, numerology: Numerology, uplink_b: int = 0) -> Mode | None:
    """None for a number that means nothing in this release. `uplink_b` is as `b_number` gives."""
    scheme, uplink, downlink, pairs, senders = _FIELDS.split(number).values()
    if scheme >= len(SCHEMES) or max(uplink, downlink, uplink_b - 1) >= len(RATES):
        return None
    rates, nodes = (RATES[uplink], RATES[downlink]), flagged_nodes(senders)
    rate_b = RATES[uplink_b - 1] if uplink_b else None
    mode = Mode(SCHEMES[scheme], *rates, pairs, nodes, numerology=numerology, uplink_b=rate_b)
    most = MOST_PAIRS * SHORT.fft_size // numerology.fft_size
    fits = (
        pairs >= mode.fewest_pairs and max(pairs, mode.pairs_of("b"), mode.downlink_pairs) <= most
    )
    return mode if fits and (mode.apart or not rate_b) else None


def b_number(mode: Mode) -> int:
    """The five bits that stand for the rate of B's own slot; 0 if that is A's."""
    return 1 + RATES.index(mode.uplink_b) if mode.uplink_b else 0


def node_flags(nodes: tuple[NodeName, ...]) -> int:
    return ("a" in nodes) + 2 * ("b" in nodes)


def flagged_nodes(flags: int) -> tuple[NodeName, ...]:
    return ((), NODES[:1], NODES[1:], NODES)[flags & 3]

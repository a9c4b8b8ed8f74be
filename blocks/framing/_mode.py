"""What one cycle carries, and the numbers that say so on the air."""

import math
from bisect import bisect_left
from dataclasses import replace
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

from dstc.blocks.base import NODES, NodeName
from dstc.blocks.framing._bit_fields import BitFields
from dstc.blocks.mapping import Constellation
from dstc.blocks.ofdm import (
    DOWNLINK_TRAINING,
    MOST_PAIRS,
    SHORT,
    UPLINK_TRAINING,
    Cycle,
    Numerology,
)

# A setting is sent as its place in these, so they only ever grow at the end.
SCHEMES = ("custom", "dstc1", "dstc2", "xor", "tdma", "searched", "routing", "amplify")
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
FORWARDING = AirInterface(4, 96)  # the same, with amplify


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


# A rate is sent as its place here, so a new one goes at the end. There is room for two more.
RATES = tuple(
    Rate(*name.split())
    for row in (
        ("bpsk none", "bpsk 1/2", "bpsk 2/3", "bpsk 3/4", "bpsk 5/6"),
        ("qpsk none", "qpsk 1/2", "qpsk 2/3", "qpsk 3/4", "qpsk 5/6"),
        ("8psk none", "8psk 1/2", "8psk 2/3", "8psk 3/4", "8psk 5/6"),
        ("16qam none", "16qam 1/2", "16qam 2/3", "16qam 3/4", "16qam 5/6"),
        ("64qam none", "64qam 1/2", "64qam 2/3", "64qam 3/4", "64qam 5/6"),
        ("256qam none", "256qam 1/2", "256qam 2/3", "256qam 3/4", "256qam 5/6"),
    )
    for name in row
)


class Mode(NamedTuple):
    """The scheme, each hop's rate and the length of a cycle's packets, and who may send one.

    A packet has the same bytes on both hops, so the faster hop has the shorter burst. With
    `amplify` the downlink repeats the uplink's symbols, and each node's rate sets its own size.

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
    uplink_b: Rate | None = None  # B's rate with tdma or amplify, if it differs from A's

    @property
    @_remembered
    def interface(self) -> AirInterface:
        """The oldest version that has this mode, so that older stations follow where they can."""
        if self.forwards:
            return FORWARDING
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
        """Of A's packet, and of B's unless the relay `forwards`."""
        return self.pairs * self._pair_bits(self.uplink) // 8

    def bytes_of(self, node: NodeName) -> int:
        if self.forwards:
            return self.pairs * self._pair_bits(self.rate_of(node)) // 8
        return self.packet_bytes

    @property
    @_remembered
    def downlink_pairs(self) -> int:
        if self.forwards:
            return UPLINK_TRAINING // 2 + self.header_pairs + self.pairs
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
        if self.uplink_b is None or node == "a" or self.forwards:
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

    @property
    def forwards(self) -> bool:
        """Whether the relay sends on what it heard, without decoding it."""
        return self.scheme == "amplify"

    @property
    def has_two_rates(self) -> bool:
        """Whether B may have another rate than A."""
        return self.apart or (self.forwards and len(self.senders) > 1)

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

    `uplink_b` counts only where the mode `has_two_rates`, and `downlink` unless it `forwards`.
    """
    mode = Mode(scheme, uplink, downlink, 0, senders, numerology=cycle.numerology)
    if mode.forwards:
        mode = mode._replace(downlink=uplink)
    if mode.has_two_rates and uplink_b != uplink:
        mode = mode._replace(uplink_b=uplink_b)
    return mode._replace(pairs=_most_pairs(mode, cycle, None))


@_remembered
def mode_number(mode: Mode) -> int:
    """The MODE_BITS bits that stand for `mode` in a header."""
    return _FIELDS.join(
        scheme=SCHEMES.index(mode.scheme),
        uplink=RATES.index(mode.uplink),
        downlink=RATES.index(mode.rate_of("b") if mode.forwards else mode.downlink),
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
    if mode.forwards:  # B's rate is sent in the downlink's place
        mode = mode._replace(downlink=rates[0], uplink_b=rates[1] if uplink != downlink else None)
    most = MOST_PAIRS * SHORT.fft_size // numerology.fft_size
    fits = (
        pairs >= mode.fewest_pairs and max(pairs, mode.pairs_of("b"), mode.downlink_pairs) <= most
    )
    return mode if fits and (mode.apart or not rate_b) else None


def b_number(mode: Mode) -> int:
    """The five bits that stand for the rate of B's own slot; 0 if that is A's."""
    return 1 + RATES.index(mode.uplink_b) if mode.uplink_b and mode.apart else 0


def node_flags(nodes: tuple[NodeName, ...]) -> int:
    return ("a" in nodes) + 2 * ("b" in nodes)


def flagged_nodes(flags: int) -> tuple[NodeName, ...]:
    return ((), NODES[:1], NODES[1:], NODES)[flags & 3]

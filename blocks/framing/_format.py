"""The sizes and codes of the bursts, alike at every station."""

import hashlib
import zlib
from functools import cache, cached_property, lru_cache

import numpy as np

from dstc.blocks.base import (
    NODES,
    STATIONS,
    InputError,
    NodeName,
    RunError,
    Samples,
    StationName,
    as_flag,
    as_instance,
    as_integer,
    as_real,
    wrong_argument,
)
from dstc.blocks.fec import PacketCode, Whitener
from dstc.blocks.framing._downlink_fields import (
    CHECK_BITS,
    Advances,
    DownlinkHeader,
    LinkSignature,
    Plan,
)
from dstc.blocks.framing._mode import FEC_RATES, FIXED, SCHEMES, Mode, Rate, idle_mode, split_cycle
from dstc.blocks.mapping import MODULATIONS, Constellation, map_pairs
from dstc.blocks.ofdm import (
    FFT_SIZES,
    MOST_PAIRS,
    PAD,
    PAYLOAD_PAIRS,
    SHORT,
    Cycle,
    Numerology,
    checked_numerology,
    plan_cycle,
)
from dstc.blocks.spacetime import ALONE, SEARCHED_ANGLES, SpaceTimeCode, codebook

KEPT_MODES = 64  # whose tables are kept; a link that adapts uses a few dozen at a time
_NAMES = {"scheme": SCHEMES, "modulation": MODULATIONS, "fec": FEC_RATES}
_REMEDY = "give all three stations the same [link] settings"


class ModeFormat:
    """The codes and times of the bursts of one mode. Its uplink is that of the slot of `node`."""

    def __init__(self, mode: Mode, code: SpaceTimeCode, cycle: Cycle, node: NodeName = "a") -> None:
        self.mode, self.code, self.constellation = mode, code, code.constellation
        self._rate, self.pairs = mode.rate_of(node), mode.pairs_of(node)
        self.cycle = mode.timing(cycle)
        self.packet_bytes, self.numerology = mode.bytes_of(node), mode.numerology

    @property
    def whiteners(self) -> dict[StationName, Whitener]:
        """The sequence with which each station whitens its coded bits."""
        return _whiteners()

    @cached_property
    def packet_code(self) -> PacketCode:
        """The uplink's error correction."""
        return _packet_code(self._rate, self.pairs, self.packet_bytes, self.numerology)

    def slot(self, node: NodeName) -> "ModeFormat":
        """This format, unless the node has a rate of its own."""
        return self._slot_of_b if self.mode.uplink_b and node == "b" else self

    @cached_property
    def _slot_of_b(self) -> "ModeFormat":
        code = _named_code("xor", self.mode.rate_of("b").modulation)
        return ModeFormat(self.mode, code, self.cycle, "b")

    def codewords(self, station: StationName, packet: bytes, cycle: int) -> Samples:
        """The (N, 2) points that `station` sends for `packet`, after all coding and mapping."""
        if station == "relay":
            bits = downlink_code(self.mode).encode(packet)
            words = _codebook(_named_code("xor", self.mode.downlink.modulation), "a")
        else:
            slot = self.slot(station)
            bits, words = slot.packet_code.encode(packet), _codebook(slot.code, station)
        return map_pairs(bits, self.whiteners[station].sequence(cycle), words)


class FrameFormat(ModeFormat):
    """What the transmitters and receivers of one link agree on.

    A packet has `packet_bytes` = P D k R / 4 bytes, for P pairs of symbols, D data carriers, k bits
    a symbol and the LDPC rate R = `fec`, and ends in a CRC: see `seal`. Each burst has `pad` zeros
    before and after it. The code named tdma gives each node a slot of its own, and routing a cycle.
    With amplify the relay decodes nothing, which takes version 4 of the air interface.
    `max_delay_us`, the longest one-way delay, sizes the guards.

    `fft_size` is 64, 128, 256 or 512, which gives D = 48, 100, 200 or 400. The cyclic prefix has
    `prefix_samples`, by default a quarter of that size. `numerology` holds these sizes.

    By default P is 81 on both hops, which is version 1 of the air interface. A `downlink` rate of
    its own, a length of `cycle_symbols` payload symbols, or modes that are `granted` cycle by
    cycle make it version 2, and another waveform or 256-QAM version 3. Unknown rates,
    constellations with no name, and 256-QAM from both nodes at once raise ValueError.

    >>> qpsk = SpaceTimeCode.named("dstc2", Constellation.named("qpsk"))
    >>> frame = FrameFormat(qpsk, "1/2")
    >>> frame.packet_bytes, frame.cycle.length
    (972, 29144)
    >>> FrameFormat(qpsk, "1/2", downlink=("16qam", "3/4")).packet_bytes
    1440
    """

    pad = PAD

    def __init__(
        self,
        code: SpaceTimeCode,
        fec: str = "1/2",
        *,
        downlink: tuple[str, str] | None = None,
        sample_rate: float = 5e6,
        max_delay_us: float = 50.0,
        cycle_symbols: int | None = None,
        granted: bool = False,
        fft_size: int = 64,
        prefix_samples: int | None = None,
    ) -> None:
        as_instance("code", code, SpaceTimeCode)
        if downlink is not None and not (isinstance(downlink, tuple | list) and len(downlink) == 2):
            raise wrong_argument("downlink", downlink, "a modulation and a code rate, as a pair")
        sample_rate = as_real("sample_rate", sample_rate)
        max_delay_us = as_real("max_delay_us", max_delay_us)
        if cycle_symbols is not None:
            cycle_symbols = as_integer("cycle_symbols", cycle_symbols)
        scheme = code.name if code.name in SCHEMES else "custom"
        up = _checked_rate(code.constellation.name, fec)
        down = _checked_rate(*downlink or up)
        if up.modulation == "256qam" and scheme not in ALONE:
            raise InputError(
                "256qam is for a signal that is decoded alone: use tdma, routing or amplify"
            )
        sizes = checked_numerology(fft_size, prefix_samples)
        cycle = plan_cycle(sample_rate, max_delay_us, scheme == "tdma", cycle_symbols, sizes)
        mode = Mode(scheme, up, down, PAYLOAD_PAIRS, granted=False, numerology=sizes)
        usual = mode.interface is FIXED and down == up and cycle_symbols is None
        if as_flag("granted", granted) or not usual:
            mode = split_cycle(cycle, scheme, up, down, NODES[:1] if scheme == "routing" else NODES)
        if mode.pairs < mode.fewest_pairs:
            raise InputError(
                f"a downlink at {' '.join(down)} leaves too little of the cycle for an uplink at "
                f"{' '.join(up)}: bring the two rates closer, or raise cycle_symbols"
            )
        self.idle = idle_mode(sizes)
        super().__init__(mode, code, cycle)
        self.signature = LinkSignature(
            mode.interface.version,
            SCHEMES.index(scheme),
            MODULATIONS.index(up.modulation),
            FEC_RATES.index(fec),
            _hash_generators(code),
            cycle.guard % 2**16,
        )

    def in_mode(self, mode: Mode | None) -> ModeFormat:
        """The format of this link in `mode`; None is its own."""
        if mode is None or as_instance("mode", mode, Mode) == self.mode:
            return self
        return _mode_format(self, mode)

    def downlink_header(
        self, cycle: int, age: int, combined: tuple[NodeName, ...], advances: Advances, plan: Plan
    ) -> DownlinkHeader:
        """Make a header in the oldest version of the air interface that can express it.

        A link with one fixed mode sends no `plan`.
        """
        carried, notice, grant, _ = plan
        if not carried.granted:
            return DownlinkHeader(self.signature, cycle, age, combined, advances)
        signature = LinkSignature(max(carried.interface.version, grant.mode.interface.version))
        plan = Plan(carried, notice, grant, self.checks(cycle, grant.mode))
        return DownlinkHeader(signature, cycle, age, combined, advances, plan)

    def checks(self, cycle: int, granted: Mode) -> tuple[int, ...]:
        """A few bits of hash of the cycle's sizes and of the generators, new in every cycle."""
        sizes = f"{self.cycle.guard} {self.cycle.length}"
        return _checks(cycle % 2**32, sizes, _hash_generators(self.code_of(granted)))

    def code_of(self, mode: Mode) -> SpaceTimeCode:
        """The space-time code in `mode`. A node that sends alone needs none."""
        scheme, modulation = mode.scheme if len(mode.senders) > 1 else "xor", mode.uplink.modulation
        if (scheme, modulation) == (self.mode.scheme, self.mode.uplink.modulation):
            return self.code
        if scheme == "custom":
            raise RunError(
                f"the relay has a code file for {modulation}, and this node has none; {_REMEDY}"
            )
        return _named_code(scheme, modulation)

    def require_same(self, header: DownlinkHeader) -> None:
        """Raise RuntimeError unless the relay's `header` suits this station's settings."""
        if (plan := header.plan) is None:
            if header.signature != self.signature or self.mode.granted:
                raise RunError(_difference(header.signature, self.signature))
        elif (own := self.checks(header.cycle, plan.grant.mode)) != plan.checks:
            raise RunError(_OTHER_TIMES if own[0] != plan.checks[0] else _OTHER_GENERATORS)


@lru_cache(4 * KEPT_MODES)  # a simulation has a format for each station
def _mode_format(frame: FrameFormat, mode: Mode) -> ModeFormat:
    return ModeFormat(mode, frame.code_of(mode), frame.cycle)


@lru_cache(maxsize=32)  # the cycles that both nodes of a simulation have on their way
def own_codewords(frame: ModeFormat, node: NodeName, packet: bytes, cycle: int) -> Samples:
    """What a node sends to a relay that forwards, kept until it comes back. Do not change it."""
    return frame.codewords(node, packet, cycle)


def downlink_code(mode: Mode, node: NodeName = "a") -> PacketCode:
    """The downlink's error correction. If the relay forwards, it is that of the sending `node`."""
    if mode.forwards:
        return _packet_code(mode.rate_of(node), mode.pairs, mode.bytes_of(node), mode.numerology)
    return _packet_code(mode.downlink, mode.downlink_pairs, mode.packet_bytes, mode.numerology)


_OTHER_GENERATORS = f"the relay's space-time code (link.scheme) has other generators; {_REMEDY}"
_OTHER_TIMES = (
    "the relay's link.max_delay_us, link.sample_rate or length of cycle (link.cycle_symbols, or "
    f"the scheme tdma) differs from this node's; {_REMEDY}"
)


def _difference(relay: LinkSignature, own: LinkSignature) -> str:
    if relay.version != FIXED.version:
        return (
            f"the relay speaks protocol version {relay.version}, in a mode that this release "
            "lacks; install the same release on both"
        )
    if own.version != FIXED.version:
        return f"the relay has one fixed rate for both hops, but this node does not; {_REMEDY}"
    for key, names in _NAMES.items():
        theirs, ours = getattr(relay, key), getattr(own, key)
        if theirs != ours:
            name = names[theirs] if theirs < len(names) else "one that this release lacks"
            text = f"link.{key} is {name} at the relay but {names[ours]} here; {_REMEDY}"
            return text.replace("custom", "a code file")
    return _OTHER_GENERATORS if relay.generators != own.generators else _OTHER_TIMES


def _checked_rate(modulation: str, fec: str) -> Rate:
    for key, name in (("modulation", modulation), ("fec", fec)):
        if not isinstance(name, str) or name not in _NAMES[key]:
            raise InputError(f"unknown {key} {name!r}: use one of {', '.join(_NAMES[key])}")
    return Rate(modulation, fec)


@lru_cache(maxsize=2)  # a node foretells each header's, and then checks them
def _checks(cycle: int, *facts: object) -> tuple[int, ...]:
    digests = (hashlib.blake2s(f"{cycle} {fact}".encode()).digest() for fact in facts)
    return tuple(d[0] % (1 << width) for d, width in zip(digests, CHECK_BITS, strict=True))


@lru_cache(KEPT_MODES)
def _hash_generators(code: SpaceTimeCode) -> int:
    entries = np.array([code.generator_a, code.generator_b], np.complex128).view(np.float64)
    return zlib.crc32(np.round(entries * 1000).astype(">i2").tobytes()) % 2**16


@lru_cache(KEPT_MODES)
def _packet_code(rate: Rate, pairs: int, packet_bytes: int, numerology: Numerology) -> PacketCode:
    bits = Constellation.named(rate.modulation).bits_per_symbol
    return PacketCode(pairs * 2 * numerology.data_carriers * bits, rate.fec, packet_bytes)


@cache
def _named_code(scheme: str, modulation: str) -> SpaceTimeCode:
    """Where the search has no code, Construction 1 stands in."""
    missing = scheme == "searched" and modulation not in SEARCHED_ANGLES
    return SpaceTimeCode.named("dstc1" if missing else scheme, Constellation.named(modulation))


@lru_cache(KEPT_MODES)
def _codebook(code: SpaceTimeCode, node: NodeName) -> Samples:
    return codebook(code, node).astype(np.complex64)


@cache
def _whiteners() -> dict[StationName, Whitener]:
    points = 2 * Numerology(FFT_SIZES[-1]).data_carriers * SHORT.fft_size // FFT_SIZES[-1]
    most_bits = MOST_PAIRS * points * Constellation.named(MODULATIONS[-1]).bits_per_symbol
    return {station: Whitener(station, most_bits) for station in STATIONS}

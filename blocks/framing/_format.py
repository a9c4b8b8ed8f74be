"""The sizes and codes of the bursts, alike at every station."""

import zlib

import numpy as np

from dstc.blocks.base import STATIONS, Bits, InputError, RunError, Samples, StationName
from dstc.blocks.fec import PacketCode, Whitener
from dstc.blocks.framing._downlink_header import PROTOCOL_VERSION, LinkSignature
from dstc.blocks.mapping import MODULATIONS, Mapper
from dstc.blocks.ofdm import PAD, PAYLOAD_POINTS, Cycle
from dstc.blocks.spacetime import SpaceTimeCode

# A setting is sent as its place here, so these only ever grow at the end.
_NAMES = {
    "scheme": ("a code file", "dstc1", "dstc2", "xor", "tdma", "searched"),
    "modulation": MODULATIONS,
    "fec": ("none", "1/2", "2/3", "3/4", "5/6"),
}


class FrameFormat:
    """What the transmitters and receivers of one link agree on.

    A packet has `packet_bytes` = 7776 k R / 8 bytes, for k bits a symbol and the LDPC rate R =
    `fec`, and ends in a CRC: see `seal`. Each burst has `pad` zeros before and after it. The code
    named tdma gives each node a slot of its own. `max_delay_us`, the longest one-way delay, sizes
    the guards. An unknown rate, or a constellation that is not a named one, raises ValueError.

    >>> from dstc.blocks import Constellation
    >>> frame = FrameFormat(SpaceTimeCode.named("dstc2", Constellation.named("qpsk")), "1/2")
    >>> frame.packet_bytes, frame.cycle.length
    (972, 29144)
    """

    pad = PAD

    def __init__(
        self,
        code: SpaceTimeCode,
        fec: str = "1/2",
        *,
        sample_rate: float = 5e6,
        max_delay_us: float = 50.0,
    ) -> None:
        self.code, self.constellation = code, code.constellation
        scheme = code.name if code.name in _NAMES["scheme"] else _NAMES["scheme"][0]
        chosen = {"scheme": scheme, "modulation": code.constellation.name, "fec": fec}
        for key, name in chosen.items():
            if name not in _NAMES[key]:
                raise InputError(f"unknown {key} {name!r}: use one of {', '.join(_NAMES[key])}")
        self.cycle = Cycle(sample_rate, max_delay_us, tdma=scheme == "tdma")
        coded_bits = PAYLOAD_POINTS * self.constellation.bits_per_symbol
        self.packet_code = PacketCode(coded_bits, fec)
        self.packet_bytes = self.packet_code.packet_bytes
        self.whiteners = {station: Whitener(station, coded_bits) for station in STATIONS}
        self._mapper = Mapper(self.constellation)
        self.signature = LinkSignature(
            version=PROTOCOL_VERSION,
            **{key: _NAMES[key].index(name) for key, name in chosen.items()},
            generators=_hash_generators(code),
            guard=self.cycle.guard % 2**16,
        )

    def codewords(self, station: StationName, packet: bytes, cycle: int) -> Samples:
        """The (N, 2) points that `station` sends: LDPC > whitening > mapper > space-time code."""
        bits: Bits = self.whiteners[station].apply(self.packet_code.encode(packet), cycle)
        if station == "relay":
            return self._mapper.map(bits).reshape(-1, 2)
        return self.code.encode(station, self._mapper.labels(bits).reshape(-1, 2))

    def require_same(self, relay: LinkSignature) -> None:
        """Stop, naming the difference, unless the relay's settings are this station's."""
        if relay != self.signature:
            raise RunError(_difference(relay, self.signature))


def _hash_generators(code: SpaceTimeCode) -> int:
    entries = np.array([code.generator_a, code.generator_b], np.complex128).view(np.float64)
    return zlib.crc32(np.round(entries * 1000).astype(">i2").tobytes()) % 2**16


def _difference(relay: LinkSignature, own: LinkSignature) -> str:
    if relay.version != own.version:
        return (
            f"the relay speaks protocol version {relay.version} and this node version "
            f"{own.version}; install the same release on both"
        )
    remedy = "give all three stations the same [link] settings"
    for key, names in _NAMES.items():
        theirs, ours = getattr(relay, key), getattr(own, key)
        if theirs != ours:
            name = names[theirs] if theirs < len(names) else "one that this release lacks"
            return f"link.{key} is {name} at the relay but {names[ours]} here; {remedy}"
    if relay.generators != own.generators:
        return f"the relay's space-time code (link.scheme) has other generators; {remedy}"
    return f"the relay's link.max_delay_us or link.sample_rate differs from this node's; {remedy}"

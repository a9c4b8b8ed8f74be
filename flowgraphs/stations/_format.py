"""The blocks and sizes that follow from the link's settings, alike at every station."""

import zlib

import numpy as np

from dstc.blocks._errors import RunError
from dstc.blocks._types import NODES, STATIONS, Bits, Samples, StationName
from dstc.blocks.coding._mapper import Mapper
from dstc.blocks.coding._packet_code import PacketCode
from dstc.blocks.coding._space_time import SpaceTimeCode
from dstc.blocks.coding._whitening import Whitener
from dstc.blocks.waveform._downlink_header import PROTOCOL_VERSION, LinkSignature
from dstc.blocks.waveform._numerology import PAYLOAD_POINTS
from dstc.flowgraphs.config._settings import LinkSettings

# A setting is sent as its place here, so these only ever grow at the end.
_NAMES = {
    "scheme": ("a code file", "dstc1", "dstc2", "xor", "tdma", "searched"),
    "modulation": ("bpsk", "qpsk", "8psk", "16qam", "64qam"),
    "fec": ("none", "1/2", "2/3", "3/4", "5/6"),
}


class LinkFormat:
    def __init__(self, link: LinkSettings) -> None:
        self.settings = link
        self.cycle = link.cycle
        self.lead_cycles = self.cycle.cycles_in(link.lead_ms)
        self.code = link.space_time_code()
        self.constellation = self.code.constellation
        coded_bits = PAYLOAD_POINTS * self.constellation.bits_per_symbol
        self.packet_code = PacketCode(coded_bits, link.fec)
        self.whiteners = {station: Whitener(station, coded_bits) for station in STATIONS}
        self._mappers: dict[StationName, Mapper] = {node: Mapper(self.code, node) for node in NODES}
        self._mappers["relay"] = Mapper.plain(self.constellation)
        self.signature = LinkSignature(
            version=PROTOCOL_VERSION,
            scheme=_NAMES["scheme"].index(link.scheme) if link.scheme in _NAMES["scheme"] else 0,
            modulation=_NAMES["modulation"].index(link.modulation),
            fec=_NAMES["fec"].index(link.fec),
            generators=_hash_generators(self.code),
            guard=self.cycle.guard % 2**16,
        )

    @property
    def pipeline_cycles(self) -> int:
        """From a downlink to the first one that can answer the uplink it prompted."""
        return 2 * self.lead_cycles + 1

    def codewords(self, station: StationName, coded: Bits, cycle: int) -> Samples:
        """The (N, 2) points that `station` sends for a coded packet in `cycle`."""
        return self._mappers[station].map(self.whiteners[station].apply(coded, cycle))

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

"""Which flow an IP packet belongs to."""

import zlib
from typing import NamedTuple

FLOWS = 1024  # as in RFC 8290; two flows share a number once in as many times

_WITH_PORTS = {6, 17, 33, 132, 136}  # TCP, UDP, DCCP, SCTP and UDP-Lite
_ECHO_TYPES = {1: (b"\x00", b"\x08"), 58: (b"\x80", b"\x81")}  # of ICMP and ICMPv6
_IPV6_OPTIONS, _IPV6_FRAGMENT = {0, 43, 60}, 44
_REMEMBERED_DATAGRAMS = 64


class _Header(NamedTuple):
    addresses: bytes = b""
    protocol: int = 0
    payload: bytes = b""  # its first bytes, unless this is a later fragment
    fragment_id: bytes | None = None


class Classifier:
    """Numbers flows by their addresses, protocol, and ports or ping identifier."""

    def __init__(self) -> None:
        self._flows: dict[bytes, int] = {}  # of fragmented datagrams: only the first has ports

    def classify(self, packet: bytes) -> tuple[int, bytes | None]:
        """The flow, below FLOWS, and for a fragment a name of its datagram. Any bytes will do."""
        addresses, protocol, payload, fragment_id = _header(packet)
        ports = payload[:4] if protocol in _WITH_PORTS else b""
        if payload[:1] in _ECHO_TYPES.get(protocol, ()):
            ports = payload[4:6]
        flow = zlib.crc32(addresses + bytes([protocol]) + ports) % FLOWS
        if fragment_id is None:
            return flow, None
        datagram = addresses + fragment_id
        if payload:
            self._flows[datagram] = flow
            if len(self._flows) > _REMEMBERED_DATAGRAMS:
                del self._flows[next(iter(self._flows))]
        return self._flows.get(datagram, flow), datagram


def _header(packet: bytes) -> _Header:
    if len(packet) >= 20 and packet[0] >> 4 == 4:
        start, place = 4 * (packet[0] & 15), int.from_bytes(packet[6:8], "big")
        payload = b"" if place & 0x1FFF else packet[start : start + 8]
        fragment_id = packet[4:6] + packet[9:10] if place & 0x3FFF else None
        return _Header(packet[12:20], packet[9], payload, fragment_id)
    if len(packet) >= 40 and packet[0] >> 4 == 6:
        return _ipv6_header(packet)
    return _Header()


def _ipv6_header(packet: bytes) -> _Header:
    protocol, start, fragment_id = packet[6], 40, None
    while start + 8 <= len(packet) and (protocol in _IPV6_OPTIONS or protocol == _IPV6_FRAGMENT):
        extension = packet[start : start + 8]
        if protocol == _IPV6_FRAGMENT:
            fragment_id = extension[4:]
            is_first = int.from_bytes(extension[2:4], "big") < 8
            start = start + 8 if is_first else len(packet)
        else:
            start += 8 + 8 * extension[1]
        protocol = extension[0]
    return _Header(packet[8:40], protocol, packet[start : start + 8], fragment_id)

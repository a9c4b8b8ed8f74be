"""IP packets for the tests of the IP port. Their checksums are 0, which no part of it reads."""

import struct

UDP = 17


def ipv4(payload, protocol=UDP, identity=0, place=0):
    fields = 0x45, 20 + len(payload), identity, place, 64, protocol
    return struct.pack("!BxHHHBB2x", *fields) + bytes([10, 9, 0, 1, 10, 9, 0, 2]) + payload


def ipv6(payload, protocol=UDP):
    return struct.pack("!B3xHBB", 0x60, len(payload), protocol, 64) + bytes(range(32)) + payload


def udp(port, number=0, size=100):
    """The payload of an IPv4 packet of `size` bytes."""
    return struct.pack("!HHH2xI", 5000, port, size - 20, number).ljust(size - 20, b"\0")


def datagram(port, number=0, size=100):
    return ipv4(udp(port, number, size))


def fragments(payload, identity, version=4):
    packets = []
    for start in range(0, len(payload), 1448):
        part, more = payload[start : start + 1448], start + 1448 < len(payload)
        if version == 4:
            packets.append(ipv4(part, UDP, identity, more << 13 | start // 8))
        else:
            packets.append(ipv6(struct.pack("!BxHI", UDP, start | more, identity) + part, 44))
    return packets

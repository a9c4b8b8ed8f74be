"""The port that carries IP packets, and its Linux TUN interface."""

import errno
import fcntl
import ipaddress
import os
import re
import socket
import struct
import sys
from contextlib import suppress
from typing import TypeAlias

from dstc.blocks.base import InputError, RunError
from dstc.flowgraphs.ports._channels import TUN
from dstc.flowgraphs.ports._frames import FramePacker, FrameUnpacker

_MAX_IP_BYTES = 65535


class TunPort:
    """Joins a non-blocking `descriptor` of packets, which it closes at the end, to the peer's.

    It reads a packet only when there is room to send it, so the only queue is the kernel's.
    """

    channel = TUN
    busy = True  # its polls keep the link up, ready for the first packet

    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor
        self._packer = FramePacker(self._read)
        self._unpacker = FrameUnpacker(_MAX_IP_BYTES)
        self.sent, self.received = self._packer.counters, self._unpacker.counters

    def pull(self, limit: int) -> bytes | None:
        return self._packer.pull(limit)

    def offer(self, record: bytes) -> bool:
        for packet in self._unpacker.feed(record):
            try:
                self.received.add(os.write(self._descriptor, packet))
            except OSError:  # the interface is down or full, or this is not IP
                self.received.dropped += 1
        return True

    def peer_restarted(self) -> None:
        self.sent.dropped += self._packer.abandon()
        self.received.dropped += self._unpacker.discard()

    def close(self) -> None:
        os.close(self._descriptor)

    def _read(self) -> bytes | None:
        try:
            return os.read(self._descriptor, _MAX_IP_BYTES) or None
        except BlockingIOError:
            return None
        except OSError as error:
            raise RunError(
                f"cannot read the TUN interface: {error.strerror}. "
                "If it was deleted, start the node again."
            ) from error


_Address: TypeAlias = ipaddress.IPv4Interface | ipaddress.IPv6Interface

_QUEUE_PACKETS = 32  # a few round trips of full packets; the default, 500, is seconds of delay

# From linux/if_tun.h, linux/sockios.h and linux/if.h.
_TUNSETIFF = 0x400454CA
_SIOCGIFFLAGS, _SIOCSIFFLAGS = 0x8913, 0x8914
_SIOCSIFADDR, _SIOCSIFNETMASK, _SIOCSIFTXQLEN = 0x8916, 0x891C, 0x8943
_IFF_UP, _IFF_TUN, _IFF_NO_PI = 0x1, 0x1, 0x1000
_IFREQ = struct.Struct("16s24s")
_IN6_IFREQ = struct.Struct("16sIi")
_FLAGS = struct.Struct("H")

_REMEDIES = {
    errno.ENOENT: "Load the tun module, or give the container /dev/net/tun.",
    errno.EBUSY: "Stop the program that has it, or choose another name.",
    errno.EINVAL: "Another kind of interface may have that name; choose another.",
}
_PERMISSION_REMEDY = (
    "Run as root or with CAP_NET_ADMIN, or have root make and configure it "
    "(ip tuntap add NAME mode tun user USER) and leave out --tun-address."
)


def open_tun(name: str, cidr: str | None) -> int:
    """A non-blocking descriptor of the interface `name`, which is up if it is given an address."""
    if not re.fullmatch(r"[A-Za-z0-9_][\w.-]{0,14}", name, re.ASCII):
        raise InputError(
            f"--tun {name!r} is not an interface name; use up to 15 letters and digits, as in dstc0"
        )
    address = None if cidr is None else _parse_address(cidr)
    if sys.platform != "linux":
        raise InputError("--tun needs Linux; use --stdio or --messages-in instead")
    descriptor = None
    try:
        descriptor = os.open("/dev/net/tun", os.O_RDWR | os.O_NONBLOCK)
        _request(descriptor, _TUNSETIFF, name, _FLAGS.pack(_IFF_TUN | _IFF_NO_PI))
        _configure(name, address)
    except OSError as error:
        if descriptor is not None:
            os.close(descriptor)
        remedy = _REMEDIES.get(error.errno or 0, "Check the name and the address.")
        if isinstance(error, PermissionError):
            remedy = _PERMISSION_REMEDY
        raise RunError(
            f"cannot set up the TUN interface {name}: {error.strerror}. {remedy}"
        ) from error
    return descriptor


def _parse_address(cidr: str) -> _Address:
    if "/" in cidr:
        with suppress(ValueError):
            return ipaddress.ip_interface(cidr)
    raise InputError(
        f"--tun-address {cidr!r} is not an address with a prefix length; "
        "give one such as 10.9.0.1/24 or fd00:9::1/64"
    )


def _configure(name: str, address: _Address | None) -> None:
    family = socket.AF_INET6 if address and address.version == 6 else socket.AF_INET
    with socket.socket(family, socket.SOCK_DGRAM) as handle:
        control = handle.fileno()
        with suppress(PermissionError):  # on an interface that root made for this user
            _request(control, _SIOCSIFTXQLEN, name, struct.pack("i", _QUEUE_PACKETS))
        if address is not None:
            _set_address(control, name, address)
            (flags,) = _FLAGS.unpack_from(_request(control, _SIOCGIFFLAGS, name))
            _request(control, _SIOCSIFFLAGS, name, _FLAGS.pack(flags | _IFF_UP))


def _set_address(control: int, name: str, address: _Address) -> None:
    if address.version == 6:
        fields = address.ip.packed, address.network.prefixlen, socket.if_nametoindex(name)
        with suppress(FileExistsError):  # a persistent interface keeps it from the last run
            fcntl.ioctl(control, _SIOCSIFADDR, _IN6_IFREQ.pack(*fields))
        return
    for code, value in ((_SIOCSIFADDR, address.ip), (_SIOCSIFNETMASK, address.netmask)):
        _request(control, code, name, struct.pack("H2x4s", socket.AF_INET, value.packed))


def _request(descriptor: int, code: int, name: str, value: bytes = b"") -> bytes:
    answer: bytes = _IFREQ.unpack(fcntl.ioctl(descriptor, code, _IFREQ.pack(name.encode(), value)))[
        1
    ]
    return answer

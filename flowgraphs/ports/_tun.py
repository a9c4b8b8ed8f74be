"""The Linux TUN interface through which IP packets enter and leave a node."""

import errno
import fcntl
import ipaddress
import os
import re
import socket
import struct
import sys
from contextlib import suppress
from pathlib import Path
from typing import TypeAlias

from dstc.blocks.base import InputError, RunError

_Address: TypeAlias = ipaddress.IPv4Interface | ipaddress.IPv6Interface

RING_PACKETS = 1000  # the kernel's ring only holds a burst until the node's own queue takes it
_SENT_DROPS_COLUMN = 11  # of /proc/net/dev, after the name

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


class KernelDrops:
    """Call it for the packets that the kernel has dropped on their way out of an interface."""

    def __init__(self, name: str) -> None:
        self._name, self._total = name, 0
        self._before = self._read()  # a persistent interface has those of earlier runs

    def __call__(self) -> int:
        return self._read() - self._before

    def _read(self) -> int:
        """The last known total, if the interface has gone. /sys may be of another namespace."""
        with suppress(OSError):
            for line in Path("/proc/net/dev").read_text(errors="replace").splitlines():
                name, _, columns = line.partition(":")
                if name.strip() == self._name:
                    self._total = int(columns.split()[_SENT_DROPS_COLUMN])
        return self._total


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
            _request(control, _SIOCSIFTXQLEN, name, struct.pack("i", RING_PACKETS))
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

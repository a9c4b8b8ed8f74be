import errno
import os
import socket

import pytest

from dstc.blocks.base import InputError, RunError
from dstc.flowgraphs.ports._tun import TunPort, open_tun
from support.memory_relay import MemoryRelay


@pytest.fixture
def tunnel():
    """Packet sockets stand in for the two interfaces."""
    kernels, ports = [], []
    for _ in "ab":
        kernel, device = socket.socketpair(socket.AF_UNIX, socket.SOCK_SEQPACKET)
        device.setblocking(False)
        kernel.settimeout(5)
        kernels.append(kernel)
        ports.append(TunPort(device.detach()))
    relay = MemoryRelay(ports[:1], ports[1:])
    relay.run(40)
    yield relay, *ports, *kernels
    for each in ports + kernels:
        each.close()


def test_packets_are_packed_tightly_and_read_only_when_there_is_room(tunnel):
    relay, a, b, kernel_a, kernel_b = tunnel
    packets = [bytes([number]) * 1000 for number in range(15)]
    for packet in packets:
        kernel_a.send(packet)
    relay.run(15)
    assert a.sent.count == 15 * 930 // 1004
    relay.run_until(lambda: b.received.count == 15)
    assert [kernel_b.recv(2000) for _ in packets] == packets


def test_a_reply_makes_the_next_packet(tunnel):
    relay, _, b, kernel_a, kernel_b = tunnel
    kernel_a.send(b"request")
    relay.run_until(lambda: b.received.count)
    kernel_b.send(b"reply")
    assert b"reply" in relay.step()["b"]


def test_a_full_interface_drops_packets_instead_of_stalling(tunnel):
    relay, _, b, kernel_a, _ = tunnel
    for _ in range(1000):
        kernel_a.send(bytes(900))
        relay.step()
    relay.run(20)
    assert b.received.dropped == 1000 - b.received.count > 0


@pytest.mark.parametrize(
    ("name", "cidr"),
    [("", None), ("x" * 16, None), ("a/b", None), ("t0", "10.9.0.1"), ("t0", "10.9.0.256/24")],
)
def test_a_bad_name_or_address_is_refused(name, cidr):
    with pytest.raises(InputError, match="is not an"):
        open_tun(name, cidr)


@pytest.mark.parametrize(
    ("code", "remedy"), [(errno.EACCES, "CAP_NET_ADMIN"), (errno.ENOENT, "tun module")]
)
def test_an_unusable_device_names_the_remedy(monkeypatch, code, remedy):
    def refuse(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(os, "open", refuse)
    with pytest.raises(RunError, match=remedy):
        open_tun("dstc0", None)

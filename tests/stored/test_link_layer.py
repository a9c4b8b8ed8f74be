"""All that node A sent, from its greeting on, to carry four IP packets to a peer of epoch 2."""

import socket
from contextlib import closing
from pathlib import Path

import pytest

from dstc.blocks.link import Endpoint
from dstc.flowgraphs.ports._ip import IpPort
from support.ip_packets import datagram


@pytest.mark.parametrize("channel", [4, 7])
def test_stored_packets_give_their_ip_packets(channel):
    lines = (Path(__file__).parent / f"link-channel-{channel}" / "a.hex").read_text().split()
    kernel, device = socket.socketpair(socket.AF_UNIX, socket.SOCK_SEQPACKET | socket.SOCK_NONBLOCK)
    with kernel, closing(IpPort(device.detach(), 0.1)) as port:
        endpoint = Endpoint("b", 200, [port], epoch=2, round_trip_cycles=2)
        assert all(endpoint.receive(bytes.fromhex(line)) for line in lines)
        arrived = [kernel.recv(200) for _ in range(port.received.count)]
    assert sorted(arrived) == sorted(datagram(7 + number % 2, number, 120) for number in range(4))
    assert not endpoint.missing_channels

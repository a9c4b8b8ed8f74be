"""The data ports of real node processes."""

import json
import os
import random
import subprocess
import sys
from contextlib import ExitStack, contextmanager

import pytest
import zmq

from dstc.blocks.transport import SocketLimits, close_socket, connect_socket
from support.command import DSTC, assert_clear_error, dstc, read_until, settings
from support.namespaces import network

CONTENT = random.Random(0).randbytes(200_000)


@contextmanager
def process(*command, **options):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(list(map(str, command)), **pipes | options) as running:
        try:
            yield running
        finally:
            running.kill()


@pytest.fixture
def node(tmp_path):
    """Starts nodes, on an air that already has its relay."""
    where = ["--config", "ideal", *settings(f"air.address=ipc://{tmp_path}/air")]
    with ExitStack() as cleanup:

        def start(*arguments, prefix=(), **options):
            return cleanup.enter_context(process(*prefix, DSTC, *arguments, *where, **options))

        start("air")
        start("relay")
        yield lambda *arguments, **options: start("node", *arguments, cwd=tmp_path, **options)


def stop(running):
    running.terminate()
    output, errors = running.communicate()
    assert running.returncode == 0, errors
    return json.loads(output)["ports"]


def test_stdio_joins_pipes_and_files_and_exits_after_a_file_beside_it(tmp_path, node):
    (tmp_path / "input").write_bytes(CONTENT)
    with open(tmp_path / "input") as source, open(tmp_path / "output", "w") as sink:
        a = node("a", "--stdio", "--send", "input", stdin=source, stdout=sink)
    b = node("b", "--stdio", "--out", "b", stdin=subprocess.PIPE, text=False)
    assert b.stdout.read() == CONTENT  # its end comes while the other direction is open
    b.stdin.write(CONTENT[::-1])
    b.stdin.close()
    assert (a.wait(), b.wait()) == (0, 0)
    assert (tmp_path / "output").read_bytes() == CONTENT[::-1]
    assert (tmp_path / "b/input").read_bytes() == CONTENT


def test_a_stream_fails_when_the_peer_is_killed_and_restarted(node):
    a = node("a", "--stdio", stdin=subprocess.PIPE)
    b = node("b", "--stdio", stdin=subprocess.PIPE)
    print("hello", file=b.stdin, flush=True)
    assert a.stdout.readline() == "hello\n"
    b.kill()
    b.wait()
    node("b")
    assert (a.wait(), a.stdout.read()) == (1, "")
    assert "dstc: the stream failed" in a.stderr.read()


def test_messages_cross_and_then_a_sender_of_files_exits_by_itself(tmp_path, node):
    inlet, outlet = f"ipc://{tmp_path}/in", f"ipc://{tmp_path}/out"
    a = node("a", "--messages-in", inlet, "--json")
    node("b", "--messages-out", outlet, "--out", "b")
    with ExitStack() as cleanup:
        push, pull = (
            connect_socket(kind, address, SocketLimits(-1))
            for kind, address in ((zmq.PUSH, inlet), (zmq.PULL, outlet))
        )
        cleanup.callback(close_socket, push)
        cleanup.callback(close_socket, pull)
        push.send(CONTENT)
        assert pull.recv() == CONTENT
    lost = {"dropped": 0, "unconfirmed": 0, "wrong_peers": 0}
    assert stop(a)["messages_in"] == {"count": 1, "bytes": len(CONTENT), **lost}
    (tmp_path / "file").write_bytes(CONTENT)
    assert node("a", "--send", "file", "--exit-when-done").wait() == 0
    assert (tmp_path / "b/file").read_bytes() == CONTENT


@pytest.fixture
def namespaces():
    if not os.path.exists("/dev/net/tun"):
        pytest.skip("this machine has no /dev/net/tun")
    with network("ping", "iperf3") as made:
        yield made.namespace(), made.namespace()


def test_ping_and_tcp_cross_between_tun_interfaces(namespaces, node):
    here, there = namespaces
    a = node("a", "--tun", "dstc0", "--tun-address", "10.9.0.1/24", "--json", prefix=here.prefix)
    b = node("b", "--tun", "dstc0", "--tun-address", "10.9.0.2/24", "--json", prefix=there.prefix)
    for running in (a, b):
        read_until(running.stderr, "opened the TUN interface")
    here.run("ping", "-c", 1, "-w", 200, "10.9.0.2", timeout=210)
    assert " 0% packet loss" in there.run("ping", "-Ac", 5, "-s", 3000, "-W", 30, "10.9.0.1").stdout
    here.run("ping", "-c", 1, "-s", 60_000, "-W", 50, "10.9.0.2")
    with process(*there.prefix, "iperf3", "--server", "--one-off", "--forceflush") as server:
        read_until(server.stdout, "listening")
        # In reverse, the client counts the bytes that have arrived, not those it has queued.
        report = here.run("iperf3", "-c", "10.9.0.2", "--reverse", "-n", "500K", "--json").stdout
    assert json.loads(report)["end"]["sum_received"]["bytes"] >= 500 * 1024
    assert stop(a)["tun_out"]["bytes"] > 500 * 1024


FLOOD = """
import json, socket
from dstc.flowgraphs.ports._ip import IpPort
from dstc.flowgraphs.ports._tun import KernelDrops, open_tun
open("/proc/sys/net/ipv6/conf/default/disable_ipv6", "w", buffering=1).write("1\\n")
descriptor, drops = open_tun("dstc0", "10.9.0.1/24"), KernelDrops("dstc0")
sender = socket.socket(type=socket.SOCK_DGRAM)
for _ in range(1200):
    sender.sendto(b"x", ("10.9.0.2", 7000))
port = IpPort(descriptor, 0.2, drops)
port.close()
print(json.dumps([port.sent.dropped_by_kernel, port.sent.dropped]))
"""


def test_what_overflows_the_kernels_ring_is_counted(namespaces):
    assert json.loads(namespaces[0].run(sys.executable, "-c", FLOOD).stdout) == [200, 1200]


def test_an_interface_takes_an_ipv6_address(namespaces, node):
    here, _ = namespaces
    a = node("a", "--tun", "dstc0", "--tun-address", "fd00:9::1/64", prefix=here.prefix)
    read_until(a.stderr, "opened the TUN interface")
    assert "fd00:9::1/64" in here.ip("address show dev dstc0 up").stdout


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--stdio --json", "both need standard output"),
        ("--tun-address 10.9.0.1/24", "add --tun"),
        ("--exit-when-done", "only sends files"),
    ],
)
def test_options_that_do_not_go_together_are_refused(arguments, message):
    assert_clear_error(dstc("node", "a", *arguments.split()), 2, message)


def test_a_closed_standard_output_is_refused():
    done = dstc("node", "a", "--stdio", stdin=subprocess.DEVNULL, preexec_fn=lambda: os.close(1))
    assert_clear_error(done, 2, "standard output, which is closed")

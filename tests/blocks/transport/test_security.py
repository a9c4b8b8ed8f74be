"""Addresses beyond this machine are only ever judged here: no socket is made for one."""

import re
import shutil
from dataclasses import replace

import pytest
import zmq
from zmq.auth import load_certificate

from dstc.blocks.base import InputError
from dstc.blocks.transport import (
    LOCAL_ONLY,
    Security,
    SocketLimits,
    bind_socket,
    bound_address,
    close_socket,
    connect_socket,
)
from dstc.blocks.transport._keys import read_key_pair
from support.keys import Keys

pytestmark = pytest.mark.timeout(60)

LOOPBACK = "tcp://127.0.0.1:*"
LOCAL = ["ipc://x", *(f"tcp://{host}:1" for host in ("localhost", "127.8.9.1", "[::1]"))]
OTHER_HOSTS = [
    *("*", "0.0.0.0", "[::]", "0", "lo", "eth0", "10.77.0.1", "host.invalid", "127.1"),
    *("localhost.invalid", "127.0.0.1.invalid", "127.0.0.1:0;10.77.0.1", "[::1%lo]:0;[10.77.0.1]"),
]
LIMITS = SocketLimits(10, block_ms=30_000)


@pytest.fixture
def keys(tmp_path):
    return Keys(tmp_path)


@pytest.fixture
def no_sockets(monkeypatch):
    monkeypatch.setattr(zmq, "Context", lambda: pytest.fail("a socket was about to be made"))


@pytest.mark.usefixtures("no_sockets")
@pytest.mark.parametrize("make", [bind_socket, connect_socket])
@pytest.mark.parametrize("host", OTHER_HOSTS)
def test_other_addresses_are_refused_before_a_socket_exists(make, host):
    with pytest.raises(InputError, match=r"dstc keygen.*security\.insecure"):
        make(zmq.DEALER, f"tcp://{host}:1", LIMITS)


@pytest.mark.usefixtures("no_sockets")
def test_other_transports_are_refused_even_with_keys(keys):
    with pytest.raises(InputError, match="such as tcp://"):
        bind_socket(zmq.PUB, "udp://127.0.0.1:1", LIMITS, security=keys.server)


@pytest.mark.parametrize("address", LOCAL)
def test_local_addresses_need_nothing_and_read_no_file(address, caplog):
    for security in (LOCAL_ONLY, Security("absent", "absent", "absent", insecure=True)):
        assert security.for_listening(address) is security.for_connecting(address) is None
    assert not caplog.text


def test_the_air_uses_keys_on_loopback_but_not_on_ipc(keys):
    assert len(keys.server.for_the_air().for_listening(LOOPBACK).clients) == 3
    assert keys.server.for_the_air().for_listening("ipc://x") is None


def test_insecure_warns_and_gives_way_to_keys(keys, caplog):
    assert replace(keys.server, insecure=True).for_listening("tcp://*:1")
    with pytest.raises(InputError, match=r"not security\.secret_key"):
        Security(server_key="air.key", insecure=True).for_connecting("tcp://host.invalid:1")
    assert not caplog.text
    assert Security(insecure=True).for_listening("tcp://*:1") is None
    assert "no encryption" in caplog.text


@pytest.mark.parametrize(
    ("setting", "name", "cause"),
    [
        ("secret_key", "a.key", "holds no secret key"),
        ("secret_key", "absent", "No such file"),
        ("secret_key", "clients", "give a readable key file"),
        ("secret_key", "spliced", "does not match"),
        ("server_key", "air.key_secret", "holds a secret key"),
        ("server_key", "empty.key", "holds no key"),
        ("server_key", "joined", "several keys"),
        ("server_key", "short", "is damaged"),
        ("server_key", "overflowing", "is damaged"),
        ("allowed_clients", "nobody", "nobody could connect"),
        ("allowed_clients", "a.key", "Not a directory"),
        ("allowed_clients", ".", "empty.key holds no key"),
    ],
)
def test_a_bad_key_file_is_named_with_its_setting(keys, tmp_path, setting, name, cause):
    secret_line = (tmp_path / "b.key_secret").read_text().splitlines()[-1]
    (tmp_path / "spliced").write_text((tmp_path / "a.key").read_text() + secret_line)
    (tmp_path / "joined").write_text(2 * (tmp_path / "a.key").read_text())
    (tmp_path / "empty.key").touch()
    (tmp_path / "short").write_text('public-key = "abcde"')
    (tmp_path / "overflowing").write_text(f'public-key = "{"#" * 40}"')
    (tmp_path / "nobody").mkdir()
    security = replace(keys.client("a"), **{setting: str(tmp_path / name)}).for_the_air()
    read = security.for_listening if setting == "allowed_clients" else security.for_connecting
    with pytest.raises(InputError, match=rf"security\.{setting}: .*{re.escape(cause)}"):
        read(LOOPBACK)


@pytest.mark.usefixtures("keys")
@pytest.mark.parametrize(
    ("encoding", "newline"), [("utf-8", "\n"), ("utf-8-sig", "\r"), ("utf-16", "\r\n")]
)
def test_a_key_file_is_read_however_it_was_saved(tmp_path, encoding, newline):
    path = tmp_path / "a.key_secret"
    expected = load_certificate(path)
    path.write_text(path.read_text(), encoding, newline=newline)
    assert read_key_pair(path) == expected


def test_only_visible_public_files_are_listed(keys, tmp_path):
    for name in (".stranger.key", "stranger.key.old"):
        shutil.copy(tmp_path / "stranger.key", tmp_path / "clients" / name)
    assert len(keys.server.for_listening("tcp://*:1").clients) == 3


def test_a_secret_that_all_may_read_gets_a_warning(keys, tmp_path, caplog):
    (tmp_path / "air.key_secret").chmod(0o644)
    keys.server.for_listening("tcp://*:1")
    assert "chmod 600" in caplog.text


def test_keys_leave_room_for_a_whole_message_under_a_small_limit(keys):
    server = bind_socket(zmq.PULL, "tcp://localhost:*", LIMITS, security=keys.server.for_the_air())
    client = connect_socket(
        zmq.PUSH, bound_address(server), LIMITS, security=keys.client("a").for_the_air()
    )
    client.send(bytes(LIMITS.message_bytes))
    assert server.recv() == bytes(LIMITS.message_bytes)
    assert server.mechanism == zmq.CURVE
    for socket in (client, server, server):
        close_socket(socket)

"""One process to a host, where a host is a network namespace."""

import json
import random
import subprocess
from contextlib import contextmanager

import pytest

from support.command import DSTC, assert_clear_error, dstc_json, read_until, settings
from support.keys import Keys
from support.namespaces import network

pytestmark = pytest.mark.timeout(300)

PROFILE = """
extends = "loopback"
[air]
address = "tcp://{address}:5710"
timeout_s = 60
[security]
secret_key = "{name}.key_secret"
server_key = "air.key"
allowed_clients = "clients"
"""


@contextmanager
def running(host, folder, *arguments):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([*host.prefix, DSTC, *arguments], cwd=folder, **pipes) as process:
        try:
            yield process
        finally:
            process.kill()


def test_files_cross_with_keys_and_a_stranger_gets_nothing(tmp_path):
    Keys(tmp_path)
    files = {node: random.Random(node).randbytes(200_000) for node in "ab"}
    for node, data in files.items():
        (tmp_path / f"from-{node}").write_bytes(data)
    with network() as net:
        hosts = {name: net.host() for name in ("air", "relay", "a", "b", "stranger")}

        def start(name, *command):
            profile = PROFILE.format(address=hosts["air"].address, name=name)
            (tmp_path / f"{name}.toml").write_text(profile)
            return running(hosts[name], tmp_path, *command, "--config", f"{name}.toml", "--json")

        with (
            start("air", "air") as air,
            start("relay", "relay") as relay,
            start("a", "node", "a", "--send", "from-a", "--out", "a") as a,
            start("b", "node", "b", "--send", "from-b", "--out", "b") as b,
            start("stranger", "node", "b", "--out", "stranger") as stranger,
        ):
            assert stranger.wait() == 1
            assert "its key is not listed" in stranger.stderr.read()
            read_until(air.stderr, "refused a client")
            for node in (a, b):
                read_until(node.stderr, "sent from-")
            for process in (a, b, relay, air):
                process.terminate()
                assert process.wait() == 0
            assert json.load(air.stdout)["connections"]["refused"] == 1
    assert (tmp_path / "b/from-a").read_bytes() == files["a"]
    assert (tmp_path / "a/from-b").read_bytes() == files["b"]
    assert not list(tmp_path.glob("stranger/*"))


def test_an_open_address_needs_keys_or_the_switch(tmp_path):
    with network() as net:
        host = net.host()
        where = settings(f"air.address=tcp://{host.address}:5710")
        for command in ("air", "relay"):
            assert_clear_error(host.run(DSTC, command, *where, check=False), 2, "dstc keygen")
        with running(host, tmp_path, "air", *where, *settings("security.insecure=true")) as air:
            read_until(air.stderr, "no encryption")
            read_until(air.stderr, "listening at")


def test_loopback_runs_on_the_profile_of_another_host(tmp_path):
    profile = tmp_path / "host.toml"  # none of its key files is here
    profile.write_text(PROFILE.format(address="127.0.0.1", name="a"))
    assert dstc_json("loopback", "--config", profile, "--cycles", 5)["a"]["received_bytes"]

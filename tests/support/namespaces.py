"""Network namespaces that a test makes for itself. They reach nothing but each other."""

import os
import secrets
import shutil
import subprocess
from contextlib import ExitStack, contextmanager

import pytest

TOOL_PATH = os.pathsep.join((os.environ.get("PATH", os.defpath), "/usr/sbin", "/sbin"))


class Namespace:
    """One namespace. `prefix` goes before a command to run it inside, with the same process id."""

    def __init__(self, name):
        self.name = name
        self.prefix = [shutil.which("ip", path=TOOL_PATH), "netns", "exec", name]
        self.address = None  # on the bridge, if it is a host

    def run(self, *command, check=True, timeout=60):
        words = [*self.prefix, *map(str, command)]
        result = subprocess.run(words, capture_output=True, text=True, timeout=timeout, check=False)
        assert not (check and result.returncode), f"{command}: {result.stdout}{result.stderr}"
        return result

    def ip(self, arguments):
        return self.run(self.prefix[0], *arguments.split())


class Network:
    """Makes namespaces, which `cleanup`, an ExitStack, removes."""

    def __init__(self, cleanup):
        self._cleanup = cleanup
        self._switch = None
        self._hosts = 0

    def namespace(self):
        """A namespace with only its loopback interface, which is up."""
        namespace = Namespace(f"dstc-test-{secrets.token_hex(6)}")
        netns = namespace.prefix[:2]
        added = subprocess.run(
            [*netns, "add", namespace.name], capture_output=True, text=True, check=False
        )
        if added.returncode:
            pytest.skip(f"cannot make a network namespace: {added.stderr.strip()}")
        self._cleanup.callback(subprocess.run, [*netns, "delete", namespace.name], check=True)
        namespace.ip("link set lo up")
        return namespace

    def host(self):
        """A namespace whose eth0, at its `address`, is on one bridge with the other hosts."""
        if self._switch is None:
            self._switch = self.namespace()
            self._switch.ip("link add bridge0 up type bridge")
        self._hosts += 1
        host, port = self.namespace(), f"port{self._hosts}"
        host.address = f"10.77.0.{self._hosts}"
        self._switch.ip(f"link add {port} type veth peer name eth0 netns {host.name}")
        self._switch.ip(f"link set {port} master bridge0 up")
        host.ip(f"address add {host.address}/24 dev eth0")
        host.ip("link set eth0 up")
        return host


@contextmanager
def network(*tools):
    """A Network for a `with` block; end its processes before leaving the block.

    Skips the test unless it runs as root and has `ip` and the programs named in `tools`.
    """
    if os.geteuid() != 0:
        pytest.skip("network namespaces need root")
    for tool in ("ip", *tools):
        if shutil.which(tool, path=TOOL_PATH) is None:
            pytest.skip(f"{tool} is not installed; see tests/debian-packages.txt")
    with ExitStack() as cleanup:
        yield Network(cleanup)

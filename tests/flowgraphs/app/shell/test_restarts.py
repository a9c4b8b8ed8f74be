"""Real processes that start in any order, are killed, and come back."""

import random
import time
from contextlib import suppress

import pytest

from support.command import settings
from support.deployment import PATIENCE_S, Deployment

ROLES = ("air", "relay", "a", "b")
SEED = 5  # of the start order, the kill order, the files and the air
FILES = 16  # from each node; they outlast the four kills


def make_files(folder, node, rng):
    names = [f"{node}{number:02}" for number in range(FILES)]
    contents = {name: rng.randbytes(rng.randrange(40_000, 60_000)) for name in names}
    for name, content in contents.items():
        (folder / name).write_bytes(content)
    return contents


def wait_for_a_partial_file(folder):
    """No line is logged in the middle of a file, so this polls."""
    deadline = time.monotonic() + PATIENCE_S
    while time.monotonic() < deadline:
        with suppress(FileNotFoundError):
            if any(path.stat().st_size for path in folder.glob(".dstc-partial-*")):
                return
        time.sleep(0.002)
    pytest.fail(f"no file is on its way to {folder}")


def test_files_arrive_exact_though_each_process_is_killed_in_mid_transfer(tmp_path):
    rng = random.Random(SEED)
    files = {node: make_files(tmp_path, node, rng) for node in "ab"}
    arguments = {"air": ["--seed", SEED], "relay": []} | {
        node: ["--out", node, *(f"--send={name}" for name in files[node])] for node in "ab"
    }
    with Deployment(tmp_path) as deployment:
        running = {}
        for role in rng.sample(ROLES, 4):
            running[role] = deployment.start(role, *arguments[role])
            running[role].wait_for("listening at" if role == "air" else "starting")
        for victim in rng.sample(ROLES, 4):
            receiver = victim if victim in files else rng.choice("ab")
            running[receiver].wait_for_next(": received ")  # so the link is up, or back
            wait_for_a_partial_file(tmp_path / receiver)
            running[victim].kill()
            running[victim] = deployment.start(victim, *arguments[victim])
            running[victim].wait_for("starting")
        for node in "ab":
            for name in files[node]:
                running[node].wait_for(f": sent {name} ")
        assert [running[role].stop() for role in ROLES] == [0] * 4
    for receiver, sender in ("ab", "ba"):
        # A restarted node sends its list again, and a second copy is "NAME (1)".
        arrived = {
            (path.name.split()[0], path.read_bytes()) for path in (tmp_path / receiver).iterdir()
        }
        assert arrived == set(files[sender].items())


def test_a_node_with_another_modulation_exits_and_names_it(tmp_path):
    with Deployment(tmp_path) as deployment:
        deployment.start("air")
        deployment.start("relay")
        node = deployment.start("a", *settings("link.modulation=8psk"))
        assert node.wait() == 1
        assert "link.modulation is qpsk at the relay but 8psk here" in node.log[-1]

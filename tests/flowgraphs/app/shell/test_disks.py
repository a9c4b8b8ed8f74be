"""Real full and read-only disks, each mounted where only one command sees it."""

import random
import subprocess
from pathlib import Path

import pytest

from support.deployment import Deployment

SMALL, READ_ONLY = "size=64k", "ro"
FULL = "No space left on device"


@pytest.fixture
def on_disk(tmp_path):
    """Gives the prefix that runs a command with a tmpfs at ./disk."""
    (tmp_path / "disk").mkdir()
    (tmp_path / "large").write_bytes(random.Random(0).randbytes(150_000))
    (tmp_path / "small").write_bytes(b"fits")

    def prefix(options):
        script = f'mount -t tmpfs -o {options} tmpfs disk && exec "$@"'
        words = ["unshare", "--mount", "--propagation", "private", "sh", "-c", script, "sh"]
        if subprocess.run(["env", *words, "true"], cwd=tmp_path, capture_output=True).returncode:
            pytest.skip("mounting a tmpfs needs root and unshare")
        return words

    return prefix


@pytest.fixture
def deployment(tmp_path):
    with Deployment(tmp_path) as made:
        yield made


def test_both_nodes_name_a_full_disk_and_the_next_file_arrives(on_disk, deployment):
    b = deployment.start("b", "--out", "disk", prefix=on_disk(SMALL))
    a = deployment.start("a", "--send", "large", "--send", "small", "--exit-when-done")
    deployment.start("air")
    deployment.start("relay")
    assert a.wait() == 1
    assert FULL in a.wait_for("large was not sent")
    assert FULL in b.wait_for("large was not received")
    disk = Path(f"/proc/{b.process.pid}/cwd/disk")  # as node B sees it
    assert {path.name: path.read_bytes() for path in disk.iterdir()} == {"small": b"fits"}
    assert b.stop() == 0


def test_a_recording_that_fills_the_disk_stops_its_station(on_disk, deployment):
    node = deployment.start("a", "--record", "disk", prefix=on_disk(SMALL))
    deployment.start("air")
    assert node.wait() == 1
    assert "disk" in node.log[-1]
    assert FULL in node.log[-1]
    assert "are kept" in node.log[-1]


@pytest.mark.parametrize(
    ("command", "options", "status", "cause"),
    [
        ("b --out disk", READ_ONLY, 2, "cannot store files in disk: Read-only file system"),
        ("relay --record disk", READ_ONLY, 2, "cannot record in disk: Read-only file system"),
        ("loopback --send-a large --out disk", READ_ONLY, 2, "disk/b: Read-only file system"),
        ("loopback --record disk", READ_ONLY, 2, "cannot record in disk: Read-only file system"),
        ("loopback --send-a large --out disk", SMALL, 1, f"its output folder: {FULL}"),
        ("loopback --send-a small --record disk", SMALL, 1, FULL),
        ("loopback --record disk", SMALL, 2, "the recording needs"),
        ("relay --cycles 9 --record disk", SMALL, 2, "the recording needs"),
        ("loopback --trace disk", READ_ONLY, 2, "cannot write a trace in disk"),
        ("loopback --cycles 9 --trace disk", SMALL, 1, FULL),
    ],
)
def test_the_error_names_the_cause(on_disk, deployment, command, options, status, cause):
    service = deployment.start(*command.split(), prefix=on_disk(options))
    assert service.wait() == status
    assert cause in service.log[-1]

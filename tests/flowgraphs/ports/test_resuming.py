"""Files across restarts of either node, and with a peer that knows only the first six records."""

import os
import random
import shutil
from pathlib import Path

import pytest

from dstc.flowgraphs.ports import FilePort
from dstc.flowgraphs.ports._file_records import RecordKind
from support.memory_relay import MemoryRelay

SIZE = 400_000


def contents(folder):
    return {str(p.relative_to(folder)): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


class Pair:
    """Each node sends the folder of its name to the other's `NAME-out`."""

    def __init__(self, root, sizes, **path):
        self.root, self.ports, self.crossed = root, {}, 0
        for node in "ab":
            (root / node).mkdir()
            for number, size in enumerate(sizes):
                (root / node / str(number)).write_bytes(random.Random(node * size).randbytes(size))
            self.open(node)
        self.relay = MemoryRelay([self.ports["a"]], [self.ports["b"]], **path)

    def open(self, node):
        self.ports[node] = FilePort([self.root / node], self.root / f"{node}-out", resume=True)

    def restart(self, node, meanwhile=lambda: None):
        self.ports[node].close()  # it writes nothing, so this is a kill too
        self.crossed += self.ports[node].received_bytes
        meanwhile()
        self.open(node)
        self.relay.start(node, [self.ports[node]])

    def finish(self):
        """The content that crossed in all runs, once every file is stored once, and no more."""
        self.relay.settle()
        for node, other in ("ab", "ba"):
            sent = {f"{node}/{name}": data for name, data in contents(self.root / node).items()}
            assert contents(self.root / f"{other}-out") == sent
            assert not any(result.error for result in self.ports[node].results)
        return self.crossed + sum(port.received_bytes for port in self.ports.values())

    def partial(self):
        [path] = self.root.glob("b-out/.dstc-partial-*")
        return path


@pytest.mark.parametrize("node", "ab")
def test_both_directions_go_on_from_where_they_stopped(tmp_path, node):
    pair = Pair(tmp_path, [SIZE, SIZE + 1])
    pair.relay.run_until(lambda: pair.ports["b"].received_bytes > 1.7 * SIZE)
    pair.restart(node)
    assert pair.finish() < 1.05 * 4 * SIZE


@pytest.mark.parametrize("seed", range(8))
def test_any_restarts_leave_each_file_once_and_nothing_else(tmp_path, seed):
    pair, rng = Pair(tmp_path, [0, 10, 40_000, 900], loss=0.2, seed=seed), random.Random(seed)
    for _ in range(25):
        pair.relay.run(rng.randrange(200))
        pair.restart(rng.choice("ab"))
    pair.finish()


@pytest.mark.parametrize(
    "mishap",
    [
        lambda pair: pair.partial().write_bytes(bytes(SIZE // 2)),
        lambda pair: pair.partial().write_bytes(bytes(SIZE)),
        lambda pair: pair.partial().write_bytes(bytes(2 * SIZE)),
        lambda pair: pair.partial().unlink(),
        lambda pair: (pair.root / "a/0").write_bytes(b"x" * SIZE),
        lambda pair: (pair.root / "a/0").write_bytes(b"shorter"),
        lambda pair: (pair.root / "a/0").rename(pair.root / "a/other"),
    ],
    ids=["zeroed", "filled", "grown", "removed", "new content", "new size", "new name"],
)
def test_what_no_longer_matches_is_sent_again(tmp_path, mishap):
    pair = Pair(tmp_path, [SIZE])
    pair.relay.run(200)
    pair.restart("a", lambda: mishap(pair))
    pair.finish()


def test_a_kill_just_after_storing_never_lets_the_stored_file_be_overwritten(tmp_path):
    pair = Pair(tmp_path, [SIZE])
    pair.relay.run(200)
    os.link(pair.partial(), stored := tmp_path / "stored")
    pair.restart("b", lambda: stored.write_bytes(b"whole"))
    pair.finish()
    assert stored.read_bytes() == b"whole"


def send(paths, out, *, sender=FilePort, receiver=FilePort):
    a, b = sender(paths, None), receiver([], out, resume=True)
    MemoryRelay([a], [b]).settle()
    assert [result.error for result in a.results] == [None] * a.total_files
    return a


def test_another_file_of_the_same_name_and_size_is_kept_beside_it(tmp_path):
    for content in (b"old", b"new", b"new"):
        (tmp_path / "f").write_bytes(content)
        send([tmp_path / "f"], tmp_path / "out")
    assert contents(tmp_path / "out") == {"f": b"old", "f (1)": b"new"}


def test_two_nodes_may_share_an_output_folder(tmp_path):
    for node in "ab":
        (tmp_path / node).mkdir()
        (tmp_path / node / "f").write_bytes(node.encode() * 50_000)
    ports = [[FilePort([tmp_path / node / "f"], tmp_path / "out", resume=True)] for node in "ab"]
    MemoryRelay(*ports).settle()
    assert sorted(contents(tmp_path / "out").values()) == [b"a" * 50_000, b"b" * 50_000]


class FirstRelease(FilePort):
    """Neither sends nor heeds the records that came after FAILED."""

    def pull(self, limit):
        while (record := super().pull(limit)) and record[0] > RecordKind.FAILED:
            pass
        return record

    def offer(self, record):
        return record[0] > RecordKind.FAILED or super().offer(record)


@pytest.mark.parametrize("side", ["sender", "receiver"])
def test_files_cross_with_a_peer_that_cannot_resume(tmp_path, side):
    (tmp_path / "notes").mkdir()
    (tmp_path / "notes/a.txt").write_bytes(b"text")
    send([tmp_path / "notes"], tmp_path / "out", **{side: FirstRelease})
    assert contents(tmp_path / "out") == {"a.txt": b"text"}


def test_a_stored_partial_file_of_version_1_is_resumed(tmp_path):
    shutil.copytree(Path(__file__).parents[2] / "stored/partial-1", tmp_path / "out")
    (tmp_path / "notes").mkdir()
    (tmp_path / "notes/a.txt").write_bytes(b"The first half, and the rest.")
    a, b = FilePort([tmp_path / "notes"], None), FilePort([], tmp_path / "out", resume=True)
    while a.busy:  # with no delay, so that the claim is heard before any content is sent
        for port, peer in ((a, b), (b, a)):
            if record := port.pull(444):
                assert peer.offer(record)
    assert contents(tmp_path / "out") == {"notes/a.txt": b"The first half, and the rest."}
    assert (a.skipped_bytes, a.sent_bytes) == (16, 13)

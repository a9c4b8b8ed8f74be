"""Many files in flight at once, the thread that stores them, and releases that know neither."""

import errno
import json
import os
import random
import threading
from pathlib import Path

import pytest

from dstc.blocks.base import InputError
from dstc.flowgraphs.ports import FilePort
from dstc.flowgraphs.ports._file_records import WINDOW_FILES, RecordKind
from dstc.flowgraphs.ports._partial_file import PartialFile
from support.memory_relay import MemoryRelay

PACKET, ROUND_TRIP = 5832, 10
PATIENCE_S = 60


def contents(folder):
    return {str(p.relative_to(folder)): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


def fill(folder, sizes):
    folder.mkdir()
    for number, size in enumerate(sizes):
        (folder / f"{number:04}").write_bytes(random.Random(number).randbytes(size))
    return folder


def pull_all(port):
    return list(iter(lambda: port.pull(444), None))


def settle(relay):
    """With no limit on the cycles, which pass much faster than a thread may."""
    while not all(end.idle for end in relay.ends.values()):
        relay.step()


@pytest.fixture(autouse=True)
def quick_disk(monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda _: None)


@pytest.mark.parametrize(("count", "size"), [(600, 0), (600, 200), (40, 30_000)])
@pytest.mark.parametrize("again", [False, True], ids=["new", "there already"])
def test_a_folder_goes_at_the_speed_of_the_link(tmp_path, count, size, again):
    source = fill(tmp_path / "in", [size] * count)
    if again:
        (tmp_path / "out").mkdir()
        fill(tmp_path / "out/in", [size] * count)
    a, b = FilePort([source], None), FilePort([], tmp_path / "out", resume=True)
    relay = MemoryRelay([a], [b], size=PACKET, round_trip=ROUND_TRIP)
    relay.settle()
    assert contents(tmp_path / "out/in") == contents(source)
    assert [result.path for result in a.results] == sorted(source.iterdir())
    assert relay.cycles < 1.05 * count * (size + 70) / PACKET + 5 * ROUND_TRIP


def test_the_window_bounds_the_files_in_flight_and_none_stays_open(tmp_path):
    a = FilePort([fill(tmp_path / "in", [1] * (WINDOW_FILES + 5))], None)
    descriptors = len(os.listdir("/dev/fd"))

    def begun():
        return sum(record[0] == RecordKind.BEGIN for record in pull_all(a))

    assert begun() == 1
    a.offer(RecordKind.WINDOW.record(b"\3\0"))
    assert begun() == 2
    a.offer(RecordKind.WINDOW.record(b"\xff\xff"))
    assert begun() == WINDOW_FILES - 3
    a.offer(RecordKind.STORED.record())
    assert (begun(), len(a.results)) == (1, 1)
    assert len(os.listdir("/dev/fd")) <= descriptors
    a.peer_restarted()  # perhaps as an older release
    assert begun() == 1


@pytest.mark.parametrize("background", [False, True])
def test_each_failure_is_laid_on_its_own_file(tmp_path, monkeypatch, background):
    source = fill(tmp_path / "in", [200, 200, 200, 200, 300_000, 200, 200, 200])
    write = PartialFile.write

    def write_small(file, data, offset):
        if offset > 10_000:
            raise OSError(errno.ENOSPC, "full")
        write(file, data, offset)

    monkeypatch.setattr(PartialFile, "write", write_small)
    a, b = FilePort([source], None), FilePort([], tmp_path / "out", background=background)
    (source / "0002").unlink()
    (source / "0006").write_bytes(b"shorter")
    settle(MemoryRelay([a], [b], loss=0.2))
    assert [(r.name, r.error) for r in a.results] == [(r.name, r.error) for r in b.results]
    assert [number for number, result in enumerate(a.results) if result.error] == [2, 4, 6]
    stored = contents(tmp_path / "out/in")
    assert stored == {f"000{n}": (source / f"000{n}").read_bytes() for n in (0, 1, 3, 5, 7)}


def test_a_large_file_behind_small_ones_is_skipped(tmp_path):
    sizes = [200] * 20 + [400_000] + [200] * 20 + [400_001]
    source = fill(tmp_path / "in", sizes)
    (tmp_path / "out").mkdir()
    fill(tmp_path / "out/in", sizes)
    a, b = FilePort([source], None), FilePort([], tmp_path / "out", resume=True)
    MemoryRelay([a], [b]).settle()
    assert contents(tmp_path / "out/in") == contents(source)
    assert a.sent_bytes + a.skipped_bytes == a.total_bytes
    assert a.sent_bytes == b.received_bytes < 40_000


@pytest.mark.parametrize("background", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_restarts_with_many_files_in_flight_leave_each_once(tmp_path, seed, background):
    rng = random.Random(seed)
    source = fill(tmp_path / "in", rng.choices([0, 200, 200, 200, 20_000], k=60))

    def start(node):
        return FilePort([source], tmp_path / node, resume=True, background=background)

    ports = {node: start(node) for node in "ab"}
    relay = MemoryRelay([ports["a"]], [ports["b"]], size=PACKET, loss=0.2, seed=seed)
    for node in rng.choices("ab", k=8):
        relay.run(rng.randrange(20, 70))
        ports[node].close()
        ports[node] = start(node)
        relay.start(node, [ports[node]])
    settle(relay)
    for node, port in ports.items():
        assert contents(tmp_path / node) == {f"in/{k}": v for k, v in contents(source).items()}
        assert [r.error for r in port.results if r.direction == "sent"] == [None] * 60


def test_files_of_one_name_get_no_second_copies_when_the_receiver_restarts(tmp_path):
    paths = [tmp_path / str(number) / "f" for number in range(8)]
    for path in paths:
        path.parent.mkdir()
        path.write_text(path.parent.name)
    a, b = FilePort(paths, None), FilePort([], tmp_path / "out", resume=True)
    relay = MemoryRelay([a], [b])
    relay.run_until(lambda: len(b.results) == len(paths))
    b.close()
    relay.start("b", [FilePort([], tmp_path / "out", resume=True)])
    relay.settle()
    assert sorted(contents(tmp_path / "out").values()) == [path.read_bytes() for path in paths]


def test_a_stalled_disk_holds_back_receipts_and_the_sender_but_no_cycle(tmp_path, monkeypatch):
    stalled, freed = threading.Event(), threading.Event()
    monkeypatch.setattr(os, "fsync", lambda _: (stalled.set(), freed.wait(PATIENCE_S)))
    source = fill(tmp_path / "in", [200, 3_000_000, 200])
    a, b = FilePort([source], None), FilePort([], tmp_path / "out", background=True)
    relay = MemoryRelay([a], [b], size=PACKET)
    while not stalled.is_set():
        relay.step()
    relay.run(600)
    assert (a.results, b.results, b.busy) == ([], [], True)
    assert 1_000_000 < a.sent_bytes < 1_200_000
    freed.set()
    settle(relay)
    assert contents(tmp_path / "out/in") == contents(source)


def test_a_fault_in_the_thread_is_raised(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda _: 1 / 0)
    a = FilePort([fill(tmp_path / "in", [1])], None)
    b = FilePort([], tmp_path / "out", background=True)
    with pytest.raises(ZeroDivisionError):
        settle(MemoryRelay([a], [b]))
    b.close()


def test_no_message_has_the_control_characters_of_a_path(tmp_path, caplog):
    source = fill(tmp_path / "in\x1b[2J", [1])
    (source / "void\n").mkdir()
    os.mkfifo(source / "pipe\a")
    FilePort([source], None)
    messages = list(caplog.messages)
    for send, out in (("missing", None), ("void\n", None), ("pipe\a", None), ("0000", "0000")):
        with pytest.raises(InputError) as error:
            FilePort([source / send], out and source / out)
        messages.append(str(error.value))
    assert [message.isprintable() for message in messages] == [True] * 6


@pytest.mark.parametrize("release", ["fc15d93", "394ad67", "6d1e0d9"])
class TestOlderReleases:
    """Each fixture has the turns in which that release's port, in either role, met this one."""

    FILES = (("empty", b""), ("one.txt", b"The first file."), ("two.txt", b"The second file."))

    def turns(self, release, role):
        path = Path(__file__).parents[2] / f"stored/file-records/{release}.json"
        for turn in json.loads(path.read_text())[role]:
            yield [list(map(bytes.fromhex, turn[key])) for key in ("records", "answers")]

    def test_its_files_are_stored_and_it_hears_only_receipts(self, tmp_path, release):
        port = FilePort([], tmp_path, resume=True)
        for records, answers in self.turns(release, "sender"):
            assert all(map(port.offer, records))
            assert pull_all(port) == answers == [RecordKind.STORED.record()]
        assert contents(tmp_path) == dict(self.FILES)

    def test_it_is_sent_one_file_at_a_time(self, tmp_path, release):
        for name, content in self.FILES:
            (tmp_path / name).write_bytes(content)
        port = FilePort(sorted(tmp_path.iterdir()), None)
        for records, answers in self.turns(release, "receiver"):
            assert pull_all(port) == records
            assert sum(record[0] == RecordKind.BEGIN for record in records) == 1
            assert all(map(port.offer, answers))
        assert [result.error for result in port.results] == [None] * 3

import errno
import hashlib
import os
import random
import shutil
import tempfile
import tracemalloc
from pathlib import Path

import pytest
from hypothesis import given, settings, strategies as st

from dstc.blocks.base import InputError
from dstc.flowgraphs.ports import FilePort
from dstc.flowgraphs.ports._file_records import FILE_SIZE, RecordKind
from dstc.flowgraphs.ports._partial_file import PartialFile
from support.memory_relay import MemoryRelay

CONTENT = random.Random(0).randbytes(300_000)
seeded = settings(derandomize=True, deadline=None)


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@pytest.fixture
def make(tmp_path):
    def write(name="data.bin", content=CONTENT):
        (tmp_path / name).write_bytes(content)
        return tmp_path / name

    return write


def contents(folder):
    return {str(p.relative_to(folder)): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


def connect(paths, out, **path):
    a, b = FilePort(paths, None), FilePort([], out)
    return a, b, MemoryRelay([a], [b], **path)


def offer_file(port, name, content=b"x", digest=None):
    port.offer(RecordKind.BEGIN.record(FILE_SIZE.pack(len(content)) + name))
    port.offer(RecordKind.DATA.record(content))
    port.offer(RecordKind.END.record(digest or hashlib.sha256(content).digest()))


def failing(code):
    def fail(*_):
        raise OSError(code, os.strerror(code))

    return fail


def test_files_cross_both_ways_over_a_bad_path(tmp_path, make):
    files = {
        "empty": b"",
        "zeros": bytes(50_000),
        "résumé final.txt": CONTENT,
        "n" * 255: b"long",
        os.fsdecode(b"\xff\xfe.bin"): b"undecodable",
    }
    paths = [make(*item) for item in files.items()]
    ports = {node: FilePort(paths, tmp_path / node) for node in "ab"}
    MemoryRelay([ports["a"]], [ports["b"]], loss=0.4, corrupt=0.1, size=486).settle()
    digests = [hashlib.sha256(content).hexdigest() for content in files.values()]
    for node, port in ports.items():
        assert contents(tmp_path / node) == files
        assert port.total_bytes == port.sent_bytes == port.received_bytes == 350_015
        for direction in ("sent", "received"):
            assert [r.sha256 for r in port.results if r.direction == direction] == digests


def test_a_packet_of_content_has_43_bytes_of_overhead(make, out):
    _, b, relay = connect([make()], out)
    relay.run(50)
    before = b.received_bytes
    relay.run(100)
    assert b.received_bytes - before == 100 * (972 - 43)
    b.close()


def test_memory_does_not_grow_with_the_file(make, out):
    _, b, relay = connect([make(content=bytes(8_000_000))], out, size=5832, loss=0.1)
    tracemalloc.start()
    relay.settle()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert b.received_bytes == 8_000_000
    assert peak < 2_000_000


@pytest.mark.parametrize("links", [True, False])
@pytest.mark.parametrize(
    ("name", "second"),
    [("a.txt", "a (1).txt"), ("é" * 125 + "x.txt", "é" * 123 + " (1).txt")],
    ids=["short", "255 bytes"],
)
def test_a_taken_name_is_numbered(out, monkeypatch, links, name, second):
    if not links:
        monkeypatch.setattr(os, "link", failing(errno.EPERM))
    port = FilePort([], out)
    offer_file(port, name.encode(), b"first")
    offer_file(port, name.encode(), b"second")
    assert contents(out) == {name: b"first", second: b"second"}
    assert port.results[1].path == out / second


def test_a_symbolic_link_is_not_followed(tmp_path, out):
    port = FilePort([], out)
    (out / "link").symlink_to(tmp_path / "outside")
    offer_file(port, b"link")
    assert port.results[0].path == out / "link (1)"
    assert not (tmp_path / "outside").exists()


@seeded
@given(
    st.lists(
        st.sampled_from([b"..", b".", b"/", b"\0", b"\x80" * 260, b".dstc-partial-"]) | st.binary()
    ).map(b"".join)
)
def test_any_name_is_stored_inside_the_folder(name):
    with tempfile.TemporaryDirectory() as root:
        out = Path(root, "out")
        port = FilePort([], out)
        offer_file(port, name)
        offer_file(port, name)
        for _ in range(2):
            port.offer(RecordKind.FOLDER.record(name))
        offer_file(port, name)
        FilePort([], out)  # a later run must not take them for partial files
        assert list(contents(out).values()) == [b"x"] * 3
        assert os.listdir(root) == ["out"]
        assert all(result.name.isprintable() for result in port.results)


@seeded
@given(st.lists(st.tuples(st.integers(0, 12), st.binary(max_size=40))))
def test_arbitrary_records_store_nothing(records):
    with tempfile.TemporaryDirectory() as out:
        port = FilePort([Path(__file__)], Path(out))
        for kind, body in records:
            assert port.offer(bytes([kind]) + body)
            assert len(port.pull(len(body) + 1) or b"") <= len(body) + 1
        port.close()
        assert os.listdir(out) == []


def test_a_folder_arrives_with_every_file_in_its_place(tmp_path, make, out, monkeypatch, caplog):
    deep = "/".join(["d" * 250] * 3)
    for folder in (deep, "void", "x"):
        (tmp_path / "photos" / folder).mkdir(parents=True)
    files = {f"photos/{name}": name.encode() for name in (".hidden", "one", "x/one", f"{deep}/two")}
    for item in files.items():
        make(*item)
    (tmp_path / "photos/loop").symlink_to(".")
    (tmp_path / "photos/link").symlink_to("one")
    os.mkfifo(tmp_path / "photos/pipe")
    monkeypatch.chdir(tmp_path / "photos")
    a, _, relay = connect([Path()], out, size=486)
    relay.settle()
    assert contents(out) == files | {"photos/link": b"one"}
    assert sorted(result.name for result in a.results) == sorted(contents(out))
    assert (a.total_files, caplog.text.count("is not sent")) == (5, 3)


def test_a_link_in_place_of_a_folder_is_not_followed(tmp_path, out):
    port = FilePort([], out)
    (out / "up").symlink_to(tmp_path)
    for name in (b"one", b"two"):
        port.offer(RecordKind.FOLDER.record(b"up"))
        offer_file(port, name)
    assert [result.path for result in port.results] == [out / "up (1)/one", out / "up (1)/two"]


def test_a_source_that_is_rewritten_in_flight_is_not_stored(make, out):
    a, _, relay = connect([path := make()], out)
    os.utime(path, (0, 0))
    relay.run(100)
    make(content=CONTENT[::-1])
    relay.settle()
    assert ("written to" in a.results[0].error, contents(out)) == (True, {})


def test_a_wrong_hash_stores_nothing(out):
    port = FilePort([], out)
    offer_file(port, b"name", digest=bytes(32))
    assert b"SHA-256" in port.pull(444)
    assert (contents(out), port.received_bytes) == ({}, 0)


def test_a_receiver_with_no_folder_stops_the_sender_early(make):
    a, _, relay = connect([make()], None)
    relay.settle()
    assert "no output folder" in a.results[0].error
    assert a.sent_bytes < len(CONTENT) / 10


@pytest.mark.parametrize("call", [(PartialFile, "write"), (os, "fsync")], ids=["write", "fsync"])
def test_a_full_disk_fails_one_file_at_both_ends(make, out, monkeypatch, call):
    a, b, relay = connect([make(), make("next", b"fits")], out)

    def fail_once(*_):
        monkeypatch.undo()
        failing(errno.ENOSPC)()

    monkeypatch.setattr(*call, fail_once)
    relay.settle()
    assert a.results[0].error == b.results[0].error
    assert os.strerror(errno.ENOSPC) in a.results[0].error
    assert contents(out) == {"next": b"fits"}


def test_a_folder_that_disappears_is_reported(make, out):
    a, _, relay = connect([make()], out)
    shutil.rmtree(out)
    relay.settle()
    assert "cannot write to its output folder" in a.results[0].error


@pytest.mark.parametrize("new", [b"short", CONTENT + b"!", None], ids=["cut", "grown", "removed"])
def test_a_source_that_changes_is_reported_at_both_ends(make, out, new):
    path = make()
    a, b, relay = connect([path], out)
    path.unlink()
    if new is not None:
        path.write_bytes(new)
    relay.settle()
    assert a.results[0].error == b.results[0].error
    assert ("size changed" if new else "cannot read") in a.results[0].error
    assert contents(out) == {}


@pytest.mark.parametrize("cycle", range(1, 100, 3))
def test_the_file_arrives_whenever_the_receiver_restarts(make, out, cycle):
    content = CONTENT[:30_000]
    a, b, relay = connect([make(content=content)], out, loss=0.3, seed=cycle)
    relay.run(cycle)
    b.close()
    relay.start("b", [FilePort([], out)])
    relay.settle()
    assert set(contents(out).values()) == {content}
    assert [result.error for result in a.results] == [None]


def test_a_partial_file_is_hidden_and_goes_when_the_sender_restarts_idle(make, out):
    a, b, relay = connect([make()], out)
    relay.run(100)
    assert [name[0] for name in contents(out)] == ["."]
    a.close()
    relay.start("a", [])
    relay.settle()
    assert (contents(out), b.received_bytes) == ({}, 0)
    assert b.results[0].error == "the sender restarted"


def test_only_the_partial_files_of_dead_processes_are_removed(make, out):
    _, _, relay = connect([make()], out)
    relay.run(100)
    (out / ".dstc-partial-0123").write_bytes(b"left by a killed process")
    FilePort([], out)
    relay.settle()
    assert contents(out) == {"data.bin": CONTENT}


def test_unusable_input_is_refused_before_the_folder_is_made(tmp_path, out):
    os.mkfifo(tmp_path / "pipe")
    (tmp_path / "void").mkdir()
    for name, reason in (("missing", "No such file"), ("void", "no file"), ("pipe", "a pipe")):
        with pytest.raises(InputError, match=reason):
            FilePort([tmp_path / name], out)
    assert not out.exists()


def test_missing_permissions_are_refused(make, out, monkeypatch):
    path = make()
    monkeypatch.setattr(Path, "open", failing(errno.EACCES))  # modes do not stop root
    monkeypatch.setattr(os, "open", failing(errno.EACCES))
    with pytest.raises(InputError, match=r"cannot send .*Permission denied"):
        FilePort([path], None)
    with pytest.raises(InputError, match=r"cannot store .*Permission denied"):
        FilePort([], out)


def test_a_file_in_place_of_the_folder_is_refused(make):
    with pytest.raises(InputError, match="not a folder"):
        FilePort([], make())

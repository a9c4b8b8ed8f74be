"""The four processes, started one at a time."""

import random

from support.command import assert_clear_error, dstc, read_until, settings, start


def test_four_commands_exchange_files_and_stop_cleanly(tmp_path):
    where = settings(f"air.address=ipc://{tmp_path}/air")
    for node in "ab":
        (tmp_path / f"from-{node}").write_bytes(random.Random(node).randbytes(50_000))
    nodes = [
        start("node", node, *where, "--send", f"from-{node}", "--out", node, cwd=tmp_path)
        for node in "ab"
    ]
    processes = [*nodes, start("relay", *where), start("air", *where)]
    try:
        for process in nodes:
            read_until(process.stderr, "sent from-")
    finally:
        for process in processes:
            process.terminate()
    assert [process.wait() for process in processes] == [0] * 4
    assert (tmp_path / "b/from-a").read_bytes() == (tmp_path / "from-a").read_bytes()
    assert (tmp_path / "a/from-b").read_bytes() == (tmp_path / "from-b").read_bytes()


def test_a_node_must_be_a_or_b():
    assert_clear_error(dstc("node", "c"), 2, "'a', 'b'")

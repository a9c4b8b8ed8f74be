"""Trace files, and their summary. The stored ones are of 24 cycles with node B weak."""

import csv
import json
import os
import shutil
import threading
from pathlib import Path

import pytest

from dstc.blocks.base import InputError
from dstc.flowgraphs.experiments import Summary
from dstc.flowgraphs.traces import TraceWriter, _writer, read_trace
from support.command import assert_clear_error, dstc, dstc_json

STORED = Path(__file__).parents[2] / "stored" / "trace-v1"
RELAY = (STORED / "relay.jsonl").read_bytes()
FIRST = RELAY.splitlines(keepends=True)[0]


def summary_of(place):
    summary = Summary()
    summary.read(place)
    return summary.rows()


def test_stored_traces_give_the_report_of_their_run(tmp_path):
    report = json.loads((STORED / "report.json").read_text())
    (row,) = dstc_json(
        "summarize", STORED, "--csv", tmp_path / "t.csv", "--plot", tmp_path / "t.png"
    )
    assert row["ber"] == report["relay"]["ber"]
    assert row["relay_loss"] == pytest.approx(report["relay"]["packet_loss"])
    assert row["packet_loss"] == pytest.approx(sum(report[n]["packet_loss"] for n in "ab") / 2)
    for key in ("ber", "packet_loss", "goodput_bps"):
        assert 0 < row[f"{key}_low"] < row[key] < row[f"{key}_high"]
    assert sum(part["sent_packets"] for part in row["by_snr"]) == row["sent_packets"] == 48
    table = list(csv.DictReader((tmp_path / "t.csv").read_text().splitlines()))
    assert [float(table[0]["ber"]), len(table)] == [row["ber"], 1 + len(row["by_snr"])]
    assert (tmp_path / "t.png").read_bytes().startswith(b"\x89PNG")


def test_the_rate_of_a_summary_is_one_that_ran(tmp_path):
    rates = [("qpsk", "5/6")] * 4 + [("8psk", "1/2"), ("16qam", "1/2")] * 3
    with (tmp_path / "relay.jsonl").open("w") as file:
        for text, (modulation, fec) in zip(RELAY.splitlines(), rates, strict=False):
            line = json.loads(text) | {"modulation": modulation, "fec": fec}
            print(json.dumps(line), file=file)
    (row,) = summary_of(tmp_path)
    assert (row["modulation"], row["fec"]) == ("qpsk", "5/6")


def test_one_host_gives_what_it_saw():
    (whole,), (relay,) = summary_of(STORED), summary_of(STORED / "relay.jsonl")
    assert (relay["measured_at"], relay["packet_loss"]) == ("relay", whole["relay_loss"])


@pytest.mark.parametrize(
    "content",
    [
        RELAY + FIRST[:100],
        RELAY + bytes(4096),
        RELAY.rstrip(),
        RELAY.decode().replace("\n", "\r\n").encode("utf-16"),
    ],
    ids=["torn", "power cut", "no last newline", "windows"],
)
def test_every_whole_line_survives(tmp_path, content):
    (tmp_path / "relay.jsonl").write_bytes(content)
    assert list(read_trace(tmp_path / "relay.jsonl")) == list(read_trace(STORED / "relay.jsonl"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "holds no cycle"),
        (b"hello", "not a trace: line 1"),
        (b'{"cycle": 1}\n', "line 1: version"),
        (FIRST + FIRST[:100] + b"\n" + FIRST, "line 2"),
        (FIRST + FIRST.replace(b"}\n", b",}\n"), "line 2"),
        (FIRST.replace(b'"version":1', b'"version":2'), "has version 2.*upgrade"),
        (FIRST.replace(b'"relay"', b'"a"', 1), "is from station a"),
        (b"[" * 50_000, "line 1"),
        (b"0" * 100_000, "line 1 is over"),
        (b"".join(FIRST.replace(b"dstc2", b"%d" % n) for n in range(1100)), "more schemes"),
    ],
    ids=range(10),
)
def test_a_bad_trace_is_refused(tmp_path, content, message):
    (tmp_path / "relay.jsonl").write_bytes(content)
    with pytest.raises(InputError, match=message):
        summary_of(tmp_path)


def test_a_line_may_be_torn_anywhere(tmp_path):
    for length in range(1, 900):
        (tmp_path / "t").write_bytes(FIRST + FIRST[:length])
        assert len(list(read_trace(tmp_path / "t"))) == 1


def test_an_oversized_or_missing_trace_is_refused(tmp_path):
    assert_clear_error(dstc("summarize", tmp_path), 2, "holds no relay.jsonl")
    os.truncate(shutil.copy(STORED / "a.jsonl", tmp_path), 1 << 38)
    with pytest.raises(InputError, match="at most 128"):
        summary_of(tmp_path)
    (tmp_path / "a.jsonl").unlink()


def test_a_trace_is_never_overwritten(tmp_path):
    (tmp_path / "a.jsonl").write_text("earlier")
    with pytest.raises(InputError, match="never overwritten"):
        TraceWriter(tmp_path, "a")
    assert (tmp_path / "a.jsonl").read_text() == "earlier"


def test_a_stalled_disk_costs_lines_and_never_the_link(tmp_path, monkeypatch):
    freed, flush = threading.Event(), TraceWriter._flush
    monkeypatch.setattr(TraceWriter, "_flush", lambda self: freed.wait() and flush(self))
    monkeypatch.setattr(_writer, "_MOST_WAITING_LINES", 5)
    writer = TraceWriter(tmp_path, "a")
    for cycle in range(8):
        writer.write({"cycle": cycle})
    freed.set()
    writer.close()
    assert "lacks 3 of 8 cycles: the disk is too slow" in writer.failure
    assert len(writer.path.read_text().splitlines()) == 5

"""Recording a loopback, and replaying it as we wrote it and as other tools would have."""

import json
import shutil
import subprocess
import sys
import tarfile
import zipfile
from pathlib import Path

import numpy as np
import pytest
import sigmf

from dstc.blocks.base import InputError
from dstc.flowgraphs.replay import failure
from support.command import assert_clear_error, dstc, dstc_json, settings
from support.recordings import packets, run


@pytest.fixture(scope="module")
def live(tmp_path_factory):
    folder = tmp_path_factory.mktemp("live")
    lossy = settings("air.fading=rayleigh", "air.snr_db=14", "link.scheme=dstc1")
    dstc_json("loopback", "--cycles", 30, "--record", folder, *lossy)
    return folder


@pytest.fixture
def copy(live, tmp_path):
    for path in live.glob("relay.*"):
        shutil.copy(path, tmp_path)
    return tmp_path / "relay.sigmf-meta"


def annotated(meta):
    notes = json.loads(meta.read_text())["annotations"]
    return [note["dstc:packet_sha256"] for note in notes if "dstc:packet_sha256" in note]


def edit(meta, **fields):
    document = json.loads(meta.read_text())
    document["global"] |= {key.replace("_", ":", 1): value for key, value in fields.items()}
    meta.write_text(json.dumps(document))


def test_recordings_pass_sigmf_validate(live):
    validate = [sys.executable, "-c", "from sigmf.validate import main; main()"]
    done = subprocess.run([*validate, *live.glob("*.sigmf-meta")], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert sigmf.fromfile(live / "a").get_global_field("dstc:link")["scheme"] == "dstc1"


@pytest.mark.parametrize("station", ["relay", "a", "b"])
def test_replay_reproduces_the_live_packets(live, station):
    meta = live / f"{station}.sigmf-meta"
    report = run(meta)
    assert packets(report) == annotated(meta)
    assert report["packets"] > 20
    assert report["matches_live_run"] is True


def test_annotations_are_not_what_replay_decodes(copy):
    expected, document = annotated(copy), json.loads(copy.read_text())
    copy.write_text(json.dumps(document | {"annotations": []}), encoding="utf-16")
    report = run(copy)
    assert (packets(report), report["matches_live_run"]) == (expected, False)


def test_the_command_reports_and_fails_clearly(live, tmp_path):
    assert "are the live run's" in dstc("replay", live / "a.sigmf-data").stdout
    (tmp_path / "zeros").write_bytes(bytes(400_000))
    silence = dstc("replay", tmp_path / "zeros", "--type", "ci16", "--rate", "5 MS/s")
    assert_clear_error(silence, 1, "no burst was found")
    assert_clear_error(dstc("loopback", "--record", live), 2, "never overwritten")


@pytest.mark.parametrize(
    ("datatype", "part", "scale", "offset"),
    [
        ("cf32_be", ">f4", 1, 0),
        ("ci16_le", "<i2", 8000, 0),
        ("ci16_be", ">i2", 8000, 0),
        ("ci8", "i1", 50, 0),
        ("cu8", "u1", 50, 128),
    ],
)
@pytest.mark.parametrize("station", ["relay", "a"])
def test_other_tools_recordings_decode_from_anywhere(
    live, tmp_path, station, datatype, part, scale, offset
):
    parts = np.fromfile(live / f"{station}.sigmf-data", "<f4")[2 * 1_000_003 :] * scale + offset
    (parts if "f" in part else parts.round()).astype(part).tofile(tmp_path / "x.sigmf-data")
    about = {"core:datatype": datatype, "core:sample_rate": 5e6, "core:version": "1.0.0"}
    (tmp_path / "x.sigmf-meta").write_text(json.dumps({"global": about, "captures": []}))
    report = run(tmp_path / "x", "link.scheme=dstc1")
    last = annotated(live / f"{station}.sigmf-meta")[-25:]
    assert report["station"] == station
    assert len(set(last) & set(packets(report))) >= 24  # quantising may tip a marginal one


def test_a_raw_file_needs_its_type_and_rate(live, tmp_path):
    raw = Path(shutil.copy(live / "b.sigmf-data", tmp_path / "capture.bin"))
    report = run(raw, "link.scheme=dstc1", station="b", datatype="CF32", rate=5e6)
    assert packets(report) == annotated(live / "b.sigmf-meta")
    for given, missing in (({"rate": 5e6}, "--type"), ({"datatype": "cf32"}, "--rate")):
        with pytest.raises(InputError, match=missing):
            run(raw, **given)


def pack(meta, archive):
    members = {f"relay/{path.name}": path for path in meta.parent.glob("relay.sigmf-*")}
    if archive.suffix == ".zip":
        with zipfile.ZipFile(archive, "w") as packed:
            for name, path in members.items():
                packed.write(path, name)
    else:
        options = {"mode": "w:gz", "compresslevel": 1} if archive.suffix == ".gz" else {"mode": "w"}
        with tarfile.open(archive, **options) as packed:
            for name, path in members.items():
                packed.add(path, name)
    return archive


@pytest.mark.parametrize("suffix", [".sigmf", ".sigmf.gz", ".sigmf.zip"])
def test_archives_are_read_and_checked(copy, suffix):
    archive = pack(copy, copy.with_name(f"packed{suffix}"))
    assert run(archive)["matches_live_run"]
    archive.write_bytes(archive.read_bytes()[:3_000_000])
    with pytest.raises(InputError, match="truncated"):
        run(archive)


@pytest.mark.parametrize("size", [0, 12_000_000, 12_000_003])
def test_truncated_data_is_named_and_can_be_replayed_anyway(copy, size):
    with copy.with_suffix(".sigmf-data").open("r+b") as data:
        data.truncate(size)
    with pytest.raises(InputError, match="truncated"):
        run(copy)
    rescued = packets(run(copy, verify=False))
    assert set(rescued) <= set(annotated(copy))
    assert bool(rescued) == bool(size)


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"core_sha512": "0" * 128}, "checksum"),
        ({"core_datatype": "ci16_le"}, "does not match its metadata"),
        ({"core_datatype": "rf32_le"}, "not a complex sample type"),
        ({"core_sample_rate": 1e7}, "sample rate of 1e\\+07"),
        ({"core_sample_rate": "fast"}, "core:sample_rate"),
        ({"core_num_channels": 3}, "3 channels"),
        ({"core_dataset": "gone.bin"}, "gone.bin"),
        ({"dstc_version": 2}, "upgrade"),
        ({"dstc_link": {"fec": "7/8"}}, "link.fec"),
    ],
)
def test_mismatched_metadata_is_named(copy, fields, message):
    edit(copy, **fields)
    with pytest.raises(InputError, match=message):
        run(copy)


def test_the_wrong_modulation_is_suggested_as_the_cause(live):
    assert "link.modulation" in failure(run(live / "relay", "link.modulation=bpsk"))

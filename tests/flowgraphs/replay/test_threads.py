"""A replay reads ahead of its threads, and reports the same with any number of them."""

import json

import pytest

from dstc.blocks import SoftDetector
from dstc.flowgraphs.app.cli import run_command
from support.recordings import record, run

LINKS = {
    "fastest": ("link.relay_antennas=2", "air.snr_db=20", "link.cycle_symbols=324"),
    "loopback": ("air.fading=rayleigh", "air.snr_db=11"),
}


@pytest.fixture(scope="module", params=LINKS)
def meta(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("threads")
    record(folder, 45, *LINKS[request.param], config=request.param)
    return folder / "relay.sigmf-meta"


@pytest.mark.parametrize("as_live", [True, False])
def test_reports_and_traces_do_not_depend_on_the_threads(meta, tmp_path, as_live):
    path, raw = meta, {}
    if not as_live:  # another program's recording, in which the bursts must be found
        document = json.loads(meta.read_text())
        del document["global"]["dstc:station"]
        path, raw = tmp_path / meta.name, {"station": "relay"}
        path.write_text(json.dumps(document))
        path.with_suffix(".sigmf-data").symlink_to(meta.with_suffix(".sigmf-data"))
    one, three = (run(path, **raw, threads=n, trace=tmp_path / str(n)) for n in (1, 3))
    assert one == three
    assert one["packets"] > 10
    traces = [[file.read_bytes() for file in (tmp_path / str(n)).iterdir()] for n in (1, 3)]
    assert traces[0] == traces[1] != []


@pytest.mark.parametrize("meta", ["loopback"], indirect=True)
def test_a_detector_of_the_users_own_sees_the_bursts_in_order(meta):
    seen = []

    def noting(code, y, h_a, h_b, noise_var):
        seen.append(y.flat[0])
        return SoftDetector(code, y, h_a, h_b, noise_var)

    parts = {"detector": noting}
    assert run(meta, parts=parts) == run(meta, parts=parts, threads=3)
    assert seen[: len(seen) // 2] == seen[len(seen) // 2 :] != []


def test_the_flag_is_checked(capsys):
    assert run_command(["replay", "missing.cf32", "--threads", "0"]) == 2
    assert "--threads" in capsys.readouterr().err

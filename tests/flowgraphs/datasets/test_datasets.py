"""``dstc dataset``, from the emulator and from recordings."""

import contextlib
import io
import json
import os
import pty
import runpy
import signal
import subprocess
from pathlib import Path

import numpy as np
import pytest

from dstc.blocks import Constellation, SoftDetector, SpaceTimeCode
from dstc.flowgraphs import Simulation
from dstc.flowgraphs.app.cli import run_command
from support import recordings
from support.command import DSTC, dstc, settings, start

ROOT = Path(__file__).parents[3]


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    handler = signal.getsignal(signal.SIGTERM)
    yield
    signal.signal(signal.SIGTERM, handler)


def made(*arguments):
    with contextlib.redirect_stdout(io.StringIO()) as output:
        assert run_command(["dataset", "set.npz", "--json", *map(str, arguments)]) == 0
    data, report = load("set.npz"), json.loads(output.getvalue())
    assert (report["codewords"], report["bursts"]) == (len(data["y"]), len(data["cycle"]))
    return data


def load(path):
    with np.load(path, allow_pickle=False) as data:
        return dict(data)


def noise_db(data, gains="true_h"):
    """What the bits and the gains leave of each burst, as the manual says to rebuild it."""
    powers = []
    for burst, senders in enumerate(data["senders"]):
        rows = data["burst"] == burst
        rest = data["y"][rows]
        for node in senders:
            constellation = Constellation.named(str(data[f"modulation_{node}"][burst]))
            width = constellation.bits_per_symbol
            bits, unused = np.hsplit(data[f"bits_{node}"][rows], [2 * width])
            assert set(np.unique(bits)) == {0, 1}
            assert (unused == -1).all()
            labels = bits.reshape(-1, 2, width) @ (1 << np.arange(width)[::-1])
            sent = constellation.points[labels] @ data[f"generator_{node}"][burst]
            rest = rest - np.einsum("n...,ni->n...i", data[f"{gains}_{node}"][rows], sent)
        for node in {"a", "b"} - set(senders):
            assert (data[f"bits_{node}"][rows] == -1).all()
            assert not data[f"h_{node}"][rows].any()
        powers.append(np.mean(abs(rest) ** 2))
    return 10 * np.log10(powers)


def test_the_bits_and_true_gains_explain_the_samples_down_to_the_noise():
    data = made("--snr", "8,20", "--scheme", "dstc2,tdma,routing,amplify", "--cycles", 2)
    assert list(data["snr_db"][:4]) == [8, 8, 20, 20]
    assert set(data["senders"]) == {"ab", "a", "b"}
    assert len(data["cycle"]) == 4 + 8 + 4 + 4
    assert noise_db(data) == pytest.approx(0, abs=0.8)  # the receiver scales the noise to 1
    assert np.mean(noise_db(data)) < np.mean(noise_db(data, "h"))
    assert (data["labels"], data["complete"], data["profile"]) == ("sent", True, "loopback")


def test_a_detector_gives_its_llrs_in_the_order_of_the_bits():
    data = made("--config", "ideal", "--cycles", 1, *settings("link.modulation=16qam"))
    code = SpaceTimeCode.named("dstc2", "16qam")
    detector = SoftDetector(code, data["y"], data["h_a"], data["h_b"])
    for node in "ab":
        assert np.mean((detector.llrs(node) < 0) != data[f"bits_{node}"]) < 0.02


def test_changing_rates_and_two_antennas_and_grids():
    sizes = settings("link.relay_antennas=2", "link.cycle_symbols=324")
    data = made("--config", "fastest", "--snr", "8,25", "--cycles", 2, "--grids", *sizes)
    assert len(set(data["modulation_a"])) > 1
    assert (data["y"].shape[1:], data["true_h_b"].shape[1:]) == ((2, 2), (2,))
    assert (data["bits_a"][:, -1] >= 0).any()
    assert noise_db(data) == pytest.approx(0, abs=0.8)
    assert (data["grid"].shape[1:], data["grid_true_h_a"].shape[1:]) == ((2, 64), (2, 52))
    assert_the_grids_hold_the_codewords(data)


def assert_the_grids_hold_the_codewords(data):
    for burst in range(len(data["cycle"])):
        last_pair = data["grid"][data["grid_burst"] == burst][-2:].reshape(2, -1, 64)[:, 0, :52]
        last_word = data["y"][data["burst"] == burst][-1].reshape(-1, 2)[0]
        ratios = abs(last_pair[0, -2:] / last_pair[1, -2:])  # the top carrier may hold a pilot
        assert np.isclose(ratios, abs(last_word[0] / last_word[1]), rtol=1e-3).any()


def test_a_seed_decides_the_file_and_a_size_is_shared_among_the_points():
    arguments = "--snr", "10,20", "--codewords", 12_000, "--set", "air.a.ppm=1"
    first, again, other = (made(*arguments, "--seed", seed) for seed in (3, 3, 4))
    assert list(first["snr_db"]) == [10, 10, 20, 20]
    assert np.array_equal(first["y"], again["y"])
    assert not np.array_equal(first["bits_a"], other["bits_a"])
    assert (first["seed"], list(first["overrides"])) == (3, ["air.a.ppm=1"])
    assert str(first["release"]).startswith("0.")


def test_perfect_gives_the_true_gains_and_the_file_says_so():
    data = made("--cycles", 1, "--use", "estimator=perfect")
    assert np.array_equal(data["h_a"], data["true_h_a"])
    assert list(data["parts"]) == ["estimator=perfect"]


def test_a_users_channel_leaves_out_the_true_gains():
    Path("halved.py").write_text("def Half(*_):\n    return lambda burst, time: burst / 2\n")
    done = dstc("dataset", "set.npz", "--cycles", 2, "--grids", "--use", "channel=halved:Half")
    assert "true gains are unknown" in done.stderr
    data = load("set.npz")
    assert "true_h_a" not in data
    assert noise_db(data, "h") == pytest.approx(0, abs=0.8)
    assert_the_grids_hold_the_codewords(data)


@pytest.mark.parametrize(
    "link",
    [
        ("link.scheme=dstc2",),
        ("link.scheme=xor", "air.fading=none", "air.delay_spread_us=0", "air.snr_db=12"),
        ("link.scheme=tdma",),
        ("link.scheme=dstc2", "link.modulation=16qam", "link.relay_antennas=2"),
    ],
)
def test_other_traffic_is_labelled_from_packets_that_pass_their_crc(link, tmp_path):
    recordings.record(tmp_path, 18, *link)
    data = made("--from", "relay.sigmf-meta")
    assert (data["labels"], data["unlabelled_bursts"], "true_h_a" in data) == ("crc", 0, False)
    assert len(data["cycle"]) >= 4
    assert noise_db(data, "h") == pytest.approx(0, abs=0.8)


def test_the_xor_alone_settles_both_packets(tmp_path, monkeypatch):
    recordings.record(tmp_path, 16)
    usual = made("--from", "relay.sigmf-meta")

    class Blind(SoftDetector):
        def llrs(self, node):
            return -super().llrs(node)

    monkeypatch.setattr("dstc.flowgraphs.datasets._labels.SoftDetector", Blind)
    assert np.array_equal(made("--from", "relay.sigmf-meta")["bits_b"], usual["bits_b"])


@pytest.mark.parametrize("scheme", ["dstc2", "amplify"])
def test_only_test_traffic_labels_what_cannot_be_decoded(scheme, tmp_path, monkeypatch, capsys):
    link = f"link.scheme={scheme}", "air.snr_db=9", "link.modulation=16qam", "link.fec=5/6"
    recordings.record(tmp_path / "other", 18, *link)
    assert run_command(["dataset", "set.npz", "--from", "other/relay.sigmf-meta"]) == 1
    assert "record with --test-traffic" in capsys.readouterr().err
    assert not Path("set.npz").exists()
    monkeypatch.setattr(recordings, "Simulation", lambda link, seed: Simulation(link, 0))
    recordings.record(tmp_path, 18, *link)  # stations apart send the packets of seed 0
    data = made("--from", "relay.sigmf-meta", "--cycles", 3, "--grids")
    assert (data["labels"], len(data["cycle"])) == ("test traffic", 3)
    assert noise_db(data, "h") == pytest.approx(0, abs=0.8)
    assert_the_grids_hold_the_codewords(data)


def test_a_loopbacks_recording_names_its_run(capsys):
    assert dstc("loopback", "--cycles", 3, "--seed", 4, "--record", ".").returncode == 0
    data = made("--from", "relay.sigmf-meta")
    assert (data["labels"], data["recorded_seed"]) == ("crc", 4)
    assert noise_db(data, "h") == pytest.approx(0, abs=0.8)
    assert run_command(["dataset", "a.npz", "--from", "a.sigmf-meta"]) == 2
    assert "recorded by node a" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("arguments", "status", "text"),
    [
        ("set.csv", 2, "ends in .npz"),
        ("missing/set.npz", 2, "cannot write"),
        ("set.npz --cycles 1 --codewords 1", 2, "keep one"),
        ("set.npz --codewords 0", 2, "out of range"),
        ("set.npz --scheme nothing", 2, "nothing"),
        ("set.npz --from x.sigmf-meta --snr 3", 2, "for the emulator"),
        ("set.npz --from x.sigmf-meta --use estimator=perfect", 2, "only a simulation"),
        ("set.npz --snr -30 --cycles 2", 1, "heard no packet"),
    ],
)
def test_a_mistake_is_named_and_leaves_no_file(arguments, status, text, capsys):
    assert run_command(["dataset", *arguments.split()]) == status
    assert text in capsys.readouterr().err
    assert os.listdir() == []


def test_an_interrupted_run_shows_progress_and_saves_beside_an_earlier_file():
    Path("set.npz").write_bytes(b"earlier")
    ours, terminal = pty.openpty()
    environment = os.environ | {"TERM": "xterm"}
    with start("dataset", "set.npz", "--codewords", "1e9", stderr=terminal, env=environment) as run:
        os.close(terminal)
        shown = b""
        while b" codewords" not in shown:
            shown += os.read(ours, 4096)
        run.terminate()
        with contextlib.suppress(OSError):  # the terminal ends with the command
            while os.read(ours, 4096):
                ...
        assert "cut short" in run.stdout.read()
        assert run.wait() == 130
    os.close(ours)
    assert sorted(os.listdir()) == ["set.npz", "set.partial.npz"]
    assert Path("set.npz").read_bytes() == b"earlier"
    data = load("set.partial.npz")
    assert not data["complete"]
    assert noise_db(data) == pytest.approx(0, abs=0.8)


def test_a_full_disk_keeps_the_bursts_so_far():
    Path("disk").mkdir()
    mount = "mount -t tmpfs -o size=3m tmpfs disk"
    apart = ["env", "unshare", "--mount", "--propagation", "private", "sh", "-c"]
    if subprocess.run([*apart, mount], capture_output=True).returncode:
        pytest.skip("mounting a tmpfs needs root and unshare")
    script = f'{mount} && "$0" dataset disk/set.npz; status=$?; cp -r disk kept; exit $status'
    done = subprocess.run([*apart, script, DSTC], capture_output=True, text=True)
    assert done.returncode == 1
    assert "No space left on device" in done.stderr
    assert os.listdir("kept") == ["set.npz"]
    data = load("kept/set.npz")
    assert len(data["cycle"]) > 3
    assert noise_db(data) == pytest.approx(0, abs=0.8)


def test_the_example_learns_a_detector_that_carries_the_link():
    example = runpy.run_path(str(ROOT / "examples" / "learned_detector.py"))
    data = made("--snr", "10,14", "--cycles", 15)
    untrained, trained = (
        example["measure"](data, example["partial"](example["Learned"], layers), cycles=4)
        for layers in (example["train"](data, steps) for steps in (1, 1500))
    )
    assert sum(untrained.received.values()) == 0
    assert sum(trained.received.values()) >= 4

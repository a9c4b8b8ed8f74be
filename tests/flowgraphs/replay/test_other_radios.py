"""The link as a second radio hears it: off centre, at another rate, mirrored, and with gaps."""

import json
import re
import subprocess

import numpy as np
import pytest
import scipy.signal

from dstc.blocks.base import InputError
from dstc.flowgraphs.replay import failure
from support.command import DSTC
from support.link import Link
from support.recordings import packets, record, run
from support.signals import with_noise

RATE, CARRIER, CYCLE = 5e6, 2.45e9, 29_144
LENGTH = 12 * 29_160  # samples, with small factors for the FFT
TWO_READINGS = "which may mean 2.45 or 450 or 2450 MHz"
BOTH = pytest.mark.parametrize("station", ["relay", "a"])


@pytest.fixture(scope="module")
def heard(tmp_path_factory):
    """By station: twelve cycles of its samples from mid-run, and the packets in them."""
    folder, result = tmp_path_factory.mktemp("live"), {}
    record(folder, 27)
    for station in ("relay", "a"):
        notes = json.loads((folder / f"{station}.sigmf-meta").read_text())["annotations"][-13:-1]
        samples = np.fromfile(folder / f"{station}.sigmf-data", np.complex64)
        digests = [note["dstc:packet_sha256"] for note in notes]
        result[station] = samples[notes[0]["core:sample_start"] - 5000 :][:LENGTH], digests
    return result


@pytest.fixture
def save(tmp_path):
    def as_sigmf(samples, rate=RATE, captures=()):
        about = {"core:datatype": "cf32_le", "core:sample_rate": rate, "core:version": "1.0.0"}
        (tmp_path / "x.sigmf-meta").write_text(json.dumps({"global": about, "captures": captures}))
        samples.astype(np.complex64).tofile(tmp_path / "x.sigmf-data")
        return tmp_path / "x"

    return as_sigmf


def shifted(samples, hertz, rate=RATE):
    return samples * np.exp(2j * np.pi * hertz / rate * np.arange(len(samples)))


def resampled(samples, ratio):
    return scipy.signal.resample(samples, round(len(samples) * ratio))


def notes(report):
    return "; ".join(report["corrections"])


@BOTH
@pytest.mark.parametrize("hertz", [30e3, -900e3])
def test_tuning_is_not_taken_for_a_crystal(heard, save, station, hertz):
    samples, wanted = heard[station]
    report = run(save(shifted(samples, hertz) + 0.3))  # with the recorder's DC spike
    assert (report["station"], packets(report)) == (station, wanted)
    assert "to the centre" in notes(report)
    assert station == "a" or "ppm" not in notes(report)  # node A's own crystal is off


@pytest.mark.parametrize("ppm", [-60, 20])
def test_a_crystal_moves_carrier_and_clock(heard, save, ppm):
    samples, wanted = heard["relay"]
    report = run(save(shifted(resampled(samples, 1 + ppm / 1e6), -CARRIER * ppm / 1e6)))
    assert packets(report) == wanted
    assert float(notes(report).split("error of ")[1].split()[0]) == pytest.approx(ppm, abs=1)


@BOTH
@pytest.mark.parametrize(("rate", "hertz"), [(4.5e6, 0), (6e6, 200e3), (20e6, -6.1e6)])
def test_another_rate_needs_no_setting(heard, save, station, rate, hertz):
    samples, wanted = heard[station]
    wide = shifted(resampled(samples[: LENGTH // 3], rate / RATE), hertz, rate)
    noise = np.random.default_rng(0).normal(0, 0.005, (len(wide), 2)) @ [1, 1j]
    report = run(save(wide + noise, rate))
    assert packets(report) == wanted[:4]
    assert f"from {rate / 1e6:g} to 5 MS/s" in notes(report)


def test_an_unusual_link_rate_is_measured(tmp_path, save):
    record(tmp_path, 14, "link.sample_rate=2M")
    wanted = packets(run(tmp_path / "a"))
    samples = np.fromfile(tmp_path / "a.sigmf-data", np.complex64)
    assert packets(run(save(scipy.signal.resample_poly(samples, 4, 1), 8e6))) == wanted != []


@BOTH
def test_swapped_i_and_q_are_put_right(heard, save, station):
    samples, wanted = heard[station]
    report = run(save(1j * shifted(samples, 100e3).conj()))
    assert (packets(report), "swapped" in notes(report)) == (wanted, True)


@BOTH
@pytest.mark.parametrize("declared", [True, False])
@pytest.mark.parametrize("gap", [40, 80, 363, 4000])
def test_a_gap_between_bursts_costs_nothing(heard, save, station, declared, gap):
    samples, wanted = heard[station]
    cut = 6 * CYCLE
    captures = [{"core:sample_start": cut, "core:global_index": cut + gap}] if declared else []
    report = run(save(np.delete(samples, slice(cut, cut + gap)), captures=captures))
    assert packets(report) == wanted
    assert f" 1 {'' if declared else 'un'}declared gap" in notes(report)


@BOTH
def test_a_long_gap_costs_only_its_own_bursts(heard, save, station):
    samples, wanted = heard[station]
    cut = np.delete(samples, slice(4 * CYCLE + 9000, 7 * CYCLE + 1234))
    assert packets(run(save(cut))) == wanted[:4] + wanted[7:]
    far = [{"core:sample_start": 4 * CYCLE + 9000, "core:global_index": 10**15}]
    assert packets(run(save(cut, captures=far))) == wanted[:4] + wanted[7:]


def test_retuning_is_followed(heard, save):
    samples, wanted = heard["relay"]
    captures = [
        {"core:sample_start": 0, "core:frequency": CARRIER},
        {"core:sample_start": 6 * CYCLE, "core:frequency": CARRIER - 4e5},
    ]
    moved = np.r_[samples[: 6 * CYCLE], shifted(samples[6 * CYCLE :], 4e5)]
    report = run(save(moved, captures=captures))
    assert (packets(report), report["corrections"]) == (wanted, ["followed 1 retuning"])


def test_interference_and_nan_do_not_break_the_lock(heard, save):
    samples, wanted = heard["relay"]
    samples, rng = samples.copy(), np.random.default_rng(3)
    for start in range(20_000, LENGTH, CYCLE):  # between the bursts
        samples[start : start + 500] += 5 * rng.normal(size=1000).view(complex)
    samples[[100, 6 * CYCLE + 12_000]] = np.nan
    report = run(save(samples))
    assert (packets(report), "NaN" in notes(report)) == (wanted, True)


def test_a_radio_that_hears_both_directions_serves_either(heard, save):
    (up, uplinks), (down, downlinks) = heard["relay"], heard["a"]
    both = save(down + np.roll(up, 14_932))
    assert packets(run(both))[:11] == uplinks[:11]
    assert packets(run(both, station="a")) == downlinks


def test_set_wins_over_the_file(heard, save):
    samples, wanted = heard["a"]
    path = save(samples, captures=[{"core:sample_start": 0, "core:frequency": 512.0}])
    assert packets(run(path, "link.frequency=2.45G")) == wanted
    with pytest.raises(InputError, match="outer carriers"):
        run(path, "link.sample_rate=10M")


def test_what_cannot_be_mended_is_named(heard, save, tmp_path):
    up, down = heard["relay"][0][: 3 * CYCLE], heard["a"][0][: 3 * CYCLE]
    noise = np.random.default_rng(0).normal(0, 0.05, (len(up), 2)) @ [1, 1j]
    assert "--station a" in failure(run(save(down), station="relay"))
    assert "--station relay" in failure(run(save(up), station="b"))
    assert "noise or other signals" in failure(run(save(noise)))
    assert "too weak" in failure(run(save(up + 3.3 * noise)))
    assert "about 7 MS/s" in failure(run(save(up, 7e6), "link.sample_rate=2M"))
    (up.view(np.float32) * 8000).astype(">i2").tofile(tmp_path / "raw")
    assert "--type ci16_be" in failure(run(tmp_path / "raw", datatype="ci16", rate=RATE))


@pytest.mark.parametrize(
    ("size", "prefix", "used", "rate", "spacing"),
    [
        (1024, 72, 600, 15.36e6, "15 kHz"),
        (64, 16, 52, 20e6, "312|313 kHz"),
        (64, 16, 52, RATE, "78"),
    ],
    ids=["LTE", "Wi-Fi", "our sizes"],
)
def test_foreign_ofdm_is_not_taken_for_ours(save, size, prefix, used, rate, spacing):
    random, count = np.random.default_rng(2), 70_000 // size
    grid = np.zeros((count, size), complex)
    grid[:, np.r_[1 : used // 2 + 1, -used // 2 : 0]] = 1j ** random.integers(4, size=(count, used))
    symbols = np.fft.ifft(grid)
    samples = resampled(np.hstack([symbols[:, -prefix:], symbols]).ravel(), 2)
    said = failure(run(save(samples, 2 * rate)))
    assert "another system" in said
    assert re.search(spacing, said)


@BOTH
def test_our_link_on_another_waveform_is_named(save, station):
    link = Link("link.fft_size=128", "link.prefix_samples=20", profile="loopback")
    link.run(12)
    bursts = [step.capture.samples for name, step in link.steps(5) if name == station]
    samples = np.concatenate([np.pad(burst, 3000) for burst in bursts])
    samples = with_noise(np.random.default_rng(0), samples, 30)
    wide = shifted(resampled(samples, 2), 1e6, 2 * RATE).conj()
    said = failure(run(save(wide, 2 * RATE), "link.sample_rate=5M"))
    assert said.endswith("waveform; set link.fft_size=128 and link.prefix_samples=20")


def test_samples_on_a_pipe(heard):
    samples, wanted = heard["a"]
    command = [DSTC, "replay", "-", "--type", "cf32", "--rate", "5M", "--json"]
    silence = bytes(24 << 20)  # more than a pipe remembers
    done = subprocess.run(command, input=silence + samples.tobytes() + b"x", capture_output=True)
    report = json.loads(done.stdout)
    assert (packets(report), report["samples"]) == (wanted, LENGTH + len(silence) // 8)


def test_ctrl_c_keeps_the_results_so_far(heard, save):
    samples, wanted = heard["relay"]

    def interrupt(_, step):
        if step.cycle == 5:
            raise KeyboardInterrupt

    report = run(save(samples), watch=interrupt)
    assert (report["interrupted"], packets(report), failure(report)) == (True, wanted[:5], None)


@pytest.mark.parametrize(
    ("name", "rate", "notes"),
    [
        ("2024-05-01_5Msps", None, ["took 5 MS/s from the file's name"]),
        ("2024-05-01_2450MHz_5Msps", None, ["took 5 MS/s and 2450 MHz from the file's name"]),
        ("2450MHz_1Msps", RATE, ["took 2450 MHz from the file's name"]),
        ("take-2_450MHz", RATE, [f"took no frequency from the file's name, {TWO_READINGS}"]),
    ],
)
def test_a_replay_says_what_it_took_from_the_name(heard, tmp_path, name, rate, notes):
    samples, digests = heard["a"]
    samples[: 4 * CYCLE].tofile(tmp_path / f"{name}.cf32")
    report = run(tmp_path / f"{name}.cf32", station="a", rate=rate)
    assert digests[1] in packets(report)
    assert [note for note in report["corrections"] if "name" in note] == notes


def test_a_replay_that_fails_says_so_too(tmp_path):
    np.zeros(100, np.complex64).tofile(path := tmp_path / "1Msps.cf32")
    assert run(path)["corrections"] == ["took 1 MS/s from the file's name"]
    with pytest.raises(InputError, match="from its name"):
        run(path, config="ideal")


def test_an_error_in_the_midst_of_a_replay_says_so_too(heard, tmp_path):
    def fail(*_):
        raise InputError("the settings differ")

    heard["a"][0][: 4 * CYCLE].tofile(path := tmp_path / "5Msps.cf32")
    with pytest.raises(InputError, match="differ; replay took 5 MS/s from the file's name"):
        run(path, station="a", watch=fail)

"""The examples of channels, of which one puts somebody else's code between our stations."""

import copy
import os
import runpy
import signal
import subprocess
import sys
import venv
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

from dstc.blocks.base import NODES
from dstc.blocks.fec import random_packet
from dstc.blocks.framing import UplinkReceiver, UplinkTransmitter
from dstc.blocks.mapping import xor_remap
from dstc.blocks.ofdm import CARRIER_AMPLITUDE, PAD
from support.command import dstc_json
from support.gnuradio import require_gnuradio
from support.link import frame_format
from support.medium import mismatch_db, tone

EXAMPLES = Path(__file__).parents[1] / "examples"
RATE = 5e6
BURSTS = 20
SNR_DB = 15


@pytest.fixture(autouse=True)
def importable_examples(monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLES)
    monkeypatch.setenv("PYTHONPATH", str(EXAMPLES), prepend=os.pathsep)


def gnuradio_channel(seed=0, **attributes):
    kind = import_module("gnuradio_channel").GnuRadioChannel
    channel = kind("a", "relay", RATE, np.random.default_rng(seed))
    vars(channel).update(attributes)
    return channel


def printed_rows(name, capsys):
    runpy.run_path(str(EXAMPLES / name), run_name="__main__")
    return [line.split() for line in capsys.readouterr().out.splitlines()]


def test_impulses_have_the_stated_share_and_power():
    kind = import_module("impulsive_noise").ImpulsiveNoise
    noise = kind("a", "relay", RATE, np.random.default_rng(0))(np.zeros(10**6, np.complex64), 0)
    assert np.count_nonzero(noise) == pytest.approx(1000, rel=0.1)
    assert np.var(noise[noise != 0]) == pytest.approx(0.225**2 * 10**1.5, rel=0.1)


def test_impulses_raise_the_links_error_rate(capsys):
    clean, hit = (float(row[4][:-1]) for row in printed_rows("impulsive_noise.py", capsys))
    assert clean < 0.001 < 0.01 < hit


def test_gnu_radio_adds_no_delay_and_keeps_its_phase_between_bursts():
    require_gnuradio()
    channel, burst = gnuradio_channel(noise_voltage=0, offset_hz=300), tone(0.3, 3000)
    echoed = np.convolve(burst, channel.taps)
    expected = echoed * np.exp(2j * np.pi * 300 / RATE * (12_345 + np.arange(len(echoed))))
    assert mismatch_db(channel(burst, 12_345), expected) < -80


def test_gnu_radios_noise_has_the_stated_level_and_follows_from_the_seed():
    require_gnuradio()
    channel, burst = gnuradio_channel(), tone(0.3, 30_000)
    copies = [copy.deepcopy(channel) for _ in range(5)]
    first = channel(burst, 0)
    assert all(np.array_equal(each(burst, 0), first) for each in copies)
    assert np.std(channel(burst, 0) - first) == pytest.approx(0.01 * np.sqrt(2), rel=0.03)


@pytest.mark.parametrize("has_python", [True, False])
def test_a_missing_gnu_radio_is_named(has_python, monkeypatch, tmp_path):
    if has_python:
        venv.create(tmp_path, symlinks=True)
    monkeypatch.setenv("GNURADIO_PYTHON", str(tmp_path / "bin" / "python"))
    with pytest.raises(RuntimeError, match="apt install gnuradio"):
        gnuradio_channel()(tone(0), 0)


def test_gnu_radio_ends_with_a_parent_that_is_killed():
    require_gnuradio()
    script = (
        "import gnuradio_channel as g, os; g.channel_model(g.np.ones(99)); os.kill(os.getpid(), 9)"
    )
    # The child shares the parent's standard error, so this waits for both.
    parent = subprocess.run([sys.executable, "-c", script], capture_output=True, timeout=60)
    assert (parent.returncode, parent.stderr) == (-signal.SIGKILL, b"")


def test_the_link_runs_through_gnu_radio(capsys):
    require_gnuradio()
    assert printed_rows("gnuradio_channel.py", capsys)[0][:3] == ["8", "of", "8"]


def test_the_three_process_link_runs_through_gnu_radio():
    require_gnuradio()
    use = "--use", "channel=gnuradio_channel:GnuRadioChannel"
    report = dstc_json("loopback", "--config", "ideal", "--cycles", 8, "--seed", 1, *use)
    assert report["a"]["packet_loss"] == report["b"]["packet_loss"] == 0
    assert report["relay"]["bits"] > 0


def test_bursts_through_gnu_radios_channel_model_decode_at_the_relay():
    require_gnuradio()
    link, rng = frame_format(), np.random.default_rng(0)
    packets = {
        node: [random_packet(rng, link.packet_bytes, node) for _ in range(BURSTS)] for node in NODES
    }
    paths = {
        "a": {"offset_hz": 6e-5 * RATE, "taps": [0.9, 0, 0.35j, -0.2, 0, 0]},
        "b": {"offset_hz": -4e-5 * RATE, "taps": [0, 0.5 - 0.6j, 0.3, 0, 0, 0.25j]},
    }
    samples, each_noise = 0, CARRIER_AMPLITUDE * 10 ** (-SNR_DB / 20) / np.sqrt(2)
    for seed, node in enumerate(NODES):
        bursts = [
            UplinkTransmitter(link, node).burst(packet, cycle)
            for cycle, packet in enumerate(packets[node])
        ]
        channel = gnuradio_channel(seed, noise_voltage=each_noise, **paths[node])
        samples += channel(np.concatenate(bursts), 0)

    receiver = UplinkReceiver(link)
    for cycle, pair in enumerate(zip(*packets.values(), strict=True)):
        uplink = receiver.receive(samples[cycle * len(bursts[0]) + PAD :])
        assert uplink.decision.packet == xor_remap(*pair)
        assert uplink.paths["a"].snr_db == pytest.approx(SNR_DB, abs=1.5)
        assert uplink.paths["b"].frequency == pytest.approx(-4e-5, abs=3e-6)

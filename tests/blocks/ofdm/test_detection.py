import numpy as np
import pytest

from dstc.blocks.ofdm import (
    PAD,
    Offsets,
    find_downlink,
    find_probe,
    layout_of,
    modulate,
    probe_grid,
)
from support.signals import qpsk, tone, with_noise


def burst_of(station, rng, offsets=Offsets()):  # noqa: B008
    layout = layout_of(station)
    grid = layout.grid(qpsk(rng, 48 * (layout.pairs - 81), 2), qpsk(rng, 81 * 48, 2))
    return modulate(grid, offsets)


def placed(burst, start, count):
    samples = np.zeros(count, np.complex64)
    samples[start - PAD :][: len(burst)] = burst
    return samples


@pytest.mark.parametrize("hertz", [0, 49e3, -49e3, 31.25e3, 245e3, -480e3])
@pytest.mark.parametrize("snr_db", [2, 30])
def test_a_downlink_is_found_at_any_frequency(hertz, snr_db):
    rng = np.random.default_rng(0)
    samples = placed(burst_of("relay", rng, Offsets(hertz / 5e6)), 12345, 44000)
    detection = find_downlink(with_noise(rng, samples + 0.2, snr_db), 29000)
    assert detection.start == pytest.approx(12345, abs=2)
    assert detection.frequency * 5e6 == pytest.approx(hertz, abs=1500)


@pytest.mark.parametrize("node", ["a", "b"])
def test_a_far_louder_uplink_does_not_hide_the_downlink(node):
    rng = np.random.default_rng(1)
    samples = placed(burst_of("relay", rng), 16000, 44000)
    samples += 30 * placed(burst_of(node, rng), 1000, 44000)
    assert find_downlink(with_noise(rng, samples, 10), 29000).start == pytest.approx(16000, abs=2)


@pytest.mark.parametrize("signal", [0, 0.5, tone(44000, 0.013), tone(44000, 1 / 80), np.nan])
@pytest.mark.parametrize("snr_db", [0, 60, np.inf])
def test_noise_dc_and_tones_are_neither_downlinks_nor_probes(signal, snr_db):
    samples = with_noise(np.random.default_rng(2), np.zeros(44000) + signal, snr_db)
    assert find_downlink(samples, 29000) is None
    assert find_probe(samples[:800], "a") is None


@pytest.mark.parametrize("start", [PAD, 264, 560])
def test_a_probe_is_timed_and_told_from_the_other_nodes(start):
    samples = placed(modulate(probe_grid("b")), start, 800)
    noisy = with_noise(np.random.default_rng(3), samples, 0)
    assert find_probe(noisy, "b") == start
    assert find_probe(noisy, "a") is None


@pytest.mark.parametrize("kept", [159, 110, 64])
def test_a_probe_that_outlasts_the_guard_is_timed(kept):
    samples = placed(modulate(probe_grid("b")), 500, 800)[: 500 + kept]
    noisy = with_noise(np.random.default_rng(3), samples, 10)
    assert (find_probe(noisy, "b"), find_probe(noisy, "a")) == (500, None)


@pytest.mark.parametrize("deaf", [0, 1])
@pytest.mark.parametrize("level", [0, 1, 1000, np.nan])
def test_an_antenna_without_signal_does_not_hide_a_probe(deaf, level):
    rng = np.random.default_rng(4)
    antennas = np.stack([with_noise(rng, placed(modulate(probe_grid("a")), 264, 800), 0)] * 2)
    antennas[deaf] = level * with_noise(rng, np.zeros(800), 0)
    assert (find_probe(antennas, "a"), find_probe(antennas, "b")) == (264, None)


def test_two_antennas_find_probes_that_one_misses():
    rng, samples = np.random.default_rng(5), placed(modulate(probe_grid("a")), 264, 800)
    heard = [np.stack([with_noise(rng, samples * turn, -7) for turn in (1, -1)]) for _ in range(40)]
    assert sum(find_probe(antennas[0], "a") == 264 for antennas in heard) < 20
    assert sum(find_probe(antennas, "a") == 264 for antennas in heard) > 36


def test_loud_interference_elsewhere_does_not_hide_a_probe():
    rng = np.random.default_rng(6)
    samples = with_noise(rng, placed(modulate(probe_grid("a")), 600, 900), 20)
    samples[:500] = with_noise(rng, samples[:500], -30)
    assert find_probe(samples, "a") == 600

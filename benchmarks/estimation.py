"""Channel estimation against a receiver that is told the channel.

Bursts of QPSK cross the rays of a 3GPP profile sample by sample, so echoes beyond the prefix and
movement within a symbol interfere as they would on the air. The radios are ideal. The loss is the
power of y - h x with the estimated h, over that with the true mean h of each pair.

The last columns give the error of one gain for both points of a codeword, relative to the signal:
as they are sent, on successive symbols, and as they could be, on neighbouring carriers.

With --link it runs the whole link on each emulated profile instead, with the built-in estimators
and with `perfect`, on the same seeds. It fails if `perfect` is worse beyond the 95% interval.
"""

import argparse
import os
import time
from collections.abc import Callable
from typing import Any, NamedTuple

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # idle threads would count as CPU time

import numpy as np
from _report import machine, print_table, require
from numpy.typing import NDArray
from scipy import stats

from dstc.blocks import ofdm
from dstc.blocks.base import NODES, StationName
from dstc.blocks.channel._standards import STANDARDS
from dstc.flowgraphs import Simulation, load_settings
from dstc.flowgraphs.scoring import Tally

Array = NDArray[Any]
SINUSOIDS = 16  # of each ray, from random directions: Jakes's spectrum


class Case(NamedTuple):
    fft_size: int
    prefix: int
    profile: str
    doppler_hz: float
    snr_db: float = 25
    rate: float = 5e6  # samples a second
    samples: int = 30_000  # in a burst


CASES = (
    Case(64, 16, "epa", 5, snr_db=5),
    Case(64, 16, "epa", 5),
    Case(64, 16, "eva", 70),
    Case(64, 16, "eva", 300),
    Case(64, 16, "etu", 5),
    Case(256, 12, "epa", 5, snr_db=5),
    Case(256, 12, "epa", 5, snr_db=35),
    Case(512, 64, "etu", 5),
    Case(512, 64, "eva", 5, rate=20e6),
    Case(128, 20, "eva", 70),
    Case(128, 20, "eva", 300),
    Case(128, 20, "tdl-c", 300, snr_db=10),
    Case(256, 24, "eva", 70),
    Case(256, 24, "eva", 300),
)
# Each at an SNR at which estimation matters: a fixed rate must lose packets to show anything.
# The profiles for radios have the air of `ideal`.
LINKS = (
    ("ideal", 5.0),
    ("loopback", 4.0),
    ("office", 9.0),
    ("harsh", 14.0),
    ("fastest", 25.0),
    ("indoor", 25.0),
    ("interactive", 25.0),
    ("urban", 25.0),
    ("vehicular", 25.0),
)
PERFECT = {"estimator": "perfect", "node_estimator": "perfect"}
SETTLING_CYCLES = 35  # in which the nodes join, and the rates settle


def through_rays(grid: Array, case: Case, rng: np.random.Generator) -> tuple[Array, Array]:
    """The samples at a receiver that is timed to the mean delay, and the channel on the `grid`."""
    numerology, standard = ofdm.Numerology(case.fft_size, case.prefix), STANDARDS[case.profile]
    powers = 10 ** (np.array(standard.powers_db) / 10)
    powers /= powers.sum()
    delays = np.array(standard.delays) * (300 if standard.scalable else 1) * 1e-9 * case.rate
    delays = delays - powers @ delays
    count, start = len(grid) * numerology.symbol, case.prefix - numerology.early
    coarse = np.linspace(0, count, 512)
    samples, channel = np.zeros(count, complex), np.zeros(grid.shape, complex)
    for delay, power in zip(delays, powers, strict=True):
        shifts = case.doppler_hz / case.rate * np.cos(rng.uniform(0, np.pi, (SINUSOIDS, 1)))
        waves = np.exp(2j * np.pi * (shifts * coarse + rng.random((SINUSOIDS, 1))))
        gain = np.interp(np.arange(count), coarse, waves.sum(0) * np.sqrt(power / SINUSOIDS))
        whole = round(delay)
        burst = ofdm.modulate(grid, ofdm.Offsets(delay=delay - whole), numerology)
        samples += gain * np.roll(burst, whole)[ofdm.PAD : ofdm.PAD + count]
        in_window = gain.reshape(len(grid), -1)[:, start : start + case.fft_size].mean(1)
        kept = 1 - max(0, whole - start, -numerology.early - whole) / case.fft_size
        ramp = np.exp(-2j * np.pi * numerology.carrier_indices * delay / case.fft_size)
        channel += kept * np.outer(in_window, ramp)
    return samples, channel


def trial(
    case: Case,
    stations: tuple[StationName, ...],
    rng: np.random.Generator,
    estimate: Callable[..., ofdm.Reception] = ofdm.estimate,
) -> list[float]:
    """One burst's loss, true over estimated noise, two errors of a shared gain, and CPU seconds."""
    numerology = ofdm.Numerology(case.fft_size, case.prefix)
    pairs, width = case.samples // (2 * numerology.symbol), numerology.data_carriers
    layouts = [ofdm.layout_of(station, pairs, numerology) for station in stations]
    sent = np.exp(0.5j * np.pi * (rng.integers(4, size=(len(stations), pairs * width, 2)) + 0.5))
    heard, channels = zip(
        *(
            through_rays(layout.grid(x[:width], x[width:]), case, rng)
            for layout, x in zip(layouts, sent.astype(np.complex64), strict=True)
        ),
        strict=True,
    )
    noise = rng.standard_normal(2 * len(heard[0])).view(complex) / np.sqrt(2)
    samples = sum(heard) + noise * ofdm.CARRIER_AMPLITUDE * 10 ** (-case.snr_db / 20)
    grid = ofdm.demodulate(samples.astype(np.complex64), numerology=numerology)
    started = time.process_time()
    y, paths = estimate(grid, stations, numerology)
    seconds = time.process_time() - started

    def codewords(values: Array) -> Array:
        by_pair = values[-2 * pairs :].reshape(pairs, 2, -1).swapaxes(1, 2)
        return by_pair[np.arange(pairs)[:, None], layouts[0].data_carriers].reshape(-1, 2)

    def mean_power(values: Array) -> float:
        return float(np.mean(abs(values) ** 2))

    plain = codewords(grid)
    told = plain - (np.array([codewords(h).mean(1)[:, None] for h in channels]) * sent).sum(0)
    error = y - (np.array([path.h[:, None] for path in paths.values()]) * sent).sum(0)
    return [
        mean_power(error * plain / y) / mean_power(told),
        mean_power(error),
        *(mean_power(np.diff(channels[0], axis=axis) / 2) for axis in (0, 1)),
        seconds,
    ]


def row(case: Case, bursts: int, seed: int) -> list[str]:
    rng = np.random.default_rng(seed)
    one = np.array([trial(case, ("relay",), rng) for _ in range(bursts)])
    two = np.array([trial(case, ("a", "b"), rng) for _ in range(bursts)])
    one_db, two_db = 10 * np.log10(one.mean(0)), 10 * np.log10(two.mean(0))
    return [
        f"{case.fft_size}/{case.prefix}",
        f"{case.profile.upper()}, {case.doppler_hz:g} Hz, {case.rate / 1e6:g} MS/s",
        f"{case.snr_db:g} dB",
        *(f"{figure:.2f} dB" for figure in (one_db[0], two_db[0], two_db[1])),
        f"{np.median(two[:, 4]) * 1e6:.0f} us",
        *(f"{figure:.0f} dB" for figure in two_db[2:4]),
    ]


def link_row(
    profile: str, snr_db: float, options: argparse.Namespace, worse: list[str]
) -> list[str]:
    settings = load_settings(profile, [f"air.snr_db={snr_db}", *options.set])

    def run(seed: int, cycles: int, **how: Any) -> Tally:
        link = Simulation(settings, options.seed + seed, **how)
        link.run(SETTLING_CYCLES)
        return link.count(cycles)

    built_in, perfect = (
        np.array([run(n, options.cycles, parts=parts).goodput_bps for n in range(options.runs)])
        for parts in ({}, PERFECT)
    )
    gains = (perfect - built_in) / built_in.mean()
    margin = stats.t.ppf(0.975, options.runs - 1) * stats.sem(gains)
    if gains.mean() + margin < 0:
        worse.append(profile)
    errors = run(0, options.cycles // 2, truth=True)
    return [
        f"`{profile}`",
        f"{snr_db:g} dB",
        *(f"{each.mean() / 1e6:.2f}" for each in (built_in, perfect)),
        f"{gains.mean():+.1%} ± {margin:.1%}",
        *(f"{errors.estimation_error_db(*names):.1f} dB" for names in (["relay"], NODES)),
    ]


def compare_links(options: argparse.Namespace) -> None:
    worse: list[str] = []
    chosen = (link for link in LINKS if not options.link or link[0] in options.link)
    headings = ["Profile", "SNR", "Built in, Mb/s", "`perfect`, Mb/s", "Gain"]
    rows = (link_row(*link, options, worse) for link in chosen)
    print_table([*headings, "Error, relay", "Error, nodes"], rows)
    require(not worse, f"perfect is worse than the built-in estimator on {', '.join(worse)}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--bursts", type=int, default=40)
    parser.add_argument("--seed", type=int, default=7)
    parser.add_argument("--link", nargs="*", choices=[name for name, _ in LINKS])
    parser.add_argument("--runs", type=int, default=5, help="of each link, with a seed each")
    parser.add_argument("--cycles", type=int, default=80, help="counted in each run")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE")
    options = parser.parse_args()
    print(machine())
    if options.link is not None:
        return compare_links(options)
    headings = "Waveform", "Channel", "SNR", "Loss, one sender", "Loss, two", "Noise missed, two"
    rows = (row(case, options.bursts, options.seed) for case in CASES)
    print_table([*headings, "CPU, two", "Successive symbols", "Neighbouring carriers"], rows)


if __name__ == "__main__":
    main()

"""The relay's CPU time: its detection alone, or with --relay all of its signal processing.

The tuned detection and exact max-log with cancelling decode the same bursts of the profile
`loopback`, as the relay's own estimator gives them. The exact receiver also gets them with every
gain 0.3 dB lower. `SoftDetector` gets them as a user's class would.

With --kernels, each compiled search is timed against the one that would otherwise do its work.
"""

import argparse
import os
import time
from collections.abc import Iterator

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # idle threads would count as CPU time

import numpy as np
from _kernels import HEADINGS, kernel_rows
from _report import machine, print_table
from _stages import relay_seconds

from dstc.blocks import MaxLogDetector, SoftDetector
from dstc.blocks.base import load_kernels
from dstc.blocks.framing._packet_decoder import Arrival, PacketDecoder
from dstc.flowgraphs import Simulation, load_settings
from dstc.flowgraphs.relay import RelayStep

POINTS = (
    "1,searched,qpsk,2/3,10",
    "1,searched,8psk,2/3,15",
    "1,searched,8psk,5/6,20",
    "1,searched,16qam,2/3,25",
    "1,searched,16qam,3/4,25",
    "1,searched,16qam,5/6,25",
    "2,searched,16qam,5/6,15",
    "2,dstc1,64qam,3/4,20",
    "2,dstc1,64qam,5/6,25",
)
KEYS = "link.relay_antennas", "link.scheme", "link.modulation", "link.fec", "air.snr_db"
RELAYS = (
    *(
        f"fastest link.relay_antennas={antennas} air.snr_db={snr_db}"
        for antennas in (1, 2)
        for snr_db in range(5, 31, 5)
    ),
    "loopback link.modulation=16qam link.fec=2/3",
)
SETTLING_CYCLES = 200  # the choice of rates takes this long to reach the dearest that works
WEAKER = np.float32(10 ** (-0.3 / 20))


def bursts(link: Simulation, count: int) -> Iterator[list[Arrival]]:
    link.run(20)
    for _, step in link.steps(count):
        if isinstance(step, RelayStep) and len(step.uplink.arrivals) == 2:
            yield step.uplink.arrivals


def weakened(arrivals: list[Arrival], rng: np.random.Generator) -> list[Arrival]:
    """With the noise topped up to its level before."""
    y = arrivals[0].y
    noise = rng.standard_normal((*y.shape[:-1], 4), np.float32).view(np.complex64)
    y = WEAKER * y + np.sqrt((1 - WEAKER**2) / 2) * noise
    return [arrival._replace(y=y, h=WEAKER * arrival.h) for arrival in arrivals]


def timed(decoder: PacketDecoder, arrivals: list[Arrival], repeats: int) -> tuple[float, float]:
    """The share of packets lost, and the least CPU milliseconds."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        decision = decoder.decode(arrivals)
        times.append(time.process_time() - start)
    return 1 - len(decision.nodes) / 2, 1e3 * min(times)


def row(point: str, count: int, repeats: int) -> list[str]:
    overrides = [f"{key}={value}" for key, value in zip(KEYS, point.split(","), strict=True)]
    link, rng = Simulation(load_settings("loopback", overrides), seed=1), np.random.default_rng(0)
    tuned, exact = PacketDecoder(link.frame), PacketDecoder(link.frame, MaxLogDetector)
    own, results = PacketDecoder(link.frame, SoftDetector), []
    for arrivals in bursts(link, count):
        if not results:  # a wrong whitening phase fails every step, which loads its kernels
            spoilt = [each._replace(whitening_phase=each.whitening_phase + 1) for each in arrivals]
            load_kernels("relay", lambda a=spoilt: [each.decode(a) for each in (tuned, exact)])
        weak = timed(exact, weakened(arrivals, rng), 1)[0]
        both = *timed(tuned, arrivals, repeats), *timed(exact, arrivals, repeats)
        results.append([*both, weak, timed(own, arrivals, 1)[0]])
    loss, ms, exact_loss, exact_ms, weak_loss, own_loss = np.mean(results, axis=0)
    losses = (f"{share:.1%}" for share in (loss, own_loss, exact_loss, weak_loss))
    return [point, *losses, f"{ms:.2f}", f"{exact_ms:.2f}", f"{ms / exact_ms:.2f}"]


def relay_row(point: str, cycles: int) -> list[str]:
    profile, *overrides = point.split()
    settings = load_settings(profile, overrides)
    link = Simulation(settings, seed=1)
    settings.link.rehearse("relay")
    link.run(SETTLING_CYCLES)
    seconds, cycle = relay_seconds(link, cycles) / cycles, link.frame.cycle
    return [point, f"{1e3 * seconds:.2f}", f"{seconds / cycle.seconds:.0%}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("points", nargs="*", default=POINTS, help=",".join(KEYS))
    parser.add_argument("--bursts", type=int, default=200)
    parser.add_argument("--repeats", type=int, default=1, help="time each burst by its best run")
    parser.add_argument("--relay", action="store_true", help="time Relay.step, without the air")
    parser.add_argument("--kernels", action="store_true", help="time each search against the next")
    options = parser.parse_args()
    print(machine())
    if options.kernels:
        print_table(HEADINGS, kernel_rows())
        return
    if options.relay:
        rows = (relay_row(point, options.bursts) for point in RELAYS)
        print_table(("Link", "ms a cycle", "Share of a core at 5 MS/s"), rows)
        return
    losses = "Loss", "As a user's class", "Exact", "Exact, -0.3 dB"
    headings = "Point", *losses, "ms a burst", "Exact, ms", "Ratio"
    print_table(headings, (row(point, options.bursts, options.repeats) for point in options.points))


if __name__ == "__main__":
    main()

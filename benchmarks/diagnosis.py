"""How often the diagnosis names the right cause, and with --cpu what it costs.

Each run adds one fault to a profile, and reads the `misfit` of a `Simulation`. A fault's cost is
how far it lowers the SINR of the worse hop, against the same seed without it. Its level rises
until that is 3 dB, so many runs are near the least cost that must be named. Plain noise must get
no misfit. The thresholds were set on seeds under 100.
"""

import argparse
import os
import time
from collections import Counter, defaultdict
from collections.abc import Callable
from statistics import mean, median
from typing import Any

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # idle threads would count as CPU time

import numpy as np
from _report import machine, print_table

from dstc.blocks.base import STATIONS
from dstc.flowgraphs import Simulation, load_settings
from dstc.flowgraphs.relay import RelayStep

# For each profile, the least delay spread in us and Doppler shift in Hz that are tried.
PROFILES = {"loopback": (1, 900), "fastest": (1, 900), "indoor": (1, 250), "vehicular": (1, 350)}
CAUSES = "noise", "echoes", "movement", "interference", "distortion", "overload", "phase_noise"
LEAST_COST_DB, LEVELS, CYCLES = 3.0, 5, 30


def fault(cause: str, profile: str, seed: int, level: int) -> tuple[list[str], list[str]]:
    """The settings of both runs, and those of the fault. The seed picks its station and kind."""
    station, (spread_us, doppler_hz) = STATIONS[seed % 3], PROFILES[profile]
    scattered = ["air.multipath=exponential", "air.fading=rayleigh", "air.delay_spread_us=0.2"]
    kind, share = ("wide", 0.1) if seed % 2 else ("narrow", 0.2)
    return {
        "noise": ([], [f"air.snr_db={20 - 4 * level - 5 * (seed % 4)}"]),
        "echoes": (scattered, [f"air.delay_spread_us={spread_us * 1.4**level}"]),
        "movement": (
            [*scattered, "air.doppler_hz=30", f"air.snr_db={30 + 2 * level}"],
            [f"air.doppler_hz={min(1000, doppler_hz * 1.3**level)}"],
        ),
        "interference": (
            [],
            [
                f"air.{kind}_interference.level_db=0",
                f"air.{kind}_interference.share={share * (level + 1)}",
            ],
        ),
        "distortion": ([], [f"air.{station}.amplifier_clip_db={4 - 1.5 * level}"]),
        "overload": ([], [f"air.{station}.adc_clip_db={3 - 2 * level}"]),
        "phase_noise": ([], [f"air.{station}.phase_noise_hz={40 * 2**level}"]),
    }[cause]


def run(profile: str, changes: list[str], seed: int) -> tuple[dict[str, float], Any]:
    """Each receiver's mean SINR in dB, by its own gains, and the misfit."""
    link, heard = Simulation(load_settings(profile, changes), seed), defaultdict(list)
    for name, step in link.steps(CYCLES):
        if isinstance(step, RelayStep):
            gains = [arrival.h for arrival in step.uplink.arrivals]
        else:
            gains = [step.downlink.h] if step.downlink and step.downlink.header.combined else []
        heard[name] += [np.log10(np.abs(h[::7]) ** 2 + 1e-3).mean() for h in gains]
    return {name: 10 * float(np.mean(heard[name] or [-1])) for name in STATIONS}, link.misfit


def accuracy(seeds: range) -> None:
    rows, total, sound = [], Counter[str](), {}
    for cause in CAUSES:
        counts, costs = Counter[str](), []
        for profile, seed in ((profile, seed) for profile in PROFILES for seed in seeds):
            for level in range(LEVELS):
                common, faulty = fault(cause, profile, seed, level)
                if (key := (profile, seed, *common)) not in sound:
                    sound[key] = run(profile, common, seed)[0]
                sinrs_db, misfit = run(profile, common + faulty, seed)
                cost_db = max(sound[key][name] - sinrs_db[name] for name in STATIONS)
                if cost_db >= LEAST_COST_DB:
                    named = misfit["cause"] if misfit else "noise"
                    outcome = "right" if named == cause else "wrong" if misfit else "unnamed"
                    counts.update([outcome, "runs"])
                    costs.append(cost_db)
                    if outcome != "right":
                        print(f"{profile}, seed {seed}, {' '.join(faulty)}: {named}", flush=True)
                    break
        total += counts
        rows.append([cause, f"{median(costs):.1f} dB", *_outcomes(counts)])
    rows.append(["all", "", *_outcomes(total)])
    print_table(["Cause", "Median cost", "Runs", "Right", "None named", "Wrong"], rows)


def _outcomes(counts: Counter[str]) -> list[str]:
    return [str(counts[key]) for key in ("runs", "right", "unnamed", "wrong")]


def cpu_shares(profile: str, changes: list[str], cycles: int) -> list[str]:
    """The diagnosis over the station's own steps, without the emulated air, from the start on."""
    link = Simulation(load_settings(profile, changes), 100)
    seconds: dict[tuple[str, str], float] = defaultdict(float)

    def timed(owner: object, method: str, key: tuple[str, str]) -> None:
        inner: Callable[..., object] = getattr(owner, method)

        def outer(*arguments: object) -> object:
            began = time.process_time()
            result = inner(*arguments)
            seconds[key] += time.process_time() - began
            return result

        setattr(owner, method, outer)

    for name, station in link.stations.items():
        timed(station, "step", (name, "step"))
        timed(link._diagnoses[name], "note", (name, "diagnosis"))
        for method in ("read", "send"):
            timed(link.air.radios[name], method, (name, "air"))
    link.run(cycles)
    share = {
        n: seconds[n, "diagnosis"] / (seconds[n, "step"] - seconds[n, "air"]) for n in STATIONS
    }
    nodes = mean([share["a"], share["b"]])
    return [" ".join([profile, *changes]), f"{share['relay']:.1%}", f"{nodes:.1%}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=100)
    parser.add_argument("--seeds", type=int, default=6)
    parser.add_argument("--cpu", action="store_true", help="measure the CPU share instead")
    parser.add_argument("--cycles", type=int, default=2000, help="of each run with --cpu")
    options = parser.parse_args()
    print(machine())
    if not options.cpu:
        accuracy(range(options.first_seed, options.first_seed + options.seeds))
        return
    links = ("loopback", []), ("loopback", ["air.snr_db=5"]), ("fastest", [])
    for profile, changes in links:
        cpu_shares(profile, changes, 60)  # loads the kernels
    rows = [cpu_shares(profile, changes, options.cycles) for profile, changes in links]
    print_table(["Link", "Relay", "Node"], rows)


if __name__ == "__main__":
    main()

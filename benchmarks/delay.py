"""The figures of docs/delay.md: delay at a light load on each profile, and against load."""

import argparse
import subprocess
import sys
from pathlib import Path

from _report import print_table

from dstc.flowgraphs import Simulation, load_settings
from dstc.flowgraphs.simulation import Tally

SEED, SNR_DB, SETTLING_CYCLES = 7, 20, 100  # the policy was tuned with other seeds
LEADS_MS = {"indoor": 20, "vehicular": 20, "interactive": 10}
FIGURE = Path(__file__).parents[1] / "docs/figures/delay.png"


def profiles(options: argparse.Namespace) -> None:
    """Delay with 0.5 Mb/s each way, and goodput at full load."""

    def row(profile: str) -> list[str]:
        light, full = _count(profile, "500k", options.seconds), _count(profile, "full", 10)
        delays = light.delays["a"] + light.delays["b"]
        figures = (f"{delays.quantile_ms(share):.1f}" for share in (0.5, 0.99))
        loss = 1 - sum(light.received.values()) / light.sent
        lead, goodput = str(LEADS_MS[profile]), f"{full.goodput_bps / 1e6:.2f}"
        return [f"`{profile}`", lead, *figures, f"{loss:.2%}", goodput]

    heads = ["Profile", "Lead, ms", "Median, ms", "99th percentile, ms", "Packet loss"]
    print_table([*heads, "At full load, Mb/s"], map(row, LEADS_MS))


def loads(options: argparse.Namespace) -> None:
    """Each scheme's delay against load on `interactive`, as a table and as the manual's figure."""
    sweep = (
        f"sweep --config interactive --set air.snr_db={SNR_DB} --set link.lead_ms=10 --seed {SEED} "
        f"--scheme searched,amplify,best,tdma,routing --cycles {options.cycles} --workers 1 "
        "--vary traffic.a_bps,traffic.b_bps=0.5M:3.5M:1M"
    )
    command = [sys.executable, "-m", "dstc.flowgraphs", *sweep.split(), "--plot", options.figure]
    subprocess.run(command, check=True)


def _count(profile: str, load: str, seconds: float) -> Tally:
    keys = [f"air.snr_db={SNR_DB}", f"link.lead_ms={LEADS_MS[profile]}"]
    keys += [f"traffic.{node}_bps={load}" for node in "ab"]
    link = Simulation(load_settings(profile, keys), SEED)
    link.run(SETTLING_CYCLES)
    return link.count(link.settings.link.cycle.cycles_in(1000 * seconds))


def main() -> None:
    sections = {run.__name__: run for run in (profiles, loads)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="+", choices=sections)
    parser.add_argument("--seconds", type=float, default=20, help="of light load on the air (20)")
    parser.add_argument("--cycles", type=int, default=800, help="at each load (800)")
    parser.add_argument("--figure", type=Path, default=FIGURE, help="where to draw (the manual's)")
    options = parser.parse_args()
    for name in options.sections:
        sections[name](options)


if __name__ == "__main__":
    main()

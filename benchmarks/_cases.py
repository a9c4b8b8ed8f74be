"""Sweeping several schemes over several kinds of air at once, with the same seeds."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from dstc.flowgraphs.experiments import (
    Execution,
    LinkExperiment,
    Row,
    Stop,
    link_experiments,
    run_sweep,
    write_csv,
)

LEAD = "link.lead_ms=20"  # what real time needs
_QUICK_CYCLES = 10


class Case(NamedTuple):
    """A link and its air, on which each of `schemes` runs at each of `snrs_db`."""

    name: str
    profile: str
    overrides: Sequence[str]
    schemes: Sequence[str]
    snrs_db: Sequence[float]
    bounds: bool = False  # only a figure needs them


@dataclass(frozen=True)
class _Paired(LinkExperiment):
    """Its runs have the same seeds as those of the case's other schemes at that SNR."""

    case: str = ""
    run_cycles: int = 1

    @property
    def kernels(self) -> str:
        link = self.settings.link
        return f"{link.numerology}, {link.relay_antennas}, {link.rate}, {link.scheme}"

    def batch_size(self, index: int) -> int:
        return self.run_cycles

    def command(self, trials) -> None:
        """No command gives these seeds."""

    def run(self, trials, seed):
        given, _, index = seed  # the second stands for the conditions, the scheme among them
        air = zlib.crc32(f"{self.case} {self.snr_db}".encode())
        return super().run(trials, (given, air, index))

    def row(self, counts) -> Row:
        return {"case": self.case} | super().row(counts)


class Bench(NamedTuple):
    """How the cases are run. `folder` gets each sweep's state and its rows."""

    folder: Path
    seed: int = 0
    effort: int = 1  # multiplies the runs
    workers: int | None = None
    quick: bool = False

    def measure(
        self, name: str, cases: Sequence[Case], runs: int, cycles: int
    ) -> tuple[dict[str, list[Row]], str]:
        """Each case's rows, from `runs` runs of `cycles` at each point; and a sentence on that."""
        runs *= self.effort
        if self.quick:
            cases = [case._replace(snrs_db=case.snrs_db[1:3] or case.snrs_db) for case in cases[:1]]
            runs, cycles = 1, _QUICK_CYCLES
        points = [
            _Paired(**vars(each), case=case.name, run_cycles=cycles)
            for case in cases
            for each in link_experiments(
                case.profile,
                [LEAD, *case.overrides],
                case.schemes,
                case.snrs_db,
                bounds=case.bounds,
            )
        ]
        rows: list[Row] = []
        state = self.folder / f"{name}-{runs}x{cycles}-seed{self.seed}.json"
        execution = Execution(self.seed, self.workers, resume=state)
        run_sweep(points, Stop(runs * cycles), execution, rows.extend)
        write_csv(state.with_suffix(".csv"), rows)
        method = (
            f"Each point has {runs} run{'s' * (runs > 1)} of {cycles} cycles, with seed "
            f"{self.seed} and `{LEAD}`; ± gives the wider side of the 95% interval."
        )
        return {case.name: [r for r in rows if r["case"] == case.name] for case in cases}, method

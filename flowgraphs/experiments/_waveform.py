"""The full-link experiment: a trial is one cycle, in which the nodes send the load that is set."""

import json
import math
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from dstc.blocks.base import NODES, STATIONS, NodeName, StationName, load_kernels
from dstc.blocks.framing import Mode
from dstc.blocks.link import payload_bytes
from dstc.flowgraphs.experiments._delay_rows import delay_columns, delay_counts
from dstc.flowgraphs.experiments._energy import duty_columns, energy_snr_db
from dstc.flowgraphs.experiments._intervals import clustered_interval, t_interval
from dstc.flowgraphs.experiments._labels import channel_knowledge
from dstc.flowgraphs.experiments._misfit_rows import misfit_counts, usual_misfit
from dstc.flowgraphs.experiments._point import Counts, Row
from dstc.flowgraphs.scoring import normalised_db
from dstc.flowgraphs.settings import SETTLING_CYCLES, Chosen, Provenance, Settings
from dstc.flowgraphs.simulation import Simulation, Tally

_RUN_CYCLES = 200  # a batch is one run of the link from a cold start
_RUN_SAMPLES = 11_000_000  # a run of long cycles ends here, since its cost goes with its samples
_SETTLING_CYCLES = 20  # `auto` learns for this long before a run counts
_LOADED_RUNS = 4  # a run with an offered load is this much longer, since queues build up slowly
_JOIN_PIPELINES = 12  # how long a run waits for the nodes before it counts regardless
_MEETING_PIPELINES = 3  # from joining to the first message of an offered load
_RUNS_FOR_SPREAD = 5  # the spread among fewer says too little
_FULLEST = 1.5  # what a cycle may carry, over the usual one; only the upper bound depends on it
_MODE = "mode "  # begins the key of a count of the cycles in one mode
_SCHEME = "scheme "  # likewise, in one scheme
_RATE_KEYS = ("modulation", "fec", "downlink_modulation", "downlink_fec")
_DUTY_STEPS = 10**9  # in a whole cycle, since counts are integers
_ENERGY_STEPS = 10**12  # in the energy of one unit gain, likewise
_ESTIMATORS: Mapping[str, Sequence[StationName]] = {"relay": ["relay"], "node": NODES}


@dataclass(frozen=True)
class LinkExperiment:
    settings: Settings
    conditions: Mapping[str, object]
    mode: Mode  # that of the settings
    snr_db: float  # a trace may bring its own
    bounds: Row  # on the goodput, where the link chooses its rates
    parts: Mapping[str, str]  # each as MODULE:CLASS
    varied: Row  # the value of each key of --vary
    origin: Provenance
    arguments: Sequence[str]  # of the command that runs this point alone
    sources: Mapping[str, str]
    measures_estimation: bool = False

    @property
    def kernels(self) -> str:
        air = self.settings.air.model_dump(exclude={"snr_db"})
        return f"{self.settings.link!r}, {air}, {sorted(self.parts)}"

    def command(self, trials: int) -> list[str] | None:
        more = ["--estimation-error"] * self.measures_estimation
        return [*self.arguments, "--cycles", str(trials), *more]

    def load_kernels(self) -> None:
        load_kernels("station", lambda: self.settings.link.rehearse("relay", parts=self.parts))
        load_kernels("air", lambda: Simulation(self.settings, 0).count(1))

    def batch_size(self, index: int) -> int:
        return run_cycles(self.settings) * (_LOADED_RUNS if self._offers_load else 1)

    def run(self, trials: int, seed: tuple[int, ...]) -> Counts:
        link = self.started(seed, truth=self.measures_estimation)
        counts = self._counts(link.count(trials))
        counts.update(misfit_counts(link.misfit))
        return counts

    def started(
        self, seed: tuple[int, ...], parts: Chosen | None = None, *, truth: bool = False
    ) -> Simulation:
        """One run, once the nodes have joined and settled. `parts` stand in for the point's."""
        settings, random = self.settings, np.random.default_rng(seed)
        air_seed = int(random.integers(2**63))
        if settings.air.trace is not None:  # it wraps, so the runs meet all of it
            settings = _with_air(settings, trace_start_s=random.uniform(0, 1e6))
        link = Simulation(settings, air_seed, parts=parts or self.parts, truth=truth)
        for _ in range(_JOIN_PIPELINES):
            link.run(settings.link.pipeline_cycles)
            if link.joined:
                break
        if self._offers_load and link.joined:
            link.run(_MEETING_PIPELINES * settings.link.pipeline_cycles + SETTLING_CYCLES)
        elif settings.link.rate == "auto" and link.joined:
            link.run(_SETTLING_CYCLES)
        return link

    def _counts(self, tally: Tally) -> Counts:
        trials = len(tally.measured)
        counts = Counter(trials=trials, runs=1, run_trials_squared=trials**2, sent=tally.sent)
        counts.update(relay_bits=tally.relay_bits.bits, relay_errors=tally.relay_bits.errors)
        due = tally.sent_by_cycle if self._offers_load else defaultdict(lambda: self._offered)
        for place, arrived in (("relay", tally.decoded_by_cycle), ("end", tally.received_by_cycle)):
            _add(counts, place, "lost", [max(0, due[n] - arrived[n]) for n in tally.measured])
        counts.update(delay_counts(tally.delays))
        # Older states lack these sums, so the cycles that they cover are counted too.
        counts["station_trials"] = trials
        for station in STATIONS:
            counts[f"duty_{station}"] = round(_DUTY_STEPS * tally.scores[station].duty)
        counts.update({f"bytes_to_{node}": tally.scores[node].decoded_bytes for node in NODES})
        for place, stations in _ESTIMATORS.items() if self.measures_estimation else ():
            for what, energy in (("error", tally.error_energy), ("gain", tally.gain_energy)):
                total = sum(energy[station] for station in stations)
                counts[f"{place}_{what}_energy"] = round(_ENERGY_STEPS * total)
        if self._counts_bytes:
            _add(counts, "end", "bytes", [tally.bytes_by_cycle[cycle] for cycle in tally.measured])
        if self.mode.granted:
            used = (_rates(mode) for mode in tally.modes.values() if mode.senders)
            counts.update(_MODE + json.dumps(rates) for rates in used)
            counts.update(_SCHEME + mode.scheme for mode in tally.modes.values() if mode.senders)
        return counts

    def row(self, counts: Counts) -> Row:
        link, relay_bits = self.settings.link, counts["relay_bits"]
        modes = [(cycles, key) for key, cycles in counts.items() if key.startswith(_MODE)]
        rates = json.loads(max(modes)[1].removeprefix(_MODE)) if modes else _rates(self.mode)
        commonest = dict(zip(_RATE_KEYS, rates, strict=False))
        b_modulation, b_fec = rates[len(_RATE_KEYS) :] or rates[:2]
        duties, each_way = _duties(counts), self._goodput_by_node(counts)
        return {
            "scheme": link.scheme,
            **self.varied,
            "modulation": commonest.pop("modulation"),
            "fec": commonest.pop("fec"),
            "fading": _fading(self.settings),
            "snr_db": self.snr_db,
            **_columns("goodput_bps", self._goodput(counts)),
            **_columns("packet_loss", self._loss(counts, "end")),
            **_columns("relay_loss", self._loss(counts, "relay")),
            "relay_ber": counts["relay_errors"] / relay_bits if relay_bits else None,
            "cycles": counts["trials"],
            "sent_packets": counts["sent"],
            **commonest,
            "rate": link.rate,
            "relay_antennas": link.relay_antennas,
            **self.bounds,
            "b_modulation": b_modulation,
            "b_fec": b_fec,
            "worse_goodput_bps": min(each_way.values(), default=None),
            **duty_columns(duties),
            "energy_snr_db": energy_snr_db(self.snr_db, duties),
            **{f"goodput_{node}_bps": each_way.get(node) for node in NODES},
            "schemes": self._scheme_shares(counts),
            **{
                f"{place}_estimation_error_db": normalised_db(
                    counts[f"{place}_error_energy"], counts[f"{place}_gain_energy"]
                )
                for place in _ESTIMATORS
            },
            **delay_columns(counts),
            "misfit": usual_misfit(counts),
            "channel_knowledge": channel_knowledge(self.parts),
            **self.origin,
        }

    @property
    def _offered(self) -> int:
        """The packets in a cycle."""
        return 1 if self.settings.link.scheme == "routing" else len(NODES)

    @property
    def _offers_load(self) -> bool:
        return not self.settings.traffic.is_full_load

    @property
    def _counts_bytes(self) -> bool:
        """Otherwise all packets carry as much, and older states hold no count of bytes."""
        return self.mode.granted or self._offers_load

    def _loss(self, counts: Counts, place: str) -> list[float]:
        """With its bounds. Under an offered load, it is of the packets that were sent."""
        shares = _share(counts, place, "lost", self._offered)
        if not self._offers_load:
            return list(shares)
        used = counts["sent"] / (self._offered * counts["trials"])
        return [min(1.0, share / used) for share in shares] if used else [0.0, 0.0, 1.0]

    def _goodput_by_node(self, counts: Counts) -> dict[NodeName, float]:
        """What each received, unless an older state lacks it."""
        if counts["station_trials"] < counts["trials"]:
            return {}
        seconds = counts["trials"] * self.settings.link.cycle.seconds
        return {node: 8 * counts[f"bytes_to_{node}"] / seconds for node in NODES}

    def _scheme_shares(self, counts: Counts) -> dict[str, float]:
        """Of the cycles in which a node was to send, the commonest first."""
        own = self.settings.link.scheme
        if not self.mode.granted:
            return {own: 1.0}
        used = {
            k.removeprefix(_SCHEME): n for k, n in sorted(counts.items()) if k.startswith(_SCHEME)
        }
        return {
            own if scheme == "custom" else scheme: cycles / sum(used.values())
            for scheme, cycles in Counter(used).most_common()
        }

    def _goodput(self, counts: Counts) -> list[float]:
        """The mean of the two directions, and its bounds."""
        cycle = self.settings.link.cycle
        if not self._counts_bytes:
            loss, low, high = _share(counts, "end", "lost", self._offered)
            lossless_bps = 8 * payload_bytes(self.mode) / cycle.seconds
            return [lossless_bps * (1 - lost) for lost in (loss, high, low)]
        total, squares = counts["end_bytes"], counts["end_bytes_squared"]
        usual_bytes = squares / total if total else self._offered * payload_bytes(self.mode)
        most_bytes = math.ceil(_FULLEST * usual_bytes)
        most_bps = 8 * most_bytes / len(NODES) / cycle.seconds
        return [most_bps * share for share in _share(counts, "end", "bytes", most_bytes)]


def _with_air(settings: Settings, **keys: object) -> Settings:
    return settings.model_copy(update={"air": settings.air.model_copy(update=keys)})


def run_cycles(settings: Settings) -> int:
    return min(_RUN_CYCLES, math.ceil(_RUN_SAMPLES / settings.link.cycle.length))


def _fading(settings: Settings) -> str:
    """A trace or a standard profile takes the place of `air.fading`."""
    air = settings.air
    if air.trace is not None:
        return "trace"
    return air.fading if air.multipath == "exponential" else air.multipath


def _rates(mode: Mode) -> list[str]:
    return [*mode.uplink, *mode.downlink, *(mode.uplink_b or ())]


def _duties(counts: Counts) -> dict[StationName, float]:
    steps = _DUTY_STEPS * counts["station_trials"]
    return {station: counts[f"duty_{station}"] / steps for station in STATIONS if steps}


def _columns(name: str, figures: Sequence[float]) -> Row:
    return dict(zip((name, f"{name}_low", f"{name}_high"), figures, strict=True))


def _add(counts: Counts, place: str, what: str, by_cycle: Sequence[int]) -> None:
    """The sums of one run that `_share` needs."""
    total = sum(by_cycle)
    counts[f"{place}_{what}"] = total
    counts[f"{place}_{what}_squared"] = sum(count**2 for count in by_cycle)
    counts[f"{place}_run_{what}_squared"] = total**2
    counts[f"{place}_run_{what}_by_trials"] = total * len(by_cycle)


def _share(counts: Counts, place: str, what: str, most: int) -> tuple[float, float, float]:
    """A count over the `most` that a cycle can have, and bounds for cycles' and runs' spread.

    Slow fades and loss of lock tie cycles together, but runs are always independent.
    """
    cycles, runs, total = counts["trials"], counts["runs"], counts[f"{place}_{what}"]
    share = total / (most * cycles)
    low, high = clustered_interval(cycles, most, total, counts[f"{place}_{what}_squared"])
    if runs >= _RUNS_FOR_SPREAD:
        per_cycle = total / cycles
        residuals = (
            counts[f"{place}_run_{what}_squared"]
            - 2 * per_cycle * counts[f"{place}_run_{what}_by_trials"]
            + per_cycle**2 * counts["run_trials_squared"]
        )
        variance = residuals * runs / (runs - 1) / (most * cycles) ** 2
        run_low, run_high = t_interval(share, variance, runs)
        low, high = min(low, run_low), max(high, run_high)
    return share, low, high

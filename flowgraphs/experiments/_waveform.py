"""The full-link experiment: a trial is one cycle, in which each node has a packet to send."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from pydantic import BaseModel

from dstc.blocks.base import NODES, load_kernels
from dstc.blocks.link import PACKET_OVERHEAD, RECORD_OVERHEAD
from dstc.flowgraphs.experiments._cut_set import Gains, cut_set_bps, sound
from dstc.flowgraphs.experiments._doubts import doubt_overrides, warn
from dstc.flowgraphs.experiments._intervals import clustered_interval, t_interval
from dstc.flowgraphs.experiments._point import Counts, Row, code_fingerprint
from dstc.flowgraphs.settings import Settings, load_decoder, load_settings
from dstc.flowgraphs.simulation import Simulation

_RUN_CYCLES = 200  # a batch is one run of the link from a cold start
_JOIN_PIPELINES = 12  # how long a run waits for the nodes before it counts regardless
_SOUNDED_S = 1.0  # about the length of a run
_RUNS_FOR_SPREAD = 5  # the spread among fewer says too little

# The keys of version 1 of the state file. Any other is a condition only when it is not at its
# default, so that adding a key changes no earlier sweep's seeds or state.
_FRONT_END_KEYS = (
    "phase_noise_hz dc_offset_db iq_gain_db iq_phase_deg amplifier_clip_db adc_bits adc_clip_db "
    "burst_start_us"
)
_FIRST_KEYS = {
    "link": "scheme modulation fec sample_rate frequency max_delay_us lead_ms coast_cycles code",
    "air": "snr_db fading delay_spread_us doppler_hz",
    "relay": _FRONT_END_KEYS,
    **dict.fromkeys(("a", "b"), f"{_FRONT_END_KEYS} ppm delay_us gain_db"),
}


@dataclass(frozen=True)
class LinkExperiment:
    settings: Settings
    generators: str
    payload_bytes: int  # of a full packet
    cut_set_bps: float
    decoder: str | None = None  # MODULE:CLASS

    @property
    def conditions(self) -> Mapping[str, object]:
        tables = {"link": self.settings.link, "air": self.settings.air}
        keys = {
            f"{name}.{key}": value
            for name, table in tables.items()
            for key, value in _significant(name, table).items()
        }
        keys["link.generators"] = self.generators
        return keys | ({"decoder": self.decoder} if self.decoder else {})

    @property
    def kernels(self) -> str:
        return f"{self.settings.link!r}, {self.settings.air.model_dump(exclude={'snr_db'})}"

    def load_kernels(self) -> None:
        load_kernels("station", lambda: self.settings.link.rehearse("relay"))
        load_kernels("air", lambda: Simulation(self.settings, 0).count(1))

    def batch_size(self, index: int) -> int:
        return _RUN_CYCLES

    def run(self, trials: int, seed: tuple[int, ...]) -> Counts:
        air_seed = int(np.random.default_rng(seed).integers(2**63))
        link = Simulation(self.settings, air_seed, load_decoder(self.decoder))
        for _ in range(_JOIN_PIPELINES):
            link.run(self.settings.link.pipeline_cycles)
            if link.joined:
                break
        tally = link.count(trials)
        counts = Counter(trials=trials, runs=1, run_trials_squared=trials**2, sent=tally.sent)
        counts.update(relay_bits=tally.relay_bits.bits, relay_errors=tally.relay_bits.errors)
        for place, arrived in (("relay", tally.decoded_by_cycle), ("end", tally.received_by_cycle)):
            lost = [len(NODES) - arrived[cycle] for cycle in tally.measured]
            counts[f"{place}_lost"] = sum(lost)
            counts[f"{place}_lost_squared"] = sum(count**2 for count in lost)
            counts[f"{place}_run_lost_squared"] = sum(lost) ** 2
            counts[f"{place}_run_lost_by_trials"] = sum(lost) * trials
        return counts

    def row(self, counts: Counts) -> Row:
        link, relay_bits = self.settings.link, counts["relay_bits"]
        loss, loss_low, loss_high = _loss(counts, "end")
        relay_loss, relay_low, relay_high = _loss(counts, "relay")
        lossless_bps = 8 * self.payload_bytes / link.cycle.seconds
        return {
            "scheme": link.scheme,
            "modulation": link.modulation,
            "fec": link.fec,
            "fading": self.settings.air.fading,
            "snr_db": self.settings.air.snr_db,
            "goodput_bps": lossless_bps * (1 - loss),
            "goodput_bps_low": lossless_bps * (1 - loss_high),
            "goodput_bps_high": lossless_bps * (1 - loss_low),
            "packet_loss": loss,
            "packet_loss_low": loss_low,
            "packet_loss_high": loss_high,
            "relay_loss": relay_loss,
            "relay_loss_low": relay_low,
            "relay_loss_high": relay_high,
            "relay_ber": counts["relay_errors"] / relay_bits if relay_bits else None,
            "cycles": counts["trials"],
            "sent_packets": counts["sent"],
            "rate": "fixed",
            "relay_antennas": link.relay_antennas,
            "cut_set_bps": self.cut_set_bps,
        }


def link_experiments(
    config: str,
    overrides: Sequence[str],
    schemes: Sequence[str],
    snrs: Sequence[float],
    decoder: str | None = None,
) -> list[LinkExperiment]:
    """One for each scheme at each SNR. With none of either, the profile's own is used."""
    load_decoder(decoder)  # fails before any work is done
    swept = {"link.scheme": "--scheme"} if schemes else {}
    doubt_overrides(overrides, swept | ({"air.snr_db": "--snr"} if snrs else {}))
    gains = None
    experiments: dict[tuple[str, float], LinkExperiment] = {}
    for choice in [[f"link.scheme={scheme}"] for scheme in schemes] or [[]]:
        settings = load_settings(config, [*overrides, *choice])
        link = settings.link.frame_format()
        payload_bytes = link.packet_bytes - PACKET_OVERHEAD - RECORD_OVERHEAD
        if gains is None:  # the air is the same for every scheme
            gains = _sound_air(settings)
        for snr_db in snrs or [settings.air.snr_db]:
            air = settings.air.model_copy(update={"snr_db": snr_db})
            experiments[settings.link.scheme, snr_db] = LinkExperiment(
                settings.model_copy(update={"air": air}),
                code_fingerprint(link.code),
                payload_bytes,
                cut_set_bps(gains, snr_db, settings.link.sample_rate),
                decoder,
            )
    return list(experiments.values())


def _sound_air(settings: Settings) -> Gains:
    if settings.radio.backend != "air":
        warn("--config", "a sweep runs on the profile's emulated [air], and opens no radio")
    load_kernels("air", lambda: sound(settings.air_model(), 0, airs=1))
    return sound(settings.air_model(), _SOUNDED_S)


def _significant(name: str, table: BaseModel) -> dict[str, object]:
    """The keys of a table of settings that decide a sweep's outcome."""
    values = table.model_dump(mode="json", exclude={"address", "timeout_s"})
    kept = {*_FIRST_KEYS[name].split(), *table.model_dump(exclude_defaults=True)}
    return {
        key: _significant(key, getattr(table, key)) if key in _FIRST_KEYS else value
        for key, value in values.items()
        if key in kept or key in _FIRST_KEYS
    }


def _loss(counts: Counts, place: str) -> tuple[float, float, float]:
    """The share of packets lost, and bounds that cover both the cycles' and the runs' spread.

    Slow fades and loss of lock tie cycles together, but runs are always independent.
    """
    cycles, runs, lost = counts["trials"], counts["runs"], counts[f"{place}_lost"]
    packets = len(NODES) * cycles
    low, high = clustered_interval(cycles, len(NODES), lost, counts[f"{place}_lost_squared"])
    if runs >= _RUNS_FOR_SPREAD:
        per_cycle = lost / cycles
        residuals = (
            counts[f"{place}_run_lost_squared"]
            - 2 * per_cycle * counts[f"{place}_run_lost_by_trials"]
            + per_cycle**2 * counts["run_trials_squared"]
        )
        variance = residuals * runs / (runs - 1) / packets**2
        run_low, run_high = t_interval(lost / packets, variance, runs)
        low, high = min(low, run_low), max(high, run_high)
    return lost / packets, low, high

"""What decides the outcome of a full-link experiment, and so its seeds and its state file."""

import hashlib

from pydantic import BaseModel

from dstc.blocks.base import NODES
from dstc.flowgraphs.experiments._point import code_fingerprint
from dstc.flowgraphs.settings import Settings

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


def link_conditions(settings: Settings) -> dict[str, object]:
    """The settings that matter, with what the files that they name hold."""
    conditions = {
        f"{name}.{key}": value
        for name, table in (("link", settings.link), ("air", settings.air))
        for key, value in _significant(name, table).items()
    }
    if not settings.traffic.is_full_load:
        conditions |= {f"traffic.{key}": value for key, value in settings.traffic}
    conditions["link.generators"] = code_fingerprint(settings.link.space_time_code())
    if (channels := settings.air_model().measured) is not None:
        digest = hashlib.blake2s(channels.times.tobytes(), digest_size=8)
        for node in NODES:
            digest.update(channels.uplinks[node].tobytes() + channels.downlinks[node].tobytes())
        conditions["air.trace"] = f"channels {digest.hexdigest()}"
    return conditions


def _significant(name: str, table: BaseModel) -> dict[str, object]:
    """The keys of a table of settings that decide a sweep's outcome."""
    values = table.model_dump(mode="json", exclude={"address", "timeout_s"})
    kept = {*_FIRST_KEYS[name].split(), *table.model_dump(exclude_defaults=True)}
    return {
        key: _significant(key, getattr(table, key)) if key in _FIRST_KEYS else value
        for key, value in values.items()
        if key in kept or key in _FIRST_KEYS
    }

"""From a sweep's options to its points, each of which is the run that --set and --use give."""

import json
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

from dstc.blocks.base import InputError, load_kernels
from dstc.flowgraphs.experiments._axes import BUILT_IN, SNR, Axis, grid, sweep_axes
from dstc.flowgraphs.experiments._conditions import link_conditions
from dstc.flowgraphs.experiments._cut_set import Gains, cut_set_bps, decode_both_bps, sound
from dstc.flowgraphs.experiments._doubts import doubt_overrides, warn
from dstc.flowgraphs.experiments._point import PART_CONDITIONS
from dstc.flowgraphs.experiments._sources import sources_of
from dstc.flowgraphs.experiments._waveform import LinkExperiment, run_cycles
from dstc.flowgraphs.settings import (
    PARTS,
    Parts,
    Settings,
    load_settings,
    provenance,
    to_overrides,
    value_of,
)

_BOUNDS = {"cut_set_bps": cut_set_bps, "decode_both_bps": decode_both_bps}


def link_experiments(
    config: str,
    overrides: Sequence[str],
    schemes: Sequence[str],
    snrs: Sequence[float],
    parts: Mapping[str, str] | None = None,
    *,
    bounds: bool = True,
) -> list[LinkExperiment]:
    """One for each scheme at each SNR. With none of either, the profile's own is used.

    Without `bounds` the air is not sounded, which saves some seconds, and the rows' are null.
    """
    points = link_grid(config, overrides, parts or {}, sweep_axes(schemes, (), snrs))
    return with_bounds(points) if bounds else points


def link_grid(
    config: str, overrides: Sequence[str], parts: Mapping[str, str], axes: Sequence[Axis]
) -> list[LinkExperiment]:
    """The distinct points, as yet without bounds. Any that cannot run is refused here."""
    options = {key: axis.option for axis in axes for key in axis.values}
    doubt_overrides("--set", overrides, options)
    doubt_overrides("--use", list(parts), options)
    points: dict[str, LinkExperiment] = {}
    sources: dict[tuple[str, str], Mapping[str, str]] = {}
    for values in grid(axes):
        point = _experiment(config, overrides, parts, values, options)
        for use in point.parts.items():
            if use not in sources:
                sources[use] = sources_of(*use)
        own = {name: digest for use in point.parts.items() for name, digest in sources[use].items()}
        identity = json.dumps([point.settings.link.scheme, point.snr_db, point.varied])
        points.setdefault(identity, replace(point, sources=own))
    _doubt(list(points.values()), options)
    return list(points.values())


def with_estimation_errors(points: Sequence[LinkExperiment]) -> list[LinkExperiment]:
    for point in points:
        Parts(point.parts).require_known_gains("--estimation-error")
    return [replace(point, measures_estimation=True) for point in points]


def with_bounds(points: Sequence[LinkExperiment]) -> list[LinkExperiment]:
    """Each air is sounded once. A user's channel is not, so its points have no bounds."""
    by_air: dict[str, list[int]] = defaultdict(list)
    for index, point in enumerate(points):
        link = point.settings.link
        if link.rate == "auto" and "channel" not in point.parts:
            common = _for_any_scheme(point.settings)
            air = common.air.model_dump(exclude={"snr_db"})
            waveform = link.sample_rate, link.frequency, link.relay_antennas, common.link.cycle
            by_air[f"{air} {waveform}"].append(index)
    bounded = list(points)
    for indices in by_air.values():
        gains = _sound(_for_any_scheme(points[indices[0]].settings))
        for index in indices:
            link, snr_db = points[index].settings.link, points[index].snr_db
            terms = gains, snr_db, link.sample_rate, link.numerology
            bounds = {key: bound(*terms) for key, bound in _BOUNDS.items()}
            bounded[index] = replace(points[index], bounds=bounds)
    return bounded


def _experiment(
    config: str,
    overrides: Sequence[str],
    used: Mapping[str, str],
    values: Mapping[str, str],
    options: Mapping[str, str],
) -> LinkExperiment:
    chosen = {**used, **{key: name for key, name in values.items() if key in PARTS}}
    parts = {part: name for part, name in chosen.items() if name != BUILT_IN}
    Parts(parts)
    own = [*overrides, *(f"{key}={value}" for key, value in values.items() if key not in PARTS)]
    settings = _load(config, own, options)
    if options.get(SNR) == "--snr" and settings.air.trace is not None:
        settings = _load(config, own := [*own, "air.trace_scaled=true"], options)
    origin = provenance(settings, config, own, parts=parts)
    start, changes = (
        ("ideal", to_overrides(settings)) if origin["settings"] is not None else (config, own)
    )
    words = [("--set", each) for each in changes] + [("--use", f"{p}={parts[p]}") for p in parts]
    return LinkExperiment(
        settings,
        link_conditions(settings) | {PART_CONDITIONS[part]: name for part, name in parts.items()},
        settings.link.frame_format().mode,
        settings.air_model().snr_db,
        dict.fromkeys(_BOUNDS),
        parts,
        varied={
            key: values[key] if key in PARTS else value_of(settings, key)
            for key, option in options.items()
            if option == "--vary"
        },
        origin=origin,
        arguments=["sweep", "--config", start, *(word for pair in words for word in pair)],
        sources={},
    )


def _load(config: str, overrides: Sequence[str], options: Mapping[str, str]) -> Settings:
    """A bad value is blamed on the option that gave it."""
    try:
        return load_settings(config, overrides)
    except InputError as error:
        source, key, *_ = *str(error).split(": ", 2), ""
        if source == "--set" and key in options:
            raise InputError(options[key] + str(error).removeprefix(source)) from None
        raise


def _doubt(points: Sequence[LinkExperiment], options: Mapping[str, str]) -> None:
    if any(point.settings.radio.backend != "air" for point in points):
        warn("--config", "a sweep runs on the profile's emulated [air], and opens no radio")
    if len({json.dumps(point.conditions) for point in points}) < len(points):
        warn("--vary", "some points are the same run, since a key has no effect on a sweep")
    unscaled = (point.snr_db != point.settings.air.snr_db for point in points)
    if options.get(SNR) == "--vary" and any(unscaled):
        warn("--vary", "air.trace brings its own SNR; use --snr, or set air.trace_scaled")


def _for_any_scheme(settings: Settings) -> Settings:
    """The bounds hold for every scheme, so they must not depend on the length of one's cycle."""
    link = settings.link.model_copy(update={"scheme": "dstc2"})
    return settings.model_copy(update={"link": link})


def _sound(settings: Settings) -> Gains:
    model, seconds = settings.air_model(), run_cycles(settings) * settings.link.cycle.seconds
    load_kernels("air", lambda: sound(model, seconds, airs=1))
    return sound(model, seconds)

"""All the checks, in order."""

from collections.abc import Iterator, Sequence

from dstc.blocks._errors import InputError, RunError
from dstc.blocks._types import StationName
from dstc.blocks.radio.soapy._bindings import load_bindings
from dstc.flowgraphs.config._quantities import HERTZ, SAMPLES_PER_SECOND
from dstc.flowgraphs.config._settings import Settings
from dstc.flowgraphs.doctor._device import check_radio
from dstc.flowgraphs.doctor._finding import Finding, one_line
from dstc.flowgraphs.doctor._installation import check_packages, check_python
from dstc.flowgraphs.programs._radio import require_consent


def examine(settings: Settings, stations: Sequence[StationName]) -> Iterator[Finding]:
    """Each finding as it is made. A check that needs one that failed is left out."""
    real = settings.radio.backend != "air"
    yield check_python()
    yield (packages := check_packages())
    yield from _check_profile(settings, stations)
    yield (bindings := _check_bindings(needed=real))
    if real and bindings.status == "ok":
        for station in stations:
            yield from check_radio(settings, station)
    if packages.status == "ok":
        from dstc.flowgraphs.doctor._speed import judge_speed, measure_work  # needs the packages

        work = measure_work(settings.link)
        for station in stations:
            yield judge_speed(settings.link, station, work)


def _check_profile(settings: Settings, stations: Sequence[StationName]) -> Iterator[Finding]:
    link, radio = settings.link, settings.radio
    frequency = "no frequency" if settings.lacks_frequency else HERTZ.show(link.frequency)
    yield Finding(
        "profile",
        "ok",
        f"{'emulated air' if radio.backend == 'air' else 'real radios'}, {link.scheme}, "
        f"{link.modulation}, FEC {link.fec}, {SAMPLES_PER_SECOND.show(link.sample_rate)}, "
        f"{frequency}",
    )
    if radio.backend == "air":
        return
    for station in stations:
        try:
            require_consent(settings, station)
        except InputError as error:
            yield Finding("profile", "fail", one_line(error), station)
    named = [own.device for own in map(radio.of, stations) if own.device]
    if len(set(named)) < len(named):
        advice = "if they share a host, add serial= to each one's device"
        yield Finding("profile", "note", f"several stations name the same device; {advice}")


def _check_bindings(needed: bool) -> Finding:
    try:
        bindings = load_bindings()
    except RunError as error:
        if needed:
            return Finding("bindings", "fail", one_line(error))
        return Finding("bindings", "note", f"only real radios need them: {one_line(error)}")
    return Finding("bindings", "ok", f"SoapySDR {bindings.getLibVersion()}, at {bindings.__file__}")

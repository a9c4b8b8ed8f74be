"""All the checks, in order, from those of Python and the packages on."""

import platform
import re
import sys
from collections.abc import Iterator, Sequence
from importlib import metadata

from dstc.blocks.base import InputError, RunError, StationName
from dstc.blocks.radio.soapy import load_bindings
from dstc.flowgraphs.app.doctor._device import check_radio
from dstc.flowgraphs.app.doctor._finding import Finding, one_line
from dstc.flowgraphs.app.doctor._lead import lead_advice
from dstc.flowgraphs.app.shell import require_consent, soapy_setup
from dstc.flowgraphs.settings import HERTZ, SAMPLES_PER_SECOND, Settings, release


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
        from dstc.flowgraphs.app.doctor._speed import (  # needs the packages
            judge_speed,
            measure_work,
        )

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
    if advice := lead_advice(link):
        yield Finding("lead", "note", advice)
    if radio.backend == "air":
        return
    for station in stations:
        try:
            require_consent(settings, station)
        except InputError as error:
            yield Finding("profile", "fail", one_line(error), station)
        if radio.of(station).device and (advice := soapy_setup(settings, station).filter_advice()):
            yield Finding("profile", "fail", advice, station)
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


_DISTRIBUTION = "dstc-relay"


def check_python() -> Finding:
    detail = f"{platform.python_version()} on {platform.machine()}, at {sys.executable}"
    return Finding("python", "ok", detail)


def check_packages() -> Finding:
    required = [text for text in metadata.requires(_DISTRIBUTION) or () if "extra ==" not in text]
    found, missing = [f"{_DISTRIBUTION} {release()}"], []
    for name in (re.split(r"[^\w.-]", text)[0] for text in required):
        try:
            found.append(f"{name} {metadata.version(name)}")
        except metadata.PackageNotFoundError:
            missing.append(name)
    if missing:
        remedy = f"run {sys.executable} -m pip install {' '.join(missing)}"
        return Finding("packages", "fail", f"{', '.join(missing)} not installed; {remedy}")
    return Finding("packages", "ok", ", ".join(found))

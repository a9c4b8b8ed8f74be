"""The ``[air]`` section."""

import re
from dataclasses import fields
from typing import Annotated

from pydantic import BeforeValidator

from dstc.blocks.base import NODES, STATIONS, NodeName
from dstc.blocks.channel import AirModel, Fading, FrontEnd, NodePath
from dstc.flowgraphs.settings._fields import Section, Within
from dstc.flowgraphs.settings._link_settings import MAX_DELAY_US, LinkSettings
from dstc.flowgraphs.settings._names import is_off, plain
from dstc.flowgraphs.settings._quantities import (
    BITS,
    DBC,
    DECIBELS,
    DEGREES,
    HERTZ,
    MICROSECONDS,
    PPM,
    SECONDS,
    parse_quantity,
)
from dstc.flowgraphs.settings._socket_settings import parse_address


def parse_fading(value: object) -> Fading:
    """The fading that `value` spells, such as "Rician: 5 dB"."""
    text = "none" if is_off(value) else plain(value)
    rician = re.fullmatch(r"ric(?:ian|ean|e)\s*:\s*(?:k\s*=\s*)?(.+)", text, re.IGNORECASE)
    if rician is None:
        return Fading.parse(text)
    if re.fullmatch(r"[+-]?inf(inity)?", rician[1], re.IGNORECASE):
        return Fading(float(rician[1]))
    return Fading(parse_quantity(rician[1], DECIBELS))


class FrontEndSettings(Section):
    """The faults of one emulated radio: the fields of `FrontEnd`."""

    phase_noise_hz: Annotated[float, Within(0, 10e3, HERTZ)] = 0.0
    dc_offset_db: Annotated[float | None, Within(-120, 10, DBC, may_be_off=True)] = None
    iq_gain_db: Annotated[float, Within(-6, 6, DECIBELS)] = 0.0
    iq_phase_deg: Annotated[float, Within(-45, 45, DEGREES)] = 0.0
    amplifier_clip_db: Annotated[float | None, Within(-10, 60, DECIBELS, may_be_off=True)] = None
    adc_bits: Annotated[int | None, Within(2, 24, BITS, whole=True, may_be_off=True)] = None
    adc_clip_db: Annotated[float, Within(-10, 60, DECIBELS)] = 15.0
    burst_start_us: Annotated[float, Within(0, 1000, MICROSECONDS)] = 0.0

    def front_end(self) -> FrontEnd:
        return FrontEnd(**{field.name: getattr(self, field.name) for field in fields(FrontEnd)})


class AirNodeSettings(FrontEndSettings):
    """An emulated node's radio, and its path to the relay."""

    ppm: Annotated[float, Within(-100, 100, PPM)] = 0.0
    delay_us: Annotated[float, Within(0, MAX_DELAY_US, MICROSECONDS)] = 0.0
    gain_db: Annotated[float, Within(-200, 40, DECIBELS)] = 0.0

    def path(self) -> NodePath:
        return NodePath(ppm=self.ppm, delay_us=self.delay_us, gain_db=self.gain_db)


class AirSettings(Section):
    """The emulated air."""

    address: Annotated[str, BeforeValidator(parse_address)] = "tcp://127.0.0.1:5710"
    timeout_s: Annotated[float, Within(0.05, 3600, SECONDS)] = 2.0
    snr_db: Annotated[float, Within(-50, 150, DECIBELS)] = 30.0
    fading: Annotated[str, BeforeValidator(lambda value: str(parse_fading(value)))] = "none"
    delay_spread_us: Annotated[float, Within(0, 10, MICROSECONDS)] = 0.0
    doppler_hz: Annotated[float, Within(0, 1000, HERTZ)] = 0.0
    a: AirNodeSettings = AirNodeSettings()
    b: AirNodeSettings = AirNodeSettings()
    relay: FrontEndSettings = FrontEndSettings()

    def node(self, name: NodeName) -> AirNodeSettings:
        return self.a if name == "a" else self.b

    def model(self, link: LinkSettings) -> AirModel:
        return AirModel(
            sample_rate=link.sample_rate,
            frequency=link.frequency,
            snr_db=self.snr_db,
            fading=Fading.parse(self.fading),
            delay_spread_us=self.delay_spread_us,
            doppler_hz=self.doppler_hz,
            paths={name: self.node(name).path() for name in NODES},
            front_ends={name: getattr(self, name).front_end() for name in STATIONS},
        )

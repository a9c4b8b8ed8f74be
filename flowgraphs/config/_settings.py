"""Every key of a profile, with its default and limits. The defaults are the profile `ideal`.

Profiles are stored, so keys may be added and limits widened, but none removed or narrowed.
"""

import math
import re
from dataclasses import fields
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import (
    BeforeValidator,
    Field,
    SerializerFunctionWrapHandler,
    ValidationInfo,
    model_serializer,
    model_validator,
)

from dstc.blocks._errors import InputError
from dstc.blocks._types import NODES, STATIONS, NodeName
from dstc.blocks.channel._models import AirModel, Fading, FrontEnd, NodePath
from dstc.blocks.coding._constellation import Constellation
from dstc.blocks.coding._space_time import SpaceTimeCode
from dstc.blocks.radio._security import Security
from dstc.blocks.waveform._numerology import Cycle
from dstc.flowgraphs.config._code_file import CodeFile
from dstc.flowgraphs.config._codes import find_scheme
from dstc.flowgraphs.config._fields import DERIVED, Conflict, Section, Within, folder_of
from dstc.flowgraphs.config._names import (
    SCHEMES,
    Fec,
    Modulation,
    is_off,
    parse_fec,
    parse_modulation,
    plain,
)
from dstc.flowgraphs.config._quantities import (
    BITS,
    CYCLES,
    DBC,
    DECIBELS,
    DEGREES,
    HERTZ,
    MICROSECONDS,
    MILLISECONDS,
    PPM,
    SAMPLES_PER_SECOND,
    SECONDS,
    parse_quantity,
    parse_version,
)
from dstc.flowgraphs.config._radio_settings import RadioSettings
from dstc.flowgraphs.config._socket_settings import (
    MonitorSettings,
    SecuritySettings,
    TapSettings,
    parse_address,
)

VERSION = 1
MIN_SAMPLE_RATE = 250e3
MAX_LEAD_CYCLES = 100
MAX_DELAY_US = 1000
MAX_ROUND_TRIP = 32_000  # samples; a timing advance travels as a signed 16-bit number


def parse_fading(value: object) -> Fading:
    """The fading that `value` spells, such as "Rician: 5 dB"."""
    text = "none" if is_off(value) else plain(value)
    rician = re.fullmatch(r"ric(?:ian|ean|e)\s*:\s*(?:k\s*=\s*)?(.+)", text, re.IGNORECASE)
    if rician is None:
        return Fading.parse(text)
    if re.fullmatch(r"[+-]?inf(inity)?", rician[1], re.IGNORECASE):
        return Fading(float(rician[1]))
    return Fading(parse_quantity(rician[1], DECIBELS))


def _parse_link_scheme(value: object, info: ValidationInfo) -> str:
    """A scheme's name, or a code file's absolute path."""
    found = find_scheme(value, SCHEMES, folder_of("link.scheme", info))
    return found if isinstance(found, str) else str(found.absolute())


def _read_code_file(carried: object, info: ValidationInfo) -> CodeFile | None:
    """The file is read once: a child process or a recording brings its contents along."""
    scheme = info.data.get("scheme")  # missing if it was refused
    if scheme is None or scheme in SCHEMES:
        return None
    try:
        return CodeFile.read(Path(scheme)) if carried is None else CodeFile.checked(carried)
    except InputError as error:
        raise Conflict(str(error), "link.scheme") from None


class LinkSettings(Section):
    """What the three stations must agree on."""

    scheme: Annotated[str, BeforeValidator(_parse_link_scheme)] = "dstc2"
    modulation: Annotated[Modulation, BeforeValidator(parse_modulation)] = "qpsk"
    fec: Annotated[Fec, BeforeValidator(parse_fec)] = "1/2"
    sample_rate: Annotated[float, Within(MIN_SAMPLE_RATE, 61.44e6, SAMPLES_PER_SECOND)] = 5e6
    frequency: Annotated[float, Within(1e6, 100e9, HERTZ)] = 2.45e9
    max_delay_us: Annotated[float, Within(0, MAX_DELAY_US, MICROSECONDS)] = 50.0
    lead_ms: Annotated[float, Within(0, 10_000, MILLISECONDS)] = 5.0
    coast_cycles: Annotated[int, Within(0, 1000, CYCLES, whole=True)] = 16
    code: Annotated[CodeFile | None, BeforeValidator(_read_code_file), DERIVED] = Field(
        default=None, validate_default=True
    )

    @property
    def cycle(self) -> Cycle:
        return Cycle(self.sample_rate, self.max_delay_us, tdma=self.scheme == "tdma")

    def space_time_code(self) -> SpaceTimeCode:
        if self.code is not None:
            return self.code.code(self.scheme)
        return SpaceTimeCode.named(self.scheme, Constellation.named(self.modulation))

    @model_serializer(mode="wrap")
    def _omit_absent_code(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        table: dict[str, Any] = dump(self)
        if self.code is None:
            table.pop("code", None)
        return table

    @model_validator(mode="after")
    def _code_suits_modulation(self) -> Self:
        try:
            own = self.space_time_code().constellation.name
        except InputError as error:
            raise Conflict(str(error), "link.scheme", "link.modulation") from None
        if own != self.modulation:
            raise Conflict(
                f"{self.scheme} is a code for {own}, not {self.modulation}; "
                f"set link.modulation to {own}, or give a code for {self.modulation}",
                "link.scheme",
                "link.modulation",
            )
        return self

    @model_validator(mode="after")
    def _timing_advance_fits(self) -> Self:
        if self.cycle.max_round_trip > MAX_ROUND_TRIP:
            most_us = math.floor(MAX_ROUND_TRIP / 2 * 1e6 / self.sample_rate)
            raise Conflict(
                f"a delay of {self.max_delay_us:g} us is more than a timing advance can make up at "
                f"{SAMPLES_PER_SECOND.show(self.sample_rate)}; "
                f"set link.max_delay_us to at most {most_us}",
                "link.max_delay_us",
                "link.sample_rate",
            )
        return self

    @model_validator(mode="after")
    def _lead_fits(self) -> Self:
        cycles = self.cycle.cycles_in(self.lead_ms)
        if cycles > MAX_LEAD_CYCLES:
            most_ms = math.floor(MAX_LEAD_CYCLES * self.cycle.seconds * 1e3)
            raise Conflict(
                f"a lead of {self.lead_ms:g} ms is {cycles} cycles at "
                f"{SAMPLES_PER_SECOND.show(self.sample_rate)}, and the limit is {MAX_LEAD_CYCLES}; "
                f"set link.lead_ms to at most {most_ms}",
                "link.lead_ms",
                "link.sample_rate",
            )
        return self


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


class Settings(Section):
    """A whole profile."""

    version: Annotated[int, BeforeValidator(lambda value: parse_version(value, VERSION))] = VERSION
    link: LinkSettings = LinkSettings()
    air: AirSettings = AirSettings()
    radio: RadioSettings = RadioSettings()
    tap: TapSettings = TapSettings()
    monitor: MonitorSettings = MonitorSettings()
    security_section: SecuritySettings = Field(default=SecuritySettings(), alias="security")

    @property
    def lacks_frequency(self) -> bool:
        """Whether the radios are real and `link.frequency` is only the emulated air's default.

        No shipped profile sets the key, so a value that was set is the user's own.
        """
        return self.radio.backend != "air" and "frequency" not in self.link.model_fields_set

    @model_serializer(mode="wrap")
    def _as_a_profile(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """Saving and loading must not turn the default into a choice."""
        tables: dict[str, Any] = dump(self)
        if self.lacks_frequency:
            tables.get("link", {}).pop("frequency", None)
        if "security_section" in tables:  # the field's name leaves `security` to the method
            tables["security"] = tables.pop("security_section")
        return tables

    def security(self) -> Security:
        """What `bind_socket` and `connect_socket` take."""
        return Security(**dict(self.security_section))

    def air_model(self) -> AirModel:
        return AirModel(
            sample_rate=self.link.sample_rate,
            frequency=self.link.frequency,
            snr_db=self.air.snr_db,
            fading=Fading.parse(self.air.fading),
            delay_spread_us=self.air.delay_spread_us,
            doppler_hz=self.air.doppler_hz,
            paths={name: self.air.node(name).path() for name in NODES},
            front_ends={name: getattr(self.air, name).front_end() for name in STATIONS},
        )

    @model_validator(mode="after")
    def _guards_cover_the_paths(self) -> Self:
        farthest = max(NODES, key=lambda name: self.air.node(name).delay_us)
        delay_us = self.air.node(farthest).delay_us
        if delay_us > self.link.max_delay_us:
            raise Conflict(
                f"node {farthest}'s delay of {delay_us:g} us is beyond the "
                f"{self.link.max_delay_us:g} us that the guards allow; "
                f"set link.max_delay_us to at least {math.ceil(delay_us)}",
                f"air.{farthest}.delay_us",
                "link.max_delay_us",
            )
        return self

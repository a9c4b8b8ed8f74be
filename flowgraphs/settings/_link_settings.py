"""The ``[link]`` section."""

import logging
import math
from collections.abc import Callable, Collection, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self, TypeAlias

from pydantic import (
    BeforeValidator,
    Field,
    SerializerFunctionWrapHandler,
    ValidationInfo,
    model_serializer,
    model_validator,
)

from dstc.blocks.base import NODES, InputError, NodeName, StationName
from dstc.blocks.mapping import Constellation
from dstc.blocks.ofdm import (
    FFT_SIZES,
    LEAST_PREFIX,
    MOST_PAIRS,
    PAYLOAD_PAIRS,
    Cycle,
    Numerology,
    checked_numerology,
    plan_cycle,
)
from dstc.blocks.spacetime import ALONE, SEARCHED_ANGLES, SpaceTimeCode
from dstc.flowgraphs.settings._code_file import CodeFile
from dstc.flowgraphs.settings._codes import find_scheme
from dstc.flowgraphs.settings._fields import DERIVED, Conflict, Section, Within, folder_of
from dstc.flowgraphs.settings._names import (
    MODULATIONS,
    SCHEMES,
    Fec,
    Modulation,
    parse_fec,
    parse_modulation,
    parse_scheme,
    parse_switch,
    plain,
    quoted,
)
from dstc.flowgraphs.settings._quantities import (
    CYCLES,
    HERTZ,
    MICROSECONDS,
    MILLISECONDS,
    NO_UNIT,
    SAMPLES,
    SAMPLES_PER_SECOND,
)

if TYPE_CHECKING:
    from dstc.blocks.framing import FrameFormat, Mode
    from dstc.blocks.link import Scheduler

Same: TypeAlias = Literal["same"]  # as the uplink's

MIN_SAMPLE_RATE = 250e3
MAX_LEAD_CYCLES = 100
MAX_DELAY_US = 1000
MAX_ROUND_TRIP = 32_000  # samples; a timing advance travels as a signed 16-bit number
_BEST_NEEDS_AUTO = "the scheme best chooses the rates too; set link.rate to auto"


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


def _or_same(parse: Callable[[object], str]) -> BeforeValidator:
    return BeforeValidator(lambda value: "same" if plain(value).lower() == "same" else parse(value))


def _parse_rate(value: object) -> str:
    if (text := plain(value).lower()) not in ("fixed", "auto", "automatic"):
        raise InputError(f"{quoted(value)} is neither fixed nor auto; link.fec is the code rate")
    return "fixed" if text == "fixed" else "auto"


class LinkSettings(Section):
    """What the three stations must agree on."""

    scheme: Annotated[str, BeforeValidator(_parse_link_scheme)] = "dstc2"
    modulation: Annotated[Modulation, BeforeValidator(parse_modulation)] = "qpsk"
    fec: Annotated[Fec, BeforeValidator(parse_fec)] = "1/2"
    downlink_modulation: Annotated[Modulation | Same, _or_same(parse_modulation)] = "same"
    downlink_fec: Annotated[Fec | Same, _or_same(parse_fec)] = "same"
    rate: Annotated[Literal["fixed", "auto"], BeforeValidator(_parse_rate)] = "fixed"
    max_modulation: Annotated[Modulation, BeforeValidator(parse_modulation)] = "64qam"
    power_control: Annotated[bool, BeforeValidator(parse_switch)] = False
    cycle_symbols: Annotated[
        int | Literal["auto"],
        Within(4 * PAYLOAD_PAIRS, 2 * MOST_PAIRS, NO_UNIT, whole=True, may_be_auto=True),
    ] = "auto"
    fft_size: Annotated[int, Within(FFT_SIZES[0], FFT_SIZES[-1], NO_UNIT, whole=True)] = 64
    prefix_samples: Annotated[
        int | Literal["auto"],
        Within(LEAST_PREFIX, FFT_SIZES[-1] // 2, SAMPLES, whole=True, may_be_auto=True),
    ] = "auto"
    sample_rate: Annotated[float, Within(MIN_SAMPLE_RATE, 61.44e6, SAMPLES_PER_SECOND)] = 5e6
    frequency: Annotated[float, Within(1e6, 100e9, HERTZ)] = 2.45e9
    max_delay_us: Annotated[float, Within(0, MAX_DELAY_US, MICROSECONDS)] = 50.0
    lead_ms: Annotated[float, Within(0, 10_000, MILLISECONDS)] = 5.0
    coast_cycles: Annotated[int, Within(0, 1000, CYCLES, whole=True)] = 16
    relay_antennas: Annotated[int, Within(1, 2, NO_UNIT, whole=True)] = 1
    code: Annotated[CodeFile | None, BeforeValidator(_read_code_file), DERIVED] = Field(
        default=None, validate_default=True
    )

    @property
    def cycle(self) -> Cycle:
        """Its length holds for every mode, and its boundary only for equal rates."""
        tdma = self.scheme == "tdma"
        return plan_cycle(self.sample_rate, self.max_delay_us, tdma, self._symbols, self.numerology)

    @property
    def numerology(self) -> Numerology:
        prefix = None if self.prefix_samples == "auto" else self.prefix_samples
        return checked_numerology(self.fft_size, prefix)

    @property
    def _symbols(self) -> int | None:
        return None if self.cycle_symbols == "auto" else self.cycle_symbols

    @property
    def lead_cycles(self) -> int:
        return self.cycle.cycles_in(self.lead_ms)

    @property
    def pipeline_cycles(self) -> int:
        """From a downlink to the first one that can answer the uplink it prompted."""
        return 2 * self.lead_cycles + 1

    def frame_format(self, *, granted: bool = False) -> "FrameFormat":
        from dstc.blocks.framing import FrameFormat  # loads Numba

        modulation, fec = self.downlink_modulation, self.downlink_fec
        return FrameFormat(
            self.space_time_code(),
            self.fec,
            downlink=(
                self.modulation if modulation == "same" else modulation,
                self.fec if fec == "same" else fec,
            ),
            sample_rate=self.sample_rate,
            max_delay_us=self.max_delay_us,
            cycle_symbols=self._symbols,
            granted=granted or self.rate == "auto" or self.power_control,
            fft_size=self.fft_size,
            prefix_samples=self.numerology.prefix,
        )

    def uplink_modulations(self, *, shared: bool) -> tuple[str, ...]:
        """Those that the relay may ask for, in a slot that two nodes share or that one has."""
        if self.rate == "fixed" or (shared and self.code is not None):
            return (self.modulation,)
        allowed = MODULATIONS[: MODULATIONS.index(self.max_modulation) + 1]
        # One antenna parts two 64-QAM signals only from about 35 dB, and takes several cores to.
        too_dense = ("64qam", "256qam") if self.relay_antennas == 1 else ("256qam",)
        return tuple(name for name in allowed if not (shared and name in too_dense))

    def scheduler(
        self, frame: "FrameFormat", policy: Callable[[], Any], alternate: Sequence[str] = ()
    ) -> "Scheduler":
        from dstc.blocks.link import CODED_RATES, Allowed, PowerControl, Scheduler

        free = self.model_copy(update={"rate": "auto"})
        alone, shared = (free.uplink_modulations(shared=shared) for shared in (False, True))
        # Any downlink rate will do, but older nodes lack 256-QAM, so it has to be asked for.
        hops = alone, shared, (*MODULATIONS[:-1], *alone)
        allowed = (tuple(rate for rate in CODED_RATES if rate.modulation in hop) for hop in hops)
        return Scheduler(
            frame,
            1 + self.lead_cycles,
            policy,
            schemes=tuple(self._schemes(frame, alternate)),
            allowed=Allowed(*allowed),
            adapts=self.rate == "auto",
            power=PowerControl() if self.power_control else None,
            antennas=self.relay_antennas,
        )

    def relay_modes(self, frame: "FrameFormat", alternate: Sequence[str] = ()) -> list["Mode"]:
        """One for each code that the relay may detect with, the densest of a shared slot last."""
        from dstc.blocks.framing import Rate, split_cycle
        from dstc.blocks.link import BEST_OF

        if not frame.mode.granted:
            return [frame.mode]
        uses: list[tuple[str, tuple[NodeName, ...]]]
        uses = [(frame.mode.scheme, NODES[:1])] if self.rate == "auto" else []
        schemes = self._schemes(frame, alternate)
        schemes = [
            each for name in schemes for each in (BEST_OF[::-1] if name == "best" else [name])
        ]
        uses += [(scheme, NODES[:1] if scheme == "routing" else NODES) for scheme in schemes]
        return [
            split_cycle(
                frame.cycle, scheme, Rate(modulation, self.fec), frame.mode.downlink, senders
            )
            for scheme, senders in uses
            for modulation in self.uplink_modulations(
                shared=len(senders) > 1 and scheme not in ALONE
            )
        ]

    def rehearse(
        self, station: StationName, alternate: Sequence[str] = (), parts: Collection[str] = ()
    ) -> None:
        """Run every kernel that `station` may need, if the user has replaced those `parts`."""
        from dstc.blocks.framing import rehearse_node, rehearse_relay

        frame = self.frame_format(granted=bool(alternate))
        if station != "relay":
            return rehearse_node(frame)
        modes = self.relay_modes(frame, alternate)
        if "policy" in parts and frame.mode.granted:  # it may choose anything
            widest = self.model_copy(update={"rate": "auto", "max_modulation": MODULATIONS[-1]})
            modes = [*widest.relay_modes(frame, ["amplify", "tdma", "xor", "dstc2"]), *modes]
        return rehearse_relay(frame, modes, self.relay_antennas)

    def _schemes(self, frame: "FrameFormat", alternate: Sequence[str]) -> list[str]:
        own = "best" if self.scheme == "best" else frame.mode.scheme
        schemes = [own if name == self.scheme else parse_scheme(name) for name in alternate or ()]
        if "best" in schemes and self.rate == "fixed":
            raise InputError(_BEST_NEEDS_AUTO)
        return schemes or [own]

    def space_time_code(self) -> SpaceTimeCode:
        if self.code is not None:
            return self.code.code(self.scheme)
        name = self.scheme
        if name == "best":  # what its nodes use when they send at once and the relay decodes
            name = "searched" if self.modulation in SEARCHED_ANGLES else "dstc1"
        return SpaceTimeCode.named(name, Constellation.named(self.modulation))

    @model_serializer(mode="wrap")
    def _omit_absent_code(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        table: dict[str, Any] = dump(self)
        if self.code is None:
            table.pop("code", None)
        return table

    @model_validator(mode="after")
    def _waveform_exists(self) -> Self:
        if self.fft_size not in FFT_SIZES:
            raise Conflict(f"{self.fft_size} is not 64, 128, 256 or 512", "link.fft_size")
        if self.prefix_samples != "auto" and self.prefix_samples > self.fft_size // 2:
            raise Conflict(
                f"a prefix of {self.prefix_samples} samples is over half of the FFT; raise "
                f"link.fft_size, or set link.prefix_samples to at most {self.fft_size // 2}",
                "link.prefix_samples",
                "link.fft_size",
            )
        return self

    @model_validator(mode="after")
    def _best_may_choose(self) -> Self:
        if self.scheme == "best" and self.rate == "fixed":
            raise Conflict(_BEST_NEEDS_AUTO, "link.scheme", "link.rate")
        return self

    @model_validator(mode="after")
    def _densest_is_sent_alone(self) -> Self:
        if self.modulation == "256qam" and self.scheme not in ALONE:
            raise Conflict(
                "256qam is for a station that sends alone; set link.downlink_modulation to it, "
                "or link.scheme to tdma, routing or amplify",
                "link.modulation",
                "link.scheme",
            )
        return self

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
        cycles = self.lead_cycles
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


_log = logging.getLogger(__name__)

# A singular code whose entries were rounded in its file keeps a determinant of about this much.
# The least of any regular code shipped, Construction 2 with 64-QAM, is far above it.
_ROUNDING = 1e-6


def is_singular(link: LinkSettings) -> bool:
    """Whether the nodes send at once with a code that leaves removable singular fades."""
    if link.code is None:
        return link.scheme == "xor"
    from dstc.blocks.design import least_determinant  # slow to import

    return least_determinant(link.space_time_code()) < _ROUNDING


def warn_if_singular(link: LinkSettings) -> None:
    if is_singular(link):
        _log.warning(
            "the code %s is singular, so codewords collide in some fades at any SNR; "
            "set link.scheme to dstc2, or see dstc design analyze",
            link.scheme,
        )

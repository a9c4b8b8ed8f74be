"""What the emulated air does to a signal. Every default means "no fault"."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import TYPE_CHECKING, Self

from dstc.blocks.base import (
    NODES,
    STATIONS,
    InputError,
    NodeName,
    StationName,
    as_instance,
    as_real,
    check_fields,
    wrong_argument,
)
from dstc.blocks.channel._standards import parse_multipath

if TYPE_CHECKING:  # settings import this file, and must not wait for Numba
    from dstc.blocks.channel._measured import MeasuredChannels

_LOWEST_SNR_DB = -300.0  # keeps the noise inside float32
_MOST_WARMING_PPM = 1000


@dataclass(frozen=True)
class Fading:
    """The law of a random gain of unit power: h = line_of_sight exp(j phase) + scatter CN(0, 1).

    K = line_of_sight^2 / scatter^2 is the Rician factor: 0 is Rayleigh fading. A factor of NaN,
    or a name that `parse` does not know, raises `InputError`.

    >>> str(Fading.parse("Rician:5.0")), Fading.parse("rayleigh").scatter
    ('rician:5', 1.0)
    """

    # The line-of-sight over the scattered power. With None the gain never changes.
    k_db: float | None = None

    def __post_init__(self) -> None:
        if self.k_db is not None and (not isinstance(self.k_db, Real) or math.isnan(self.k_db)):
            raise InputError(f"k_db is {self.k_db!r}: give decibels, or a name to Fading.parse")

    @classmethod
    def parse(cls, text: str | Self) -> Self:
        """Read `none`, `rayleigh` or `rician:K` with K in dB. A `Fading` is returned as it is."""
        if isinstance(text, cls):
            return text
        name = str(text).strip().lower()
        if name == "none":
            return cls()
        if name == "rayleigh":
            return cls(-math.inf)
        kind, _, factor = name.partition(":")
        try:
            k_db = float(factor)
        except ValueError:
            k_db = math.nan
        if kind != "rician" or math.isnan(k_db):
            raise InputError(
                f"unknown fading {text!r}: use none, rayleigh or rician:K with K in dB, "
                "such as rician:5 or rician:inf"
            )
        return cls(k_db)

    def __str__(self) -> str:
        if self.k_db is None:
            return "none"
        return "rayleigh" if self.k_db == -math.inf else f"rician:{self.k_db:.15g}"

    @property
    def line_of_sight(self) -> float:
        """The amplitude sqrt(K / (K + 1))."""
        return 1.0 if self.k_db is None else _amplitude_share(self.k_db)

    @property
    def scatter(self) -> float:
        """The RMS amplitude sqrt(1 / (K + 1))."""
        return 0.0 if self.k_db is None else _amplitude_share(-self.k_db)


def _amplitude_share(ratio_db: float) -> float:
    """sqrt(r / (r + 1)), without overflow at any ratio."""
    weaker = math.pow(10.0, -abs(ratio_db) / 10)
    return math.sqrt((1.0 if ratio_db >= 0 else weaker) / (1 + weaker))


def check_snr(snr_db: float) -> None:
    if as_real("snr_db", snr_db) < _LOWEST_SNR_DB:
        raise InputError(f"snr_db is {snr_db}: give a number from {_LOWEST_SNR_DB:g} up")


def _require_non_negative(settings: object, *names: str) -> None:
    for name in names:
        value = getattr(settings, name)
        if not 0 <= value < math.inf:
            raise InputError(f"{name} is {value}: give a finite number, 0 or more")


def _require_finite(settings: object) -> None:
    check_fields(settings)
    for name, value in vars(settings).items():
        if isinstance(value, Real) and not math.isfinite(value):
            raise InputError(f"{name} is {value}: give a finite number")


@dataclass(frozen=True)
class FrontEnd:
    """The faults of one station's radio. Levels are relative to the RMS of a nominal burst.

    An impossible number raises `InputError`.

    >>> AirModel(front_ends={"relay": FrontEnd(adc_bits=8)}).front_ends["relay"].adc_bits
    8
    """

    phase_noise_hz: float = 0.0  # The oscillator's 3 dB linewidth (Wiener phase).
    dc_offset_db: float | None = None  # The DC offset, on transmit and on receive.
    iq_gain_db: float = 0.0  # The gain of Q over I, on transmit and on receive.
    iq_phase_deg: float = 0.0  # The error from quadrature, on transmit and on receive.
    amplifier_clip_db: float | None = None  # The largest transmitted envelope.
    adc_bits: int | None = None  # The ADC's resolution. With None it neither quantises nor clips.
    adc_clip_db: float = 15.0  # The ADC's full scale, of I and of Q. 15 dB is 1.27.
    burst_start_us: float = 0.0  # How much of the start of each burst is corrupt.
    amplifier_smoothness: float | None = None  # Rapp's p. None gives a hard limit.
    tx_gain_db: float = 0.0  # A gain ahead of the amplifier.
    noise_figure_db: float = 0.0  # The noise over that which the air's `snr_db` gives.
    tx_tuning_hz: float = 0.0  # How far too high the transmitter alone is tuned.
    rx_tuning_hz: float = 0.0  # How far too high the receiver alone is tuned.
    # The gain from its transmitter to its receiver. With None it is deaf while it sends.
    leakage_db: float | None = None

    def __post_init__(self) -> None:
        _require_finite(self)
        smoothness = self.amplifier_smoothness
        if smoothness is not None and (smoothness <= 0 or self.amplifier_clip_db is None):
            raise InputError(
                "amplifier_smoothness must be above 0, and needs amplifier_clip_db, the level "
                "that the curve nears: set both, or neither"
            )
        _require_non_negative(self, "phase_noise_hz", "burst_start_us")
        if self.adc_bits is not None and not 1 <= self.adc_bits <= 32:
            raise InputError(f"adc_bits is {self.adc_bits}: give 1 to 32, or leave it out")


@dataclass(frozen=True)
class NodePath:
    """A node's crystal and its distance from the relay; the same in both directions.

    >>> NodePath(delay_us=-1)
    Traceback (most recent call last):
    dstc.blocks.base._errors.InputError: delay_us is -1: give a finite number, 0 or more
    """

    ppm: float = 0.0  # The crystal's error against the relay's. Positive is fast.
    delay_us: float = 0.0  # The one-way delay.
    gain_db: float = 0.0  # The path's mean gain.
    fading: Fading | str | None = None  # The path's own fading. None takes the air's.
    drift_ppm_per_s: float = 0.0  # The crystal's drift at first. It dies away as the crystal warms.
    warm_up_s: float = 60.0  # The time constant of that warming.

    def __post_init__(self) -> None:
        _require_finite(self)
        _require_non_negative(self, "delay_us")
        if self.warm_up_s <= 0 or abs(self.drift_ppm_per_s * self.warm_up_s) > _MOST_WARMING_PPM:
            raise InputError(
                f"warm_up_s is {self.warm_up_s}: give a time above 0 in which the crystal drifts "
                f"by at most {_MOST_WARMING_PPM} ppm"
            )
        if self.fading is not None:
            object.__setattr__(self, "fading", Fading.parse(self.fading))


@dataclass(frozen=True)
class Antenna:
    """The gain and noise of one of the relay's receive antennas, relative to a node's antenna.

    >>> unplugged = Antenna(gain_db=None)
    >>> unplugged.amplitude
    0.0
    """

    gain_db: float | None = 0.0  # Its gain. None unplugs it, which leaves only thermal noise.
    noise_db: float = 0.0  # How much more thermal noise it has.

    def __post_init__(self) -> None:
        _require_finite(self)

    @property
    def amplitude(self) -> float:
        """The gain as a factor on the samples, which is 0 if the antenna is unplugged."""
        return 0.0 if self.gain_db is None else math.pow(10, self.gain_db / 20)


@dataclass(frozen=True)
class Interferer:
    """Bursts of Gaussian noise at random times, which each station hears independently.

    An impossible number raises `InputError`.

    >>> bluetooth = Interferer(level_db=10, share=0.02, length_us=366, bandwidth=1e6)
    >>> AirModel(interferers=[bluetooth]).interferers[0].share
    0.02
    """

    level_db: float  # A burst's power, over that of a nominal burst through a unit gain.
    share: float = 0.05  # The share of the time that the bursts fill.
    length_us: float = 100.0  # The length of each burst.
    # The width in Hz. A burst narrower than the sample rate lies anywhere in the band.
    bandwidth: float = 20e6

    def __post_init__(self) -> None:
        _require_finite(self)
        if not (0 <= self.share <= 1 and 0 < self.length_us <= 1e5 and self.bandwidth > 0):
            raise InputError(
                f"{self} is impossible: give a share from 0 to 1, a length above 0 and up to "
                "100,000 us, and a bandwidth above 0"
            )


@dataclass(frozen=True)
class AirModel:
    """Describes everything between the three stations' samples, for a `Medium` to emulate.

    A carrier arrives as Y = 10^(gain_db / 20) H X + N, with E|H|^2 = 1 and
    E|X|^2 / E|N|^2 = 10^(snr_db / 10). Stations left out of `paths` and `front_ends` have no
    faults. A standard `multipath` brings its own fading, in place of `fading`. An unknown station,
    fading or multipath, or an impossible number, raises `InputError`.

    >>> model = AirModel(snr_db=20, fading="rician:5", paths={"b": NodePath(gain_db=-6)})
    >>> model.fading, model.paths["a"].gain_db
    (Fading(k_db=5.0), 0.0)
    >>> AirModel(multipath="ETU", doppler_hz=70, reciprocal=True).multipath
    'etu'
    """

    sample_rate: float = 5e6  # The sample rate in Hz.
    frequency: float = 2.45e9  # The carrier frequency in Hz.
    snr_db: float = math.inf  # Es/N0 on a carrier, for one transmitter through a unit gain.
    fading: Fading | str = Fading()  # The fading of every path that has none of its own.
    # The RMS spread of an exponential or a TDL profile, before Rician fading adds a line of sight.
    delay_spread_us: float = 0.0
    doppler_hz: float = 0.0  # The largest shift. At 0, fading is drawn anew for each burst.
    paths: Mapping[NodeName, NodePath] = field(default_factory=dict)  # Each node's path.
    front_ends: Mapping[StationName, FrontEnd] = field(default_factory=dict)  # Each radio's faults.
    still: bool = False  # Whether fading without Doppler is drawn once and kept.
    # The gain between A and B. With None they cannot hear each other.
    direct_gain_db: float | None = None
    interferers: Sequence[Interferer] = ()  # Other users of the band.
    relay_antennas: Sequence[Antenna] = (Antenna(),)  # The one or two that the relay receives on.
    antenna_correlation: float = 0.0  # E[h2 conj(h1)] of a path's gains at those two antennas.
    # Channels that replace the fading to and from the relay.
    measured: "MeasuredChannels | None" = None
    measured_start_s: float = 0.0  # How far into those channels time 0 lies.
    # The echoes: exponential, or 3GPP's epa, eva, etu, or tdl-a to tdl-d.
    multipath: str = "exponential"
    # Whether both directions between a node and the relay share one fading.
    reciprocal: bool = False

    def __post_init__(self) -> None:
        check_fields(self)
        _require_non_negative(self, "frequency", "delay_spread_us", "doppler_hz")
        _require_non_negative(self, "measured_start_s")
        if self.direct_gain_db is not None and not math.isfinite(self.direct_gain_db):
            raise InputError(f"direct_gain_db is {self.direct_gain_db}: give a number, or None")
        if not 0 <= self.antenna_correlation <= 1:
            raise InputError(f"antenna_correlation is {self.antenna_correlation}: give 0 to 1")
        for key, kind in ("interferers", Interferer), ("relay_antennas", Antenna):
            given = getattr(self, key)
            if not isinstance(given, Collection) or not all(isinstance(it, kind) for it in given):
                raise wrong_argument(key, given, f"a list, as in [{kind.__name__}(...)]")
        if len(self.relay_antennas) not in (1, 2):
            raise InputError("give one or two relay_antennas, as in [Antenna(), Antenna()]")
        if self.measured is not None:
            from dstc.blocks.channel._measured import MeasuredChannels

            as_instance("measured", self.measured, MeasuredChannels)
            self.measured.require(self.sample_rate, len(self.relay_antennas))
        check_snr(self.snr_db)
        if not 0 < self.sample_rate < math.inf:
            raise InputError(f"sample_rate is {self.sample_rate}: give a number of Hz above 0")
        object.__setattr__(self, "fading", Fading.parse(self.fading))
        object.__setattr__(self, "multipath", parse_multipath(self.multipath))
        for key, names, usual in ("paths", NODES, NodePath()), ("front_ends", STATIONS, FrontEnd()):
            given, part = getattr(self, key), type(usual)
            if not isinstance(given, Mapping):
                raise wrong_argument(key, given, f"a dict, as in {{'a': {part.__name__}()}}")
            for name, value in given.items():
                as_instance(f"{key}[{name!r}]", value, part)
            if unknown := [name for name in given if name not in names]:
                raise InputError(f"{key} has {unknown[0]!r}: use {', '.join(map(repr, names))}")
            object.__setattr__(self, key, dict.fromkeys(names, usual) | dict(given))

"""What a station tells its monitor: one JSON document to a frame.

Within a version keys are only added, so unknown ones are ignored.
"""

from typing import Annotated, Literal, TypeAlias

from pydantic import BaseModel, ConfigDict, Field

from dstc.blocks.base import NodeName, StationName
from dstc.blocks.ofdm import FFT_SIZES, SHORT, Numerology
from dstc.blocks.spacetime import ALONE
from dstc.flowgraphs.settings import Fec, Modulation

VERSION = 1
MAX_MESSAGE_BYTES = 1 << 17
MOST_POINTS, MOST_RATIOS, MOST_BLOCKS, SPECTRUM_BINS = 1500, 200, 64, 128
MOST_ANTENNAS = 2
LARGEST_NUMBER = 1e12

Number: TypeAlias = Annotated[float, Field(ge=-LARGEST_NUMBER, le=LARGEST_NUMBER)]
Count: TypeAlias = Annotated[int, Field(ge=0, lt=2**63)]
Point: TypeAlias = tuple[Number, Number]  # real and imaginary part
_Entry: TypeAlias = Annotated[float, Field(ge=-5e8, le=5e8)]  # within what a code accepts
_Row: TypeAlias = tuple[tuple[_Entry, _Entry], tuple[_Entry, _Entry]]
_Response: TypeAlias = Annotated[
    list[Number],
    Field(min_length=SHORT.used_carriers, max_length=Numerology(FFT_SIZES[-1]).used_carriers),
]
_Spectrum: TypeAlias = Annotated[
    list[Number], Field(min_length=SPECTRUM_BINS, max_length=SPECTRUM_BINS)
]
_Name: TypeAlias = Annotated[str, Field(max_length=255)]
_Text: TypeAlias = Annotated[str, Field(max_length=2000)]
_Nodes: TypeAlias = Literal["", "a", "b", "ab"]
_AntennaNumber: TypeAlias = Annotated[int, Field(ge=1, le=MOST_ANTENNAS)]


class _Part(BaseModel):
    model_config = ConfigDict(frozen=True, allow_inf_nan=False)


class Code(_Part):
    """A code comes as its generators, so that the monitor opens no file that a message names."""

    scheme: _Name
    modulation: Modulation
    generators: tuple[tuple[_Row, _Row], tuple[_Row, _Row]]  # of A and of B
    tdma: bool
    singular: bool


class Link(Code):
    """What the settings say. The code and the rates in use may be others."""

    fec: Fec
    sample_rate: Number
    frequency: Number
    cycle_seconds: Annotated[float, Field(ge=1e-6, le=10)]


class Mode(_Part):
    scheme: _Name
    modulation: Modulation
    fec: Fec
    downlink_modulation: Modulation | None = None  # None: the uplink's
    downlink_fec: Fec | None = None
    senders: _Nodes = "ab"
    b_modulation: Modulation | None = None  # None: A's
    b_fec: Fec | None = None

    @property
    def reception(self) -> Literal["joint", "alone", "forwarded"]:
        """What the relay does with the nodes' signals. Only "joint" has singular fades."""
        if self.scheme == "amplify":
            return "forwarded"
        return "alone" if self.scheme in ALONE or len(self.senders) == 1 else "joint"


class PathFigures(_Part):
    snr_db: Number | None = None
    frequency_error_hz: Number | None = None
    timing_error_samples: Number | None = None


class HeardNode(PathFigures):
    joined: bool


class Misfit(_Part):
    """What spoils a receiver's signal, other than plain noise."""

    cause: _Name
    setting: _Name | None = None
    loss_db: Number | None = None
    advice: _Text | None = None


class Diagnosis(_Part):
    """What a receiver measured, whether or not that names a cause."""

    text: _Text


class StationStatus(PathFigures):
    """The part of a program's status that is shown."""

    station: StationName | Literal["air"]
    cycle: Count
    locked: bool = False
    joined: bool = False
    ppm: Number | None = None
    received_bytes: Count | None = None
    strongest_burst_db: Number | None = None  # over the noise, until a node first locks
    heard_packets: Count | None = None  # at the relay
    decoded_packets: Count | None = None
    sent_bursts: Count | None = None
    late_bursts: Count | None = None
    lost_samples: Count | None = None
    shed_cycles: Count | None = None
    cpu_limit: StationName | Literal["air"] | None = None  # whose CPU holds the link back
    misfit: Misfit | None = None
    diagnosis: Diagnosis | None = None
    nodes: dict[NodeName, HeardNode] | None = None
    profile: _Name | None = None
    mode: Mode | None = None
    bits: Count | None = None  # of test traffic, before error correction
    bit_errors: Count | None = None
    dead_antennas: Annotated[list[_AntennaNumber], Field(max_length=MOST_ANTENNAS)] | None = None


class PacketCounts(_Part):
    """Packets in consecutive blocks of cycles, which every station numbers alike."""

    first_block: Count
    counts: Annotated[list[Count], Field(max_length=MOST_BLOCKS)]


class Antenna(_Part):
    spectrum_db: _Spectrum
    response_db: dict[NodeName, _Response | None]


class Signal(_Part):
    """A node's signal where it is decoded alone."""

    modulation: Modulation
    distance: Number  # the least between its points on the median carrier, over the noise's RMS


class View(Antenna):
    """One burst as `antenna` heard it. Where there are several, `antennas` has them all."""

    cycle: Count
    constellation: Annotated[list[Point], Field(max_length=MOST_POINTS)]
    ratio: Point | None
    ratios: Annotated[list[Point], Field(max_length=MOST_RATIOS)]
    bit_error_estimate: Annotated[float, Field(ge=0, le=1)] | None
    code: Code | None = None
    mode: Mode | None = None
    senders: _Nodes | None = None  # whose packets are in the `constellation` of an uplink
    signals: dict[NodeName, Signal] = {}
    schemes: Annotated[dict[_Name, Count], Field(max_length=16)] = {}  # each one's cycles so far
    antenna: _AntennaNumber = 1
    antennas: Annotated[list[Antenna], Field(max_length=MOST_ANTENNAS)] = []


class Message(_Part):
    version: Annotated[int, Field(ge=VERSION, le=VERSION)]
    status: StationStatus
    link: Link | None = None
    sent: PacketCounts | None = None
    arrived: PacketCounts | None = None
    view: View | None = None
    downlink: View | None = None

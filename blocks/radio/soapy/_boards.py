"""What the drivers' sources say of particular boards, and SoapySDR does not tell."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from dstc.blocks.radio.soapy._setup import DIRECTION_NAMES, RX, TX, Span

_ANY = Span(0, math.inf)


class Board(NamedTuple):
    """The default is a board of which nothing special is known."""

    ports: Mapping[int, Mapping[str, Span]] = {}  # by direction, the best first: the band, in Hz
    pairs_channels: bool = False  # two receivers work only beside two transmitters
    pair_rate: float = math.inf  # the most samples per second with two channels
    duplex_rate: float = math.inf  # the most that its cable carries with bursts half of the time
    blocks_ahead: float = math.inf  # MTUs; a burst that is written earlier is discarded unreported
    pads_blocks: bool = False  # zeros fill the last MTU, and what falls there is lost unreported
    assumes_reference: bool = False  # "external" changes the driver's arithmetic, and no switch
    # Up to each frequency in Hz, the highest RX gain in dB, where the driver claims more.
    rx_gain_ceilings: Mapping[float, float] = {}

    def gains(self, direction: int, frequency: float, claimed: Span) -> Span:
        """The part of the driver's `claimed` gains that the board has at `frequency`."""
        ceilings = self.rx_gain_ceilings if direction == RX else {}
        ceiling = next((db for top, db in ceilings.items() if frequency <= top), math.inf)
        return Span(claimed.low, min(claimed.high, ceiling))

    def port_for(self, direction: int, frequency: float) -> str:
        """The port that is matched to `frequency`, or "" to keep the driver's choice."""
        bands = self.ports.get(direction, {})
        return next((port for port, (low, high) in bands.items() if low <= frequency < high), "")

    def port_advice(self, direction: int, port: str, frequency: float) -> str | None:
        """What to tell a user whose `port` is matched to another band."""
        low, high = self.ports.get(direction, {}).get(port, _ANY)
        if low <= frequency < high:
            return None
        name, better = DIRECTION_NAMES[direction], self.port_for(direction, frequency)
        return (
            f"this board's {name} port {port} is not matched to {frequency / 1e6:g} MHz; "
            f"remove {name.lower()}_antenna, and {better} is used"
        )


# By the start of the hardware key. Between two of a LimeSDR's bands, the nearer port is taken.
_BOARDS = {
    "adalm-pluto": Board(
        duplex_rate=2.7e6,
        blocks_ahead=8,
        pads_blocks=True,
        rx_gain_ceilings={1.3e9: 73, 4e9: 71, math.inf: 62},  # the AD9361's three gain tables
    ),
    "b2": Board({TX: {"TX/RX": _ANY}, RX: {"RX2": _ANY}}, pairs_channels=True, pair_rate=30.72e6),
    "limesdr-mini": Board(
        {
            TX: {"BAND2": Span(0, 2e9), "BAND1": Span(2e9, math.inf)},
            RX: {"LNAW": Span(0, 1.7e9), "LNAH": Span(1.7e9, math.inf)},
        },
        assumes_reference=True,
    ),
    "limesdr-usb": Board(
        {
            TX: {"BAND1": Span(0, 1.95e9), "BAND2": Span(1.95e9, math.inf)},
            RX: {"LNAL": Span(0, 0.9e9), "LNAH": Span(2e9, math.inf), "LNAW": Span(0.7e9, 2.6e9)},
        },
        pairs_channels=True,  # or the second one radiates whatever its buffer holds
    ),
}


def board_of(hardware_key: str) -> Board:
    key = hardware_key.lower()
    return next((board for start, board in _BOARDS.items() if key.startswith(start)), Board())

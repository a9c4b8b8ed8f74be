"""The bits that a packet becomes on the air."""

from dstc.blocks.base import Bits, StationName
from dstc.blocks.framing._format import ModeFormat, downlink_code


def sent_bits(frame: ModeFormat, station: StationName, packet: bytes, cycle: int) -> Bits:
    """Coded and whitened, with a row for each codeword, in the order of a detector's LLRs."""
    if station == "relay":
        code, pairs = downlink_code(frame.mode), frame.mode.downlink_pairs
    else:
        code, pairs = frame.slot(station).packet_code, frame.slot(station).pairs
    bits = code.encode(packet)
    bits ^= frame.whiteners[station].sequence(cycle)[: len(bits)]
    return bits.reshape(pairs * frame.numerology.data_carriers, -1)

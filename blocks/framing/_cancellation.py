"""The relay's decision on a burst: joint detection, and then interference cancellation."""

from typing import NamedTuple

from dstc.blocks.base import NODES, Llrs, NodeName, Samples
from dstc.blocks.fec import crc_passes
from dstc.blocks.framing._format import ModeFormat
from dstc.blocks.mapping import xor_remap
from dstc.blocks.spacetime import DecoderClass, RelayDecoder, lone_llrs


class Arrival(NamedTuple):
    """One node's packet as the relay hears it, with noise of unit variance."""

    node: NodeName
    y: Samples  # ([antennas,] N, 2), the other node's signal included unless the scheme is tdma
    h: Samples  # ([antennas,] N)
    snr_db: float
    whitening_phase: int


class Decision(NamedTuple):
    packet: bytes | None = None  # what to broadcast: the XOR of the packets of `nodes`
    nodes: tuple[NodeName, ...] = ()
    intact: bool = False  # whether its CRC passes
    llrs: Llrs | None = None  # of the XOR of all arrivals' coded bits, before error correction


NOTHING = Decision()


class PacketDecoder:
    """Decode the XOR directly; failing that, decode one node, cancel it and decode the other.

    With FEC only intact packets are forwarded, one alone if the other is lost. Without FEC the
    relay forwards its ML decision whatever the CRC says, as in the paper.
    """

    def __init__(self, frame: ModeFormat, decoder: DecoderClass = RelayDecoder) -> None:
        self._frame = frame
        self._decoder = decoder(frame.code)

    def decode(self, arrivals: list[Arrival]) -> Decision:
        if not arrivals:
            return NOTHING
        if len(arrivals) == 1:
            llrs = self._llrs_alone(arrivals[0])
            result = self._decode(llrs, (arrivals[0].node,))
        elif self._frame.cycle.tdma:
            llrs, result = self._decode_apart(*arrivals)
        else:
            llrs, result = self._decode_together(*arrivals)
        return result._replace(llrs=llrs)

    def _decode_apart(self, a: Arrival, b: Arrival) -> tuple[Llrs, Decision]:
        llrs_a, llrs_b = self._llrs_alone(a), self._llrs_alone(b)
        result = _combine(self._decode(llrs_a, ("a",)), self._decode(llrs_b, ("b",)))
        return llrs_a * llrs_b, result  # only the signs are of use

    def _decode_together(self, a: Arrival, b: Arrival) -> tuple[Llrs, Decision]:
        llrs = self._unwhiten(a, self._unwhiten(b, self._decoder.xor_llrs(a.y, a.h, b.h, 1.0)))
        result = self._decode(llrs, NODES)
        if result.packet is not None:
            return llrs, result
        for first, second in ((a, b), (b, a)) if a.snr_db >= b.snr_db else ((b, a), (a, b)):
            joint = self._decoder.node_llrs(first.node, a.y, a.h, b.h, 1.0)
            result = self._decode(self._unwhiten(first, joint), (first.node,))
            if result.packet is not None:
                alone = second._replace(y=self._cancel(first, result.packet))
                return llrs, _combine(result, self._decode(self._llrs_alone(alone), (alone.node,)))
        return llrs, NOTHING

    def _cancel(self, arrival: Arrival, packet: bytes) -> Samples:
        sent = self._frame.codewords(arrival.node, packet, arrival.whitening_phase)
        return arrival.y - arrival.h[..., None] * sent

    def _llrs_alone(self, arrival: Arrival) -> Llrs:
        llrs = lone_llrs(self._frame.code, arrival.node, arrival.y, arrival.h)
        return self._unwhiten(arrival, llrs)

    def _unwhiten(self, arrival: Arrival, llrs: Llrs) -> Llrs:
        return self._frame.whiteners[arrival.node].undo(llrs, arrival.whitening_phase)

    def _decode(self, llrs: Llrs, nodes: tuple[NodeName, ...]) -> Decision:
        packet = self._frame.packet_code.decode(llrs)
        intact = crc_passes(packet, nodes)
        if intact or not self._frame.packet_code.corrects_errors:
            return Decision(packet, nodes, intact)
        return NOTHING


def _combine(first: Decision, second: Decision) -> Decision:
    if first.packet is None or second.packet is None:
        return second if first.packet is None else first
    return Decision(xor_remap(first.packet, second.packet), NODES, first.intact and second.intact)

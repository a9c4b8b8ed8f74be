"""The relay's decision on a burst: joint detection, and then interference cancellation."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from dstc.blocks.base import NODES, Labels, Llrs, NodeName, Samples, as_llrs, kernel
from dstc.blocks.fec import crc_passes
from dstc.blocks.framing._format import ModeFormat
from dstc.blocks.mapping import xor_remap
from dstc.blocks.spacetime import (
    DecoderClass,
    RelayDecoder,
    SoftDetector,
    SpaceTimeCode,
    capacities,
    has_shortlist,
    lone_llrs,
    shortlist_xor_llrs,
    unitary_gain,
)

# Min-sum checks are too sure of weak bits, and feeding that back stalls the turns.
_TRUST = np.float32(0.7)
_PROGRESS = 1.15  # the least growth of the checks' sureness in a round that earns another
_HOPELESS = 0.06  # measured: with both codes less sure after a turn each, no later turn helps
# The limit on a burst's search, in pairs tried for each codeword; a turn counts for at least 256.
_TURN_CANDIDATES, _MOST_CANDIDATES = 256, 12 * 256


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
    # What decoded each of `nodes`: "xor" (their XOR, directly), "joint" (with the other unknown),
    # "iteration" (with priors), "cancellation" (the other subtracted) or "alone" (in its own slot).
    steps: tuple[str, ...] = ()
    turns: int = 0  # of the soft detector with the LDPC decoders, until a packet was decoded


NOTHING = Decision()


class PacketDecoder:
    """Decode the XOR directly; failing that, decode one node, cancel it and decode the other.

    With FEC only intact packets are forwarded, one alone if the other is lost. Without FEC the
    relay forwards its ML decision whatever the CRC says, as in the paper.

    A `decoder` of the user's own does all the joint detection. With the default, FEC and unitary
    generators, the XOR is tried first only where that is cheap, and a `SoftDetector` takes turns
    with the two nodes' LDPC decoders until one succeeds. The samples alone decide every step.
    """

    def __init__(self, frame: ModeFormat, decoder: DecoderClass = RelayDecoder) -> None:
        self._frame, code = frame, frame.code
        self._decoder = _made(decoder, code)
        self._bits = code.constellation.bits_per_symbol
        unitary = unitary_gain(code.generator_a) and unitary_gain(code.generator_b)
        self._tuned = decoder is RelayDecoder and unitary and frame.mode.uplink.fec != "none"
        # Without a space-time code, the XOR can be clear at a fade where neither node is.
        self._uncoded = np.array_equal(code.generator_a, code.generator_b)

    def decode(self, arrivals: list[Arrival]) -> Decision:
        if not arrivals:
            return NOTHING
        if len(arrivals) == 1:
            llrs = self._llrs_alone(arrivals[0])
            result = self._decode(llrs, (arrivals[0].node,), "alone")
        elif self._frame.cycle.tdma:
            llrs, result = self._decode_apart(*arrivals)
        else:
            llrs, result = (self._decode_tuned if self._tuned else self._decode_plainly)(*arrivals)
        packet, nodes, intact, _, steps, turns = result
        return Decision(packet, nodes, intact, llrs, steps, turns)

    def _decode_apart(self, a: Arrival, b: Arrival) -> tuple[Llrs, Decision]:
        llrs_a, llrs_b = self._llrs_alone(a), self._llrs_alone(b)
        results = self._decode(llrs_a, ("a",), "alone"), self._decode(llrs_b, ("b",), "alone")
        return llrs_a * llrs_b, _combine(*results)  # only the signs are of use

    def _decode_plainly(self, a: Arrival, b: Arrival) -> tuple[Llrs, Decision]:
        llrs, result = self._decode_xor(a, b, _copy(self._decoder.xor_llrs(a.y, a.h, b.h, 1.0)))
        if result.packet is not None:
            return llrs, result
        for first, second in _turns(a, b):
            joint = _copy(self._decoder.node_llrs(first.node, a.y, a.h, b.h, 1.0))
            result = self._decode(self._unwhiten(first, joint), (first.node,), "joint")
            if result.packet is not None:
                return llrs, self._cancel(result, first, second)
        return llrs, NOTHING

    def _decode_tuned(self, a: Arrival, b: Arrival) -> tuple[Llrs, Decision]:
        code, one_antenna, llrs = self._frame.code, a.h.ndim == 1, None
        exact = one_antenna and self._bits <= 2
        if exact:
            llrs, result = self._decode_xor(a, b, self._decoder.xor_llrs(a.y, a.h, b.h, 1.0))
            if result.packet is not None:
                return llrs, result
        outlook = _outlook(a, b, self._frame.packet_bytes, self._bits)
        if one_antenna and outlook.clear and has_shortlist(code):
            llrs, result = self._decode_xor(a, b, shortlist_xor_llrs(code, a.y, a.h, b.h))
            if result.packet is not None:
                return llrs, result
        result = NOTHING
        if outlook.hopeful or llrs is None:
            detector = SoftDetector(code, a.y, a.h, b.h)
            first, second = _turns(a, b)[0]
            if llrs is None:
                joint, labels = detector.llrs_and_xor(first.node)
                llrs = self._unwhiten(a, self._unwhiten(b, _with_signs_of(labels, joint)))
            else:
                joint = detector.llrs(first.node)
            if outlook.hopeful:
                result = self._iterate(detector, first, second, joint)
        if result.packet is None and self._uncoded and not exact and self._bits <= 4:
            return self._decode_xor(a, b, self._decoder.xor_llrs(a.y, a.h, b.h, 1.0))
        return llrs, result

    def _iterate(
        self, detector: SoftDetector, first: Arrival, second: Arrival, joint: Llrs
    ) -> Decision:
        """Each node in turn is detected and decoded, with what both codes have said so far.

        `joint` are the first node's LLRs with no priors.
        """
        code, step, work = self._frame.packet_code, "joint", 0
        states = {first.node: code.start()}
        priors: dict[NodeName, Llrs] = {}
        sureness: list[float] = []
        while True:
            state = states[first.node]
            joint *= _TRUST
            packet, sure = code.refine(self._unwhiten(first, joint), state)
            if packet is not None and crc_passes(packet, (first.node,)):
                known = Decision(packet, (first.node,), True, None, (step,))
                return self._cancel(known, first, second)._replace(turns=len(sureness) + 1)
            sureness.append(sure)
            work += max(detector.candidates(first.node), _TURN_CANDIDATES)
            stalled = len(sureness) >= 4 and sum(sureness[-2:]) <= _PROGRESS * sum(sureness[-4:-2])
            spent = work >= _MOST_CANDIDATES or max(sureness) < _HOPELESS
            if stalled or (len(sureness) >= 2 and spent):
                return NOTHING
            priors[first.node] = self._unwhiten(first, code.extrinsic(state)).reshape(joint.shape)
            first, second, step = second, first, "iteration"
            if first.node not in states:
                states[first.node] = code.start()
            joint = detector.llrs(first.node, priors)

    def _decode_xor(self, a: Arrival, b: Arrival, whitened: Llrs) -> tuple[Llrs, Decision]:
        llrs = self._unwhiten(a, self._unwhiten(b, whitened))
        return llrs, self._decode(llrs, NODES, "xor")

    def _cancel(self, known: Decision, first: Arrival, second: Arrival) -> Decision:
        """Subtract the packet of `first`, and decode that of `second`."""
        assert known.packet is not None
        sent = self._frame.codewords(first.node, known.packet, first.whitening_phase)
        llrs = self._llrs_alone(second, known=(first.h, sent))
        return _combine(known, self._decode(llrs, (second.node,), "cancellation"))

    def _llrs_alone(self, arrival: Arrival, known: tuple[Samples, Samples] | None = None) -> Llrs:
        llrs = lone_llrs(self._frame.code, arrival.node, arrival.y, arrival.h, known=known)
        return self._unwhiten(arrival, llrs)

    def _unwhiten(self, arrival: Arrival, llrs: Llrs) -> Llrs:
        return self._frame.whiteners[arrival.node].undo(llrs, arrival.whitening_phase)

    def _decode(self, llrs: Llrs, nodes: tuple[NodeName, ...], step: str) -> Decision:
        packet = self._frame.packet_code.decode(llrs)
        intact = crc_passes(packet, nodes)
        if intact or not self._frame.packet_code.corrects_errors:
            return Decision(packet, nodes, intact, steps=(step,) * len(nodes))
        return NOTHING


def _made(decoder: DecoderClass, code: SpaceTimeCode) -> RelayDecoder:
    """Modes that share a code share the default decoder, which is slow to plan."""
    return _default_decoder(code) if decoder is RelayDecoder else decoder(code)


_default_decoder = lru_cache(maxsize=32)(RelayDecoder)


def _copy(llrs: Llrs) -> Llrs:
    """Whitening is undone in place, and a user's decoder may keep its array."""
    return as_llrs(llrs).copy()


class _Outlook(NamedTuple):
    hopeful: bool  # whether any packet may be decoded
    clear: bool  # whether 16-QAM's XOR will probably be


def _outlook(a: Arrival, b: Arrival, packet_bytes: int, bits: int) -> _Outlook:
    """Compares the code's rate with what Gaussian signals could carry, in bits a symbol."""
    rate = 4 * packet_bytes / a.h.shape[-1]
    a_alone, b_alone, a_jammed, b_jammed = capacities(a.h, b.h)
    each = (a_alone + b_jammed) / 2  # of the sum capacity
    # Measured: both packets need over twice this margin, and one needs more than it has jammed.
    hopeful = each > rate + 0.15 * (bits - 1) or max(a_jammed, b_jammed) > rate - 0.2
    return _Outlook(hopeful, each > 2.7 + 0.6 * rate and min(a_alone, b_alone) > rate + 0.5)


def _turns(a: Arrival, b: Arrival) -> list[tuple[Arrival, Arrival]]:
    """Both orders, with the stronger node first in the first."""
    return [(a, b), (b, a)] if a.snr_db >= b.snr_db else [(b, a), (a, b)]


@kernel
def _with_signs_of(labels: Labels, llrs: Llrs) -> Llrs:
    """The sizes of `llrs` with the bits of `labels`: an XOR is about as sure as one node's bit."""
    bits, signed = llrs.shape[1] // 2, np.empty(llrs.size, np.float32)
    symbols, sizes = labels.reshape(labels.size), llrs.reshape(llrs.size)
    for bit in range(bits):
        for n in range(len(symbols)):
            sign = 1 - 2 * (symbols[n] >> (bits - 1 - bit) & 1)
            signed[np.uintp(n * bits + bit)] = sign
    for n in range(len(signed)):
        signed[n] *= max(abs(sizes[n]), np.float32(1e-6))
    return signed


def _combine(first: Decision, second: Decision) -> Decision:
    if first.packet is None or second.packet is None:
        return second if first.packet is None else first
    steps = first.steps + second.steps if first.nodes == ("a",) else second.steps + first.steps
    intact = first.intact and second.intact
    return Decision(xor_remap(first.packet, second.packet), NODES, intact, steps=steps)

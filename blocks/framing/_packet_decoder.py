"""The relay's decision on a burst: joint detection, and then interference cancellation."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dstc.blocks.base import (
    NODES,
    InputError,
    Llrs,
    NodeName,
    Samples,
    as_integer,
    as_llrs,
    as_threads,
    wrong_argument,
)
from dstc.blocks.fec import crc_passes
from dstc.blocks.framing._arrival import NOTHING, Arrival, Decision, checked_arrivals
from dstc.blocks.framing._format import ModeFormat
from dstc.blocks.mapping import xor_remap
from dstc.blocks.spacetime import (
    DecoderClass,
    Detection,
    DetectorCalls,
    TunedDetector,
    capacities,
    lone_llrs,
    unitary_form,
)

__all__ = ["NOTHING", "Arrival", "Decision", "PacketDecoder"]

_MOST_ITERATIONS = 12
_MOST_DEAR_ITERATIONS = 2  # for 64-QAM at one antenna, where each costs as much as 16 others
# The least growth in reliability, over an iteration of each node, to earn more. It trades packets
# for time: `benchmarks/tune.py offsets` shows what all the shortcuts together cost.
_PROGRESS = 1.15

# `benchmarks/tune.py steps` remakes the rest, from `searched` and `dstc2` at one antenna in Rician
# and ETU fading. Spare bits are each node's share of the sum capacity, less its rate.
_XOR_SPARE_BITS = 0.9  # with this many, the XOR of BPSK or QPSK decodes half of the time
_CLEAR_SPARE_BITS, _CLEAR_SLOPE = 2.7, -0.4  # the same for 16-QAM's rough XOR, by its rate
_SURE_XOR_DB = 13.0  # with both nodes above this, the XOR nearly always has its spare bits
# Next to no burst that would be decoded falls below these.
_HOPEFUL_SPARE_BITS = 0.15  # for both packets, for each bit of a point after the first
_JAMMED_SPARE_BITS = -0.2  # for one packet, with the other node as noise
_HOPELESS = 0.06  # the better code's reliability after one iteration each


class PacketDecoder:
    """The last step of `UplinkReceiver`, which decodes the packet that the relay will send.

    `frame` is a `FrameFormat`, or `frame.in_mode(mode)` on a link that adapts. Two nodes that sent
    at once go through these steps, until a CRC passes. The samples alone decide each.

    1. Decode their XOR directly, where the detector offers that cheaply. If it will probably
       fail, this step comes last.
    2. Detect and decode the stronger node, and then the weaker. If the detector takes priors, go on
       alternating, with what both LDPC decoders have found. Once a packet is decoded, subtract it
       and decode the other.
    3. With equal generators, decode the XOR after all.

    With FEC only intact packets are forwarded, one alone if the other is lost. Without FEC the
    relay forwards the detector's decision whatever the CRC says, as in the paper.

    `decoder` is a class like `SoftDetector`, which gets priors, or one like `RelayDecoder`. It does
    all the joint detection. LLRs of the wrong shape, dtype or sign, or with NaN, raise ValueError.
    `RelayDecoder` itself stands for `TunedDetector`; for exact max-log, give `MaxLogDetector`.

    Step 2 multiplies the LLRs by 0.85 at first and by 0.7 later, skips a burst that is too weak for
    its rate, and stops when it gains little. A detector declines these with the attributes
    `llr_scales = (1, 1)`, `skip_hopeless = False` and `stop_early = False`.

    It splits a long burst's searches and LDPC codewords over up to `threads` cores, and decides
    the same with any number. Your own threads may share it too. A `decoder` of your own is called
    by one thread at a time, on whole bursts.

    >>> from dstc.blocks import FrameFormat, SoftDetector, SpaceTimeCode, seal
    >>> frame = FrameFormat(SpaceTimeCode.named("dstc2", "qpsk"))
    >>> sent = {node: seal(node.encode() * (frame.packet_bytes - 4), node) for node in "ab"}
    >>> y = 10 * frame.codewords("a", sent["a"], 0) + 10j * frame.codewords("b", sent["b"], 0)
    >>> a, b = Arrival("a", y, 10, 20.0, 0), Arrival("b", y, 10j, 20.0, 0)
    >>> decoder = PacketDecoder(frame)
    >>> decoder.decode([a, b]).packet == xor_remap(sent["a"], sent["b"])
    True
    >>> llrs = SoftDetector(frame.code, y, a.h, b.h).llrs("b")  # or detect by hand
    >>> decoder.decode_llrs(llrs, [b]).packet == sent["b"]
    True
    """

    def __init__(
        self, frame: ModeFormat, decoder: DecoderClass = TunedDetector, threads: int = 1
    ) -> None:
        if not isinstance(frame, ModeFormat):
            raise wrong_argument("frame", frame, "a FrameFormat")
        self._frame, code = frame, frame.code
        self._threads = as_threads(threads)
        self._calls = DetectorCalls(decoder, code, self._threads)
        self._code = unitary_form(code) or code
        self._bits = code.constellation.bits_per_symbol
        self._count = frame.pairs * frame.numerology.data_carriers  # of codewords in a packet
        self._uncoded = np.array_equal(code.generator_a, code.generator_b)

    def decode(self, arrivals: Sequence[Arrival], most_iterations: int | None = None) -> Decision:
        """Decode the arrivals of both nodes, of one or of none. They are not changed.

        `most_iterations` lowers the limit on step 2, which is 12, to save time. With 1, only the
        stronger node is tried, and the weaker if that succeeds.
        """
        arrivals, most = checked_arrivals(arrivals, self._count), _MOST_ITERATIONS
        if most_iterations is not None:
            most = min(most, as_integer("most_iterations", most_iterations, least=1))
        if not arrivals:
            return NOTHING
        if len(arrivals) == 1:
            return self._decode_alone(arrivals[0], "alone")
        if self._frame.cycle.tdma:
            return combine_slots(*(self._decode_alone(arrival, "alone") for arrival in arrivals))
        return self._decode_together(arrivals[0], arrivals[1], most)

    def decode_llrs(self, llrs: ArrayLike, arrivals: Sequence[Arrival]) -> Decision:
        """Undo the whitening of a detector's `llrs` (N, 2 * bits), decode them and check the CRC.

        They are those of the one node in `arrivals`, or if it has both, those of their XOR.
        """
        arrivals, values = checked_arrivals(arrivals, self._count), as_llrs(llrs).copy()
        if not arrivals:
            raise InputError("arrivals is empty: give those whose bits the LLRs describe")
        if values.shape != (shape := (self._count, 2 * self._bits)):
            raise InputError(f"llrs has shape {values.shape}: give {shape}")
        if np.isnan(values).any():
            raise InputError("llrs holds NaN: give 0 for a bit that is unknown")
        return self._decode(values, arrivals, "joint" if len(arrivals) == 1 else "xor")

    def _decode_together(self, a: Arrival, b: Arrival, most: int) -> Decision:
        """The steps in the class's docstring."""
        detector = Detection(self._calls, (a.y, a.h, b.h))
        stronger, weaker = (a, b) if a.snr_db >= b.snr_db else (b, a)
        xor = NOTHING  # the attempt at the XOR, whose LLRs are reported whatever decodes
        xor_waits = detector.xor_step == "adaptive" and self._xor_is_doubtful(a, b)
        xor_leads = detector.xor_step in ("first", "adaptive") and not xor_waits
        if xor_leads or not self._frame.packet_code.corrects_errors:
            xor = self._decode(detector.xor_llrs(), (a, b), "xor")
            if xor.packet is not None:
                return xor

        forecast = _forecast(a, b, self._frame.packet_bytes, self._bits)
        if forecast.clear and (rough := detector.rough_xor_llrs()) is not None:
            xor = self._decode(rough, (a, b), "xor")
            if xor.packet is not None:
                return xor

        xor_llrs, first_llrs = xor.llrs, None
        if xor_llrs is None:  # even a hopeless burst reports them, for its raw bit errors
            first_llrs, whitened = detector.first_look(stronger.node)
            xor_llrs = self._unwhiten(whitened, a, b)
        decision = NOTHING
        if not detector.takes_priors:
            decision = self._try_each(detector, stronger, weaker, most)
        elif forecast.hopeful or not detector.skip_hopeless:
            if first_llrs is None:
                first_llrs = detector.llrs(stronger.node, {})
            decision = self._iterate(detector, stronger, weaker, first_llrs, most)
        is_last_hope = decision.packet is None and detector.xor_step == "last"
        if is_last_hope or (xor_waits and decision.nodes != NODES):
            xor = self._decode(detector.xor_llrs(), (a, b), "xor")
            if xor.packet is not None:
                return xor._replace(iterations=decision.iterations)
            xor_llrs = xor.llrs
        return decision._replace(llrs=xor_llrs)

    def _xor_is_doubtful(self, a: Arrival, b: Arrival) -> bool:
        """Whether the nodes are likelier to decode than their XOR. It changes only the order."""
        if self._uncoded or not self._frame.packet_code.corrects_errors:
            return False
        if min(a.snr_db, b.snr_db) > _SURE_XOR_DB:
            return False
        forecast = _forecast(a, b, self._frame.packet_bytes, self._bits)
        return forecast.hopeful and forecast.spare_bits < _XOR_SPARE_BITS

    def _try_each(
        self, detector: Detection, stronger: Arrival, weaker: Arrival, most: int
    ) -> Decision:
        """One attempt at each node, for a detector that takes no priors."""
        for own, other in [(stronger, weaker), (weaker, stronger)][:most]:
            decision = self._decode(detector.llrs(own.node, {}), (own,), "joint")
            if decision.packet is not None:
                return self._cancel(decision, own, other)
        return NOTHING

    def _iterate(
        self, detector: Detection, own: Arrival, other: Arrival, llrs: Llrs, most: int
    ) -> Decision:
        """Each iteration detects and decodes one node, with what both codes have said so far.

        The nodes alternate, from `own`. `llrs` are its LLRs with no priors.
        """
        code, stop_early = self._frame.packet_code, detector.stop_early
        first_scale, later_scale = detector.llr_scales
        if stop_early and self._bits > 4 and own.h.ndim == 1:
            most = min(most, _MOST_DEAR_ITERATIONS)
        states = {}  # of each node's LDPC decoder, which goes on from where it stopped
        priors: dict[NodeName, Llrs] = {}
        reliabilities: list[float] = []
        for iteration in range(1, 1 + most):
            if priors:
                llrs = detector.llrs(own.node, priors)
            llrs *= later_scale if priors else first_scale
            if own.node not in states:
                states[own.node] = code.start()
            packet, reliability = code.refine(
                self._unwhiten(llrs, own), states[own.node], self._threads
            )
            if packet is not None and crc_passes(packet, (own.node,)):
                step = "joint" if iteration == 1 else "iteration"
                decoded = Decision(packet, (own.node,), True, steps=(step,))
                return self._cancel(decoded, own, other)._replace(iterations=iteration)
            reliabilities.append(reliability)
            if stop_early and _has_stalled(reliabilities):
                break
            whitened = self._unwhiten(code.extrinsic(states[own.node]), own)  # its own inverse
            priors[own.node] = whitened.reshape(llrs.shape)
            own, other = other, own
        return Decision(iterations=len(reliabilities))

    def _cancel(self, decoded: Decision, own: Arrival, other: Arrival) -> Decision:
        """Subtract the `decoded` packet of `own`, and decode that of `other`."""
        assert decoded.packet is not None
        sent = self._frame.codewords(own.node, decoded.packet, own.whitening_phase)
        return _combine(decoded, self._decode_alone(other, "cancellation", known=(own.h, sent)))

    def _decode_alone(
        self, arrival: Arrival, step: str, known: tuple[Samples, Samples] | None = None
    ) -> Decision:
        llrs = lone_llrs(self._code, arrival.node, arrival.y, arrival.h, known=known)
        return self._decode(llrs, (arrival,), step)

    def _decode(self, whitened: Llrs, arrivals: Sequence[Arrival], step: str) -> Decision:
        """From a detector's LLRs of the XOR of `arrivals`, which are overwritten."""
        code, nodes = self._frame.packet_code, NODES if len(arrivals) > 1 else (arrivals[0].node,)
        llrs = self._unwhiten(whitened, *arrivals)
        packet = code.decode(llrs, self._threads)
        intact = crc_passes(packet, nodes)
        if intact or not code.corrects_errors:
            return Decision(packet, nodes, intact, llrs, (step,) * len(nodes))
        return Decision(llrs=llrs)

    def _unwhiten(self, llrs: Llrs, *arrivals: Arrival) -> Llrs:
        """In place, and flat."""
        for arrival in arrivals:
            llrs = self._frame.whiteners[arrival.node].undo(llrs, arrival.whitening_phase)
        return llrs


class _Forecast(NamedTuple):
    hopeful: bool  # whether any packet may be decoded
    clear: bool  # whether 16-QAM's XOR will probably be
    spare_bits: float  # each node's share of the sum capacity, less its rate
    jammed_bits: float  # the stronger node's capacity with the other as noise, less its rate


def _forecast(a: Arrival, b: Arrival, packet_bytes: int, bits: int) -> _Forecast:
    """Compares the code's rate with what Gaussian signals could carry, in bits a symbol."""
    rate = 4 * packet_bytes / a.h.shape[-1]
    a_alone, b_alone, a_jammed, b_jammed = capacities(a.h, b.h)
    spare, jammed = (a_alone + b_jammed) / 2 - rate, max(a_jammed, b_jammed) - rate
    hopeful = spare > _HOPEFUL_SPARE_BITS * (bits - 1) or jammed > _JAMMED_SPARE_BITS
    clear = spare > _CLEAR_SPARE_BITS + _CLEAR_SLOPE * rate and min(a_alone, b_alone) > rate + 0.5
    return _Forecast(hopeful, clear, spare, jammed)


def _has_stalled(reliabilities: list[float]) -> bool:
    """From the reliability of the LDPC checks, 0 to 1, after each iteration so far."""
    if len(reliabilities) >= 2 and max(reliabilities) < _HOPELESS:
        return True
    latest, before = reliabilities[-2:], reliabilities[-4:-2]  # an iteration of each node
    return len(before) == 2 and sum(latest) <= _PROGRESS * sum(before)


def combine_slots(a: Decision, b: Decision) -> Decision:
    """From a slot each. The XOR of their coded bits has LLRs only if both have the same rate."""
    if a.llrs is None or b.llrs is None:
        return _combine(a, b)._replace(llrs=None)
    return _combine(a, b)._replace(llrs=a.llrs * b.llrs)  # only the signs are of use


def _combine(first: Decision, second: Decision) -> Decision:
    if first.packet is None or second.packet is None:
        return second if first.packet is None else first
    steps = first.steps + second.steps if first.nodes == ("a",) else second.steps + first.steps
    intact = first.intact and second.intact
    return Decision(xor_remap(first.packet, second.packet), NODES, intact, steps=steps)

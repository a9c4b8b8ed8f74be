"""Which packets a recorded slot holds: test packets that fit its samples, or decoded ones."""

from collections.abc import Mapping, Sequence

import numpy as np

from dstc.blocks.base import NODES, Llrs, NodeName
from dstc.blocks.framing import Arrival, Decision, FrameFormat, Mode, PacketDecoder, sent_bits
from dstc.blocks.mapping import xor_remap
from dstc.blocks.spacetime import SoftDetector, codebook
from dstc.flowgraphs.scoring import known_packet

_CHUNK = 1 << 18  # distances at a time


def known_packets(
    frame: FrameFormat, mode: Mode, slot: Sequence[Arrival], cycle: int
) -> dict[NodeName, bytes] | None:
    """The test packets of `cycle`, if subtracting each leaves less of the samples.

    Any other packet would leave more, so this needs no decoding, and holds at any SNR.
    """
    form = frame.in_mode(mode)
    packets = {
        each.node: known_packet([each.node], cycle, mode.bytes_of(each.node)) for each in slot
    }
    signals = [
        each.h[..., None] * form.codewords(each.node, packets[each.node], each.whitening_phase)
        for each in slot
    ]
    rest = slot[0].y - sum(signals)
    fits = all(np.sum(abs(rest) ** 2) < np.sum(abs(rest + signal) ** 2) for signal in signals)
    return packets if fits else None


def decoded_packets(
    frame: FrameFormat, mode: Mode, slot: Sequence[Arrival], decision: Decision
) -> Mapping[NodeName, bytes] | None:
    """Each packet of `slot`, if all pass their CRCs. The relay's `decision` has only their XOR."""
    form = frame.in_mode(mode)
    decoder = PacketDecoder(form.slot(slot[0].node))
    if mode.apart or (mode.forwards and (len(slot) == 1 or not mode.uplink_b)):
        decision = decoder.decode(slot)
    if decision.packet is None or not decision.intact or len(decision.nodes) < len(slot):
        return None
    if len(slot) == 1:
        return {slot[0].node: decision.packet}
    a, b = slot
    own = decoder.decode_llrs(SoftDetector(form.code, a.y, a.h, b.h).llrs("a"), [a])
    if not own.intact:
        own = decoder.decode_llrs(_llrs_given_xor(frame, mode, a, b, decision.packet), [a])
    if own.packet is None or not own.intact:
        return None
    return {"a": own.packet, "b": xor_remap(own.packet, decision.packet)}


def _llrs_given_xor(frame: FrameFormat, mode: Mode, a: Arrival, b: Arrival, xor: bytes) -> Llrs:
    """A's, by max-log. The code is linear, so with the XOR known, A's bits settle B's."""
    form = frame.in_mode(mode)
    bits = sent_bits(form, "a", xor, a.whitening_phase)
    bits ^= sent_bits(form, "b", bytes(len(xor)), b.whitening_phase)
    count, width = bits.shape
    differences, labels = bits @ (1 << np.arange(width)[::-1]), np.arange(1 << width)
    words_a, words_b = (codebook(form.code, node).astype(np.complex64) for node in NODES)
    y, h_a, h_b = a.y.reshape(-1, count, 1, 2), *(it.h.reshape(-1, count, 1, 1) for it in (a, b))
    llrs, step = np.empty(bits.shape, np.float32), _CHUNK >> width
    for rows in (slice(first, first + step) for first in range(0, count, step)):
        sums = h_a[:, rows] * words_a + h_b[:, rows] * words_b[differences[rows, None] ^ labels]
        distances = np.sum(abs(y[:, rows] - sums) ** 2, axis=(0, -1))
        for bit in range(width):
            least = distances.reshape(len(distances), 1 << bit, 2, -1).min(axis=(1, 3))
            llrs[rows, bit] = least[:, 1] - least[:, 0]
    return llrs

"""What `PacketDecoder` takes and gives."""

from collections.abc import Sequence
from numbers import Integral, Real
from typing import NamedTuple

import numpy as np

from dstc.blocks.base import (
    InputError,
    Llrs,
    NodeName,
    Samples,
    as_array,
    checked_node,
    wrong_argument,
)


class Arrival(NamedTuple):
    """One node's packet as the relay hears it: y = h c + the other node's signal + noise.

    `y` and `h` are scaled so that the noise has unit power. They cover the payload's N codewords c,
    without the header's. Nodes that sent at once have the same `y`, and A's is the one detected.

    >>> y = np.zeros((3888, 2), np.complex64)
    >>> Arrival("a", y, h=10, snr_db=20, whitening_phase=0).node
    'a'
    """

    node: NodeName  # The node that sent the packet.
    y: Samples  # The received codewords, (N, 2) or (antennas, N, 2).
    h: Samples  # The node's gains, (N,) or (antennas, N), or one gain for all.
    snr_db: float  # The node's SNR. The node with the higher one is decoded first.
    whitening_phase: int  # The cycle number modulo 16, from the node's header.


class Forwarded(NamedTuple):
    """An uplink as the relay sends it on, with the scheme `amplify`."""

    grid: Samples  # The used carriers of its symbols, training included, at unit power.
    weights: Samples  # What each antenna's symbols were multiplied by, as (antennas, symbols).


class Decision(NamedTuple):
    """What the relay makes of one uplink."""

    packet: bytes | None = None  # What to broadcast: the XOR of the packets of `nodes`.
    nodes: tuple[NodeName, ...] = ()  # The nodes whose packets were decoded.
    intact: bool = False  # Whether the packet's CRC passes.
    # The LLRs of the XOR of all arrivals' coded bits, before error correction.
    llrs: Llrs | None = None
    # What decoded each of `nodes`: "xor" (their XOR, directly), "joint" (with the other unknown),
    # "iteration" (with priors), "cancellation" (the other subtracted) or "alone" (in its own slot).
    steps: tuple[str, ...] = ()
    # How often the detector ran with the LDPC decoders, with or without success.
    iterations: int = 0
    # With `amplify`, what to broadcast in place of a packet. The steps are then "forwarded".
    forwarded: Forwarded | None = None

    @property
    def turns(self) -> int:
        """Another name for `iterations`."""
        return self.iterations


NOTHING = Decision()


class OwnArrivals(tuple[Arrival, ...]):
    """A receiver's own, which are already as `checked_arrivals` would leave them."""


def checked_arrivals(arrivals: Sequence[Arrival], count: int) -> Sequence[Arrival]:
    """With A's first, and with complex64 arrays of `count` codewords."""
    if type(arrivals) is OwnArrivals:
        return arrivals
    if not isinstance(arrivals, (list, tuple)):
        raise wrong_argument("arrivals", arrivals, "a list of Arrival")
    checked = [_checked(arrival, count) for arrival in arrivals]
    if len(checked) < 2:
        return checked
    a, b, *more = checked
    if more or a.node == b.node:
        raise InputError("arrivals names a node twice: give at most one Arrival of each")
    if a.y.shape != b.y.shape:
        raise InputError(f"arrivals has y of shapes {a.y.shape} and {b.y.shape}: give one shape")
    return [a, b] if a.node == "a" else [b, a]


def _checked(arrival: Arrival, count: int) -> Arrival:
    if not isinstance(arrival, Arrival):
        raise wrong_argument("an item of arrivals", arrival, "an Arrival")
    node, y, h, snr_db, phase = arrival
    y, h = as_array("y", y, np.complex64), as_array("h", h, np.complex64)
    if y.ndim > 3 or y.shape[-2:] != (count, 2) or not y.size:
        raise InputError(f"y has shape {y.shape}: give ({count}, 2), or (antennas, {count}, 2)")
    if not h.ndim:
        h = np.full(y.shape[:-1], h)
    if h.shape != y.shape[:-1]:
        raise InputError(f"h has shape {h.shape}: give a scalar, or {y.shape[:-1]} to match y")
    if not isinstance(snr_db, (float, Real)):  # the plain types are quicker to recognise
        raise wrong_argument("snr_db", snr_db, "a number")
    if not isinstance(phase, (int, Integral)):
        raise wrong_argument("whitening_phase", phase, "an integer")
    checked_node(node)
    return arrival if y is arrival.y and h is arrival.h else arrival._replace(y=y, h=h)

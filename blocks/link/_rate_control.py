"""The relay's choice of both hops' rates, from samples alone."""

from collections.abc import Callable, Mapping
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from dstc.blocks.base import NODES, NodeName, other_node
from dstc.blocks.framing import SLOWEST, Rate, split_cycle
from dstc.blocks.link._adaptation import CODED_RATES
from dstc.blocks.link._choice import Choice
from dstc.blocks.link._forecast import Vector
from dstc.blocks.link._observer import Quality
from dstc.blocks.link._situation import Situation
from dstc.blocks.ofdm import Cycle

_HOPELESS = 0.05  # a path with less chance at the slowest rate no longer holds the other back
# At full caution a rate must work this far below the forecast, in dB and in its standard
# deviations. Fades are far deeper than a normal spread, and too rare for the forecast to have seen.
_MARGIN_DB, _MARGIN_DEVIATIONS = 1.5, 4.0
_BITS = np.array([rate.bits for rate in CODED_RATES])


class Offer(NamedTuple):
    """The best choice within one scheme."""

    choice: Choice
    worse_bytes: float  # what it promises for each cycle, in the worse direction
    held_back: bool  # whether the CPUs ruled out a better one


def best_offer(
    situation: Situation,
    scheme: str,
    senders: tuple[NodeName, ...],
    cautions: Mapping[NodeName, float],
) -> Offer:
    """The scheme's rates for the most packet bytes, weighing the two directions alike.

    A node's caution, from 0 to 1, has its paths taken to be worse than their forecasts.
    """
    if scheme == "amplify":
        return _amplifying(situation, cautions)
    together, allowed = len(senders) > 1 and scheme != "tdma", situation.allowed
    active = [node for node in senders if node in situation.joined]
    caution = min(cautions.values(), default=0.0)  # a slow packet takes air from the other node
    ups = _usable(
        [_uplink(situation, node, scheme if together else None) for node in active],
        allowed.shared if together else allowed.uplink,
        caution,
    )
    downs = _usable(
        [_downlink(situation, other_node(node)) for node in active], allowed.downlink, caution
    )
    own_rates = len(ups) > 1 and not together
    sizes = _packet_sizes(situation.frame.cycle, scheme, senders, own_rates)
    scores = sizes * np.sqrt(downs[0] * downs[-1])
    scores *= _for_both_slots(ups[0], ups[-1], own_rates)[..., None]
    weights = situation.cpu_shares(scheme, senders)
    shares = _for_both_slots(weights, weights, own_rates)
    held_back = bool(shares.flat[scores.argmax() // len(CODED_RATES)] < 1)
    scores *= shares[..., None]
    a, b, downlink = np.unravel_index(scores.argmax(), scores.shape)
    uplink_b = CODED_RATES[b] if own_rates and b != a else None
    choice = Choice(scheme, CODED_RATES[a], CODED_RATES[downlink], senders, uplink_b)
    from_b = ups[-1][b if own_rates else a] * downs[-1][downlink]
    chance = min(ups[0][a] * downs[0][downlink], from_b) * shares[a, b]
    return Offer(choice, float(situation.packet_bytes(choice) * chance), held_back)


def _amplifying(situation: Situation, cautions: Mapping[NodeName, float]) -> Offer:
    """The directions share nothing but the length, so each gets its own best rate."""
    paths = [([_uplink(situation, node, "amplify")], cautions.get(node, 0.0)) for node in NODES]
    bits = [_BITS * _usable(path, situation.allowed.uplink, caution)[0] for path, caution in paths]
    a, b = (int(each.argmax()) for each in bits)
    rate_a, rate_b = CODED_RATES[a], CODED_RATES[b]
    choice = Choice("amplify", rate_a, rate_a, NODES, None if a == b else rate_b)
    share = situation.cpu_shares("amplify")[a]
    worse = situation.packet_bytes(choice) / _BITS[a] * min(bits[0][a], bits[1][b])
    return Offer(choice, float(worse * share), False)


class _Path(NamedTuple):
    quality: Quality | None
    chances: Callable[..., Vector]  # which takes a `margin_db`


def _uplink(situation: Situation, node: NodeName, shared_by: str | None) -> _Path:
    qualities = {None: situation.uplinks, "amplify": situation.forwarded}
    quality = qualities.get(shared_by, situation.shared).get(node)
    return _Path(quality, partial(situation.uplink_chances, node, shared_by))


def _downlink(situation: Situation, node: NodeName) -> _Path:
    return _Path(situation.downlinks.get(node), partial(situation.downlink_chances, node))


def _usable(paths: list[_Path], allowed: tuple[Rate, ...], caution: float) -> list[Vector]:
    """The chances of the paths that can work, at the allowed rates. With none, the slowest's."""
    mask, slowest, usable = _mask(allowed), CODED_RATES.index(allowed[0]), []
    for quality, chances_at in paths:
        chances = chances_at()
        if quality is None or (last_resort := chances[slowest]) <= _HOPELESS:
            continue
        if caution:
            margin_db = _MARGIN_DB + _MARGIN_DEVIATIONS * float(quality.forecast_db.std())
            chances = chances_at(margin_db=caution * margin_db)
            chances[slowest] = last_resort  # nothing is safer
        usable.append(np.abs(chances) * mask)
    return usable or [_mask(allowed[:1])]


@lru_cache(maxsize=16)
def _mask(rates: tuple[Rate, ...]) -> Vector:
    return np.array([rate in rates for rate in CODED_RATES], float)


def _for_both_slots(a: Vector, b: Vector, own_rates: bool) -> Vector:
    """The geometric mean, by A's rate and B's. Without `own_rates`, one column has B at A's."""
    means: Vector = np.sqrt(a[:, None] * (b if own_rates else b[:, None]))
    return means


@lru_cache(maxsize=16)
def _packet_sizes(
    cycle: Cycle, scheme: str, senders: tuple[NodeName, ...], own_rates: bool
) -> Vector:
    """In bytes, before rounding to whole symbols, by the rates of A, B and the downlink.

    The first two axes are as in `_for_both_slots`, and a lone sender counts as A.
    """
    even = split_cycle(cycle, scheme, SLOWEST, SLOWEST, senders)
    down = np.array([8 / rate.pair_bits for rate in CODED_RATES])  # pairs for each byte
    a = down[:, None, None]
    b = down[:, None] if own_rates else a
    sizes: Vector = (2 + even.apart) * even.pairs / (a + even.apart * b + down)
    sizes[sizes * a < even.fewest_pairs] = 0  # too short an uplink to estimate
    return sizes

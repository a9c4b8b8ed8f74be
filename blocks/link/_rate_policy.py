"""The built-in policy, which holds every preference of the relay."""

import math

from dstc.blocks.base import NODES, NodeName, as_instance, other_node
from dstc.blocks.link._choice import Choice
from dstc.blocks.link._demand import LEAST_SHARE, Demand
from dstc.blocks.link._rate_control import Offer, best_offer
from dstc.blocks.link._situation import Situation
from dstc.blocks.link._turns import Turns

BEST_OF = "searched", "amplify", "tdma"  # among which the scheme `best` chooses
# A change of scheme moves the cycle's boundary, which cuts an age of packets short. So another
# scheme must promise this much more, on an average with this gain for each cycle.
_STAY, _PROMISE_GAIN = 1.02, 1 / 32
_FIRST_CHANGE = 8  # comparisons; the first forecasts know one fade, and not the spread
# Dense rates need more than their thresholds where fades are deep across the band, as
# `benchmarks/tune.py offsets` shows. So the schemes that use them lose this share of their promise
# for each dB by which the quality lies under the SNR: about what those offsets cost on ETU.
_DOUBT_PER_DB = 0.15
_TURN_AGES, _SHORTEST_TURN = 4, 8  # a change of scheme cuts up to an age of cycles short


class RatePolicy:
    """Chooses each cycle's scheme, senders and rates. It is the relay's part `policy`.

    It takes the situation's schemes in turn, and gives a node that alone has a queue the cycles
    that the other does not need. It picks the rates that promise the most bytes, or while the
    queues are short, rates that rarely fail. For the scheme `best`, it also picks among `searched`,
    `amplify` and `tdma`. A policy of your own needs only `choose`, and a constructor with no
    arguments. One instance serves one relay.

    >>> from dstc.blocks import Rate
    >>> from dstc.flowgraphs import Simulation
    >>> class SafeDownlink(RatePolicy):
    ...     def choose(self, situation):
    ...         return super().choose(situation)._replace(downlink=Rate("qpsk", "3/4"))
    >>> link = Simulation("fastest", parts={"policy": SafeDownlink})
    >>> link.run(20)
    >>> {mode.downlink for mode in link.count(5).modes.values()}
    {Rate(modulation='qpsk', fec='3/4')}
    """

    def __init__(self) -> None:
        self._turns = Turns()
        self._promises, self._compared = dict.fromkeys(BEST_OF, 0.0), 0  # mean bytes in a cycle
        self._demands, self._last = {node: Demand() for node in NODES}, BEST_OF[0]

    def choose(self, situation: Situation) -> Choice:
        """Return what is to be sent in `situation.cycle`."""
        as_instance("situation", situation, Situation)
        for mode in situation.granted:
            self._turns.note(mode)
        self._follow_queues(situation)
        turn = situation.cycle // max(_SHORTEST_TURN, _TURN_AGES * situation.age)
        scheme = situation.schemes[turn % len(situation.schemes)]
        senders = self._senders(situation, scheme)
        if situation.fixed is not None:
            return situation.fixed._replace(scheme=scheme, senders=senders)
        if scheme == "best":
            offer = self._best_offer(situation, senders)
        else:
            offer = self._offer(situation, scheme, senders)
        if offer.held_back:
            situation.blame_cpu()
        return offer.choice

    def _best_offer(self, situation: Situation, senders: tuple[NodeName, ...]) -> Offer:
        """A lone sender is best decoded, and so is one of which too little is known."""
        known = len(senders) == len(situation.forwarded) == len(NODES)
        schemes = BEST_OF if known else BEST_OF[:1]
        offers = [self._offer(situation, scheme, senders) for scheme in schemes]
        if not known:
            return offers[0]
        self._compared += 1
        gain = max(_PROMISE_GAIN, 1 / self._compared)
        doubt = _DOUBT_PER_DB * _selectivity_db(situation)
        for scheme, offer in zip(BEST_OF, offers, strict=True):
            promise = offer.worse_bytes * (1 if scheme == BEST_OF[0] else math.exp(-doubt))
            self._promises[scheme] += gain * (promise - self._promises[scheme])
        leader = max(BEST_OF, key=self._promises.__getitem__)
        leads = self._promises[leader] > _STAY * self._promises[self._last]
        if leads and self._compared >= _FIRST_CHANGE:
            self._last = leader
        return offers[BEST_OF.index(self._last)]

    def _follow_queues(self, situation: Situation) -> None:
        sent = {
            outcome.node if outcome.hop == "uplink" else other_node(outcome.node)
            for outcome in situation.outcomes
        }
        for node in NODES:
            if node in situation.backlogged:
                backlogged, has_data = situation.backlogged[node], situation.has_data[node]
                self._demands[node].note(
                    backlogged=backlogged, has_data=has_data, sent=node in sent
                )

    def _offer(self, situation: Situation, scheme: str, senders: tuple[NodeName, ...]) -> Offer:
        cautions = {node: self._demands[node].caution for node in situation.backlogged}
        return best_offer(situation, scheme, senders, cautions)

    def _senders(self, situation: Situation, scheme: str) -> tuple[NodeName, ...]:
        heavy = tuple(node for node in situation.backlogged if self._demands[node].is_heavy)
        lopsided = len(heavy) == 1 and len(situation.backlogged) == len(NODES)
        # With amplify, a silent node's pilots take as much of the relay's power as a packet.
        if lopsided and situation.fixed is None and scheme != "amplify":
            light = other_node(heavy[0])
            if not _has_turn(situation, scheme, self._demands[light].share):
                return heavy
            if scheme == "routing":  # it has no cycle for both
                return (light,)
        return (self._turns.sender(situation.carried),) if scheme == "routing" else NODES


def _selectivity_db(situation: Situation) -> float:
    """How far the uplinks' qualities lie under their SNRs: 0 if flat, and up to 2.5 if Rayleigh."""
    gaps = (situation.estimates[n].snr_db - situation.uplinks[n].latest_db for n in NODES)
    return max(0.0, sum(gaps) / len(NODES))


def _has_turn(situation: Situation, scheme: str, share: float) -> bool:
    """Whether this cycle is among the evenly spread `share` in which the lighter node sends.

    A pattern that repeats with the age puts each uplink beside a downlink of its own kind, so that
    no packet is cut short. That is too coarse for few turns, and for those of `routing`.
    """
    period = round(1 / LEAST_SHARE)
    if scheme == "routing":
        share = min(share, 1 / 2)
    elif share > LEAST_SHARE:
        period = situation.age
    turns = math.ceil(share * period)
    return situation.cycle * turns % period < turns

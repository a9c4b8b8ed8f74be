"""What a policy asks for, and the mode that this comes to."""

from typing import NamedTuple

from dstc.blocks.base import NODES, InputError, NodeName
from dstc.blocks.framing import RATES, SCHEMES, FrameFormat, Mode, Rate, split_cycle


class Choice(NamedTuple):
    """What a policy wants sent in one cycle.

    >>> Choice("dstc2", Rate("qpsk", "1/2"), Rate("16qam", "3/4")).senders
    ('a', 'b')
    """

    scheme: str  # A value of `link.scheme`. The link's own code file goes by "custom".
    uplink: Rate  # The rate of the nodes' packets.
    downlink: Rate  # The rate at which the relay sends them on, which `amplify` ignores.
    senders: tuple[NodeName, ...] = NODES  # Who may send a packet. With nobody, the cycle is idle.
    uplink_b: Rate | None = None  # B's rate, if it differs. `tdma` and `amplify` allow that.


def choice_of(mode: Mode) -> Choice:
    return Choice(mode.scheme, mode.uplink, mode.downlink, mode.senders, mode.uplink_b)


def mode_of(choice: Choice, frame: FrameFormat) -> Mode:
    """The longest packets of `choice`. InputError gives the reason if it cannot be sent."""
    scheme, uplink, downlink, senders, uplink_b = choice = _well_formed(choice)
    if not frame.mode.granted:
        if choice != choice_of(frame.mode):
            raise InputError("this link has one fixed mode; set link.rate to auto")
        return frame.mode
    if not senders:
        return frame.idle
    if scheme == "routing" and len(senders) > 1:
        raise InputError("with routing, only one node sends in a cycle; name it in senders")
    mode = split_cycle(frame.cycle, scheme, uplink, downlink, senders, uplink_b)
    if len(senders) > 1 and not mode.has_two_rates:
        _check_shared_slot(choice, frame.mode)
    if mode.pairs < mode.fewest_pairs:
        raise InputError(
            "the other bursts leave the uplink too little of the cycle; bring the rates closer, "
            "or raise link.cycle_symbols"
        )
    return mode


def _check_shared_slot(choice: Choice, own: Mode) -> None:
    if choice.uplink_b is not None:
        raise InputError("nodes that send at once have one rate; leave uplink_b as None")
    if choice.uplink.modulation == "256qam":
        raise InputError("256qam is for a station that sends alone; use tdma or amplify")
    if choice.scheme == "custom" and own.scheme != "custom":
        raise InputError("the link has no code file; give its path as link.scheme")
    if choice.scheme == "custom" and choice.uplink.modulation != own.uplink.modulation:
        raise InputError(f"the code file is for {own.uplink.modulation}; keep to that modulation")


def _well_formed(choice: object) -> Choice:
    if not isinstance(choice, Choice):
        raise InputError("it is no Choice; return dstc.blocks.Choice(scheme, uplink, downlink)")
    scheme, uplink, downlink, senders, uplink_b = choice
    if not isinstance(scheme, str) or scheme not in SCHEMES:
        raise InputError(f"the scheme is unknown; use one of {', '.join(SCHEMES)}")
    named = list(senders) if isinstance(senders, tuple | list | set | frozenset | str) else [None]
    if not all(isinstance(node, str) and node in NODES for node in named):
        raise InputError("senders holds the names of nodes, as in ('a', 'b') or ('b',)")
    uplink, downlink = _rate("uplink", uplink), _rate("downlink", downlink)
    rate_b = uplink if uplink_b is None else _rate("uplink_b", uplink_b)
    senders = tuple(node for node in NODES if node in named)
    if len(senders) < 2:
        uplink = rate_b = rate_b if senders == ("b",) else uplink
    return Choice(scheme, uplink, downlink, senders, None if rate_b == uplink else rate_b)


def _rate(hop: str, rate: object) -> Rate:
    names = isinstance(rate, tuple | list) and all(isinstance(name, str) for name in rate)
    if names and isinstance(rate, tuple | list) and tuple(rate) in RATES:
        return Rate(*rate)
    modulations, fecs = (", ".join(dict.fromkeys(each)) for each in zip(*RATES, strict=True))
    raise InputError(f"{hop} is no rate; give Rate(modulation, fec) from {modulations} and {fecs}")

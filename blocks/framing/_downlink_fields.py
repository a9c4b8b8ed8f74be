"""What a downlink's header says, and its bits in each version of the air interface."""

from typing import NamedTuple, TypeAlias

from dstc.blocks.base import NODES, NodeName
from dstc.blocks.framing._bit_fields import BitFields, signed
from dstc.blocks.framing._mode import (
    MODE_BITS,
    Mode,
    b_number,
    flagged_nodes,
    mode_from_number,
    mode_number,
    most_pairs,
    node_flags,
)
from dstc.blocks.ofdm import SHORT, Cycle, Numerology

Advances: TypeAlias = dict[NodeName, int | None]  # samples; None asks the node for a probe
FIELD_BYTES = 18
CHECK_BITS = (3, 2)  # of the hashes of the cycle's sizes and of the generators
POWER_STEP_DB, MOST_POWER_STEPS = 2, 15


class LinkSignature(NamedTuple):
    """The settings on which stations must agree, as the numbers that are sent."""

    version: int
    scheme: int = 0
    modulation: int = 0
    fec: int = 0
    generators: int = 0  # a 16-bit hash
    guard: int = 0  # samples


class Grant(NamedTuple):
    """What the nodes are to send in one cycle."""

    mode: Mode
    power: int = 0  # steps by which A is turned down, or if negative B

    def attenuation_db(self, node: NodeName) -> int:
        return POWER_STEP_DB * max(0, self.power if node == "a" else -self.power)

    def fitted(self, cycle: Cycle, carried: Mode) -> "Grant | None":
        """Cut to the room beside a downlink with a packet of the mode `carried`, if enough is left.

        In place of a downlink that was never sent, the last grant stands, fitted in this way.
        """
        pairs = min(self.mode.pairs, most_pairs(self.mode, cycle, carried.downlink_length))
        if pairs < self.mode.fewest_pairs:
            return None
        return self._replace(mode=self.mode._replace(pairs=pairs))


class Plan(NamedTuple):
    """What the header says in place of fixed settings, if the relay grants the modes."""

    mode: Mode  # in which the payload's packets were sent
    notice: int  # cycles from this downlink to the uplink that `grant` is for
    grant: Grant
    checks: tuple[int, ...] = ()


class DownlinkHeader(NamedTuple):
    signature: LinkSignature  # beside a plan, only the version is sent
    cycle: int  # modulo 2**32
    age: int  # cycles since the uplink whose packets the payload combines
    combined: tuple[NodeName, ...]  # whose packets those are
    advances: Advances
    plan: Plan | None = None


class _FixedCodec:
    """Version 1 states the link's one mode in full."""

    FIELDS = BitFields(
        **dict(zip(LinkSignature._fields, (8, 8, 8, 8, 16, 16), strict=True)),
        cycle=32,
        age=8,
        combined=8,
        a=16,
        b=16,
    )
    UNRANGED = 0x8000  # in place of an advance

    def pack(self, header: DownlinkHeader) -> int:
        advances = {n: self.UNRANGED if a is None else a for n, a in header.advances.items()}
        return self.FIELDS.join(**header.signature._asdict(), **_common(header), **advances)

    def unpack(self, word: int, numerology: Numerology) -> DownlinkHeader:
        *signature, cycle, age, combined, a, b = self.FIELDS.split(word).values()
        advances: Advances = {"a": self._advance(a), "b": self._advance(b)}
        return DownlinkHeader(
            LinkSignature(*signature), cycle, age, flagged_nodes(combined), advances
        )

    def _advance(self, field: int) -> int | None:
        return None if field == self.UNRANGED else signed(field, 16)


class _GrantCodec:
    """Versions 2 to 4 state the payload's mode, and grant one to a later uplink.

    Nodes with a slot each need no control of their power. From version 3 on, that field then holds
    the rate of B's slot.
    """

    FIELDS = BitFields(
        version=8,
        cycle=32,
        age=7,
        combined=2,
        a=15,
        b=15,
        carried=MODE_BITS - 2,  # the payload's mode less its senders, which `combined` replaces
        notice=7,
        granted=MODE_BITS,
        power=5,
        sizes_check=CHECK_BITS[0],
        generators_check=CHECK_BITS[1],
    )
    ADVANCE_ZERO = 256  # is added to an advance, which leaves 0 to ask for a probe

    def pack(self, header: DownlinkHeader) -> int:
        assert header.plan is not None
        carried, notice, grant, (sizes_check, generators_check) = header.plan
        return self.FIELDS.join(
            version=header.signature.version,
            **_common(header),
            **{n: 0 if a is None else a + self.ADVANCE_ZERO for n, a in header.advances.items()},
            carried=mode_number(carried) >> 2,
            notice=notice,
            granted=mode_number(grant.mode),
            power=b_number(grant.mode) if grant.mode.apart else grant.power,
            sizes_check=sizes_check,
            generators_check=generators_check,
        )

    def unpack(self, word: int, numerology: Numerology) -> DownlinkHeader | None:
        field = self.FIELDS.split(word)
        carried = mode_from_number(field["carried"] << 2 | node_flags(NODES), numerology)
        granted, power = mode_from_number(field["granted"], numerology), signed(field["power"], 5)
        if granted is not None and granted.apart:
            granted, power = mode_from_number(field["granted"], numerology, field["power"]), 0
        if carried is None or granted is None:
            return None
        grant = Grant(granted, power)
        checks = field["sizes_check"], field["generators_check"]
        advances = {n: field[n] - self.ADVANCE_ZERO if field[n] else None for n in NODES}
        plan = Plan(carried, field["notice"], grant, checks)
        signature, combined = LinkSignature(field["version"]), flagged_nodes(field["combined"])
        return DownlinkHeader(signature, field["cycle"], field["age"], combined, advances, plan)


_CODECS: dict[int, _FixedCodec | _GrantCodec] = {
    1: _FixedCodec(),
    **dict.fromkeys([2, 3, 4], _GrantCodec()),
}


def pack_fields(header: DownlinkHeader) -> bytes:
    """Every version's fields have FIELD_BYTES bytes, of which the first is its number."""
    codec = _CODECS[1 if header.plan is None else header.signature.version]
    return codec.pack(header).to_bytes(FIELD_BYTES)


def unpack_fields(fields: bytes, numerology: Numerology = SHORT) -> DownlinkHeader:
    """Of a version or a mode that this release lacks, it tells only the version."""
    codec = _CODECS.get(fields[0])
    header = codec.unpack(int.from_bytes(fields), numerology) if codec else None
    return header or DownlinkHeader(LinkSignature(fields[0]), 0, 0, (), dict.fromkeys(NODES, 0))


def _common(header: DownlinkHeader) -> dict[str, int]:
    return {"cycle": header.cycle, "age": header.age, "combined": node_flags(header.combined)}

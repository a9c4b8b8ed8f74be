"""Our receivers and decoders beside liquid-dsp, GNU Radio and IT++, in CPU time on one core."""

import argparse
import json
import os
from collections.abc import Iterator
from typing import NamedTuple

from _decoders import EB_N0_DB, Detection, ldpc_rate, trial_rate
from _peers import gnuradio_rate, liquid_rate
from _receivers import FREQUENCY, NODE_SNR_DB, PAYLOAD_BYTES, RELAY_SNR_DB, node_rate, relay_rate
from _report import machine, print_table

SECONDS, QUICK_SECONDS = 1.5, 0.1  # for each figure


class Row(NamedTuple):
    """Rates are per CPU-second. `target` is a ratio if there is a peer, and otherwise a rate."""

    what: str
    unit: str
    rate: float
    target: float | None
    peer: str | None = None
    peer_rate: float | None = None  # None too if the peer is not installed

    @property
    def ratio(self) -> float | None:
        return self.rate / self.peer_rate if self.peer_rate else None

    @property
    def met(self) -> bool | None:
        figure = self.ratio if self.peer else self.rate
        return None if figure is None or self.target is None else figure >= self.target

    def cells(self) -> list[str]:
        peer = ratio = target = ""
        if self.peer:
            peer = f"{self.peer}: {_millions(self.peer_rate) if self.peer_rate else 'missing'}"
        if self.ratio:
            ratio = f"{self.ratio:,.{2 if self.ratio < 100 else 0}f}x"
        if self.target:
            target = f"{self.target:,g}x" if self.peer else _millions(self.target)
        met = {True: "yes", False: "no", None: ""}[self.met]
        return [self.what, f"{_millions(self.rate)} {self.unit}", peer, ratio, target, met]


def _millions(rate: float) -> str:
    return f"{rate / 1e6:.3g} M" if rate < 999e6 else f"{rate / 1e6:,.0f} M"


def receiver_rows(seconds: float) -> Iterator[Row]:
    conditions = seconds, PAYLOAD_BYTES, NODE_SNR_DB, FREQUENCY
    radio = "GNU Radio", gnuradio_rate(*conditions)
    liquid = "liquid-dsp", liquid_rate(*conditions)
    locked = "Node receiver, no FEC, locked", "samples", node_rate(seconds, search=False)
    yield Row(*locked, 1.5, *liquid)
    yield Row(*locked, 10, *radio)
    finding = "Node receiver, no FEC, finding each burst", "samples"
    rate = node_rate(seconds, search=True)
    yield Row(*finding, rate, None, *liquid)
    yield Row(*finding, rate, None, *radio)
    relay = f"Relay receiver, two users, rate-1/2 LDPC, {RELAY_SNR_DB} dB"
    yield Row(relay, "samples", relay_rate(seconds), 1, *liquid)


def decoder_rows(seconds: float) -> Iterator[Row]:
    for name, soft_target, hard_target in (("qpsk", 150, 40e6), ("16qam", 2000, 5e6)):
        detection = Detection(name)
        soft, peer = detection.soft_rate(seconds), detection.itpp_rate(seconds)
        yield Row(f"`xor_llrs`, {name}", "codewords", soft, soft_target, "IT++", peer)
        yield Row(f"`decode`, {name}", "codewords", detection.hard_rate(seconds), hard_target)
    yield Row(f"LDPC (1944, 972), Eb/N0 = {EB_N0_DB} dB", "coded bits", ldpc_rate(seconds), 200e6)
    yield Row("Symbol-level trials, dstc2, qpsk", "trials", trial_rate(seconds), 5e6)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a short run with rough figures")
    parser.add_argument("--json", action="store_true", help="print one JSON document")
    options = parser.parse_args()
    if hasattr(os, "sched_setaffinity"):  # the peers inherit it
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    seconds = QUICK_SECONDS if options.quick else SECONDS
    rows = [*receiver_rows(seconds), *decoder_rows(seconds)]
    if options.json:
        fields = [row._asdict() | {"ratio": row.ratio, "met": row.met} for row in rows]
        print(json.dumps({"machine": machine(), "rows": fields}, indent=2))
    else:
        print(machine())
        headings = "Task", "Ours, per CPU-second", "Peer", "Ratio", "Target", "Met"
        print_table(headings, (row.cells() for row in rows))


if __name__ == "__main__":
    main()

"""Remakes the fitted thresholds of rate control and of the relay's decoding steps.

Packets of the size that `fastest` sends go through known gains and white noise to `PacketDecoder`.
`rates` prints the tables of blocks/link/_adaptation.py, and `offsets` how many dB more than those
other links need. `steps` prints the constants of blocks/framing/_packet_decoder.py beside what it
measures. Each takes about a minute.
"""

import argparse
from collections import defaultdict
from collections.abc import Iterable
from functools import partial
from itertools import product
from unittest import mock

import numpy as np
from _report import print_table
from _thresholds import Link, staircase

from dstc.blocks.base import NODES
from dstc.blocks.framing import Arrival, PacketDecoder, Rate, _packet_decoder as gates
from dstc.blocks.link import CODED_RATES, _adaptation
from dstc.blocks.spacetime import TunedDetector


class Patient(TunedDetector):
    """Never gives a burst up early."""

    skip_hopeless = stop_early = False


# What each table is fitted on, at any rate.
TABLES = {
    "_ALONE_DB": Link(CODED_RATES[0], "cables", NODES[:1]),
    "_SHARED_DB": Link(CODED_RATES[0], "rician"),
    # A link loses packets in about its worst tenth of fades. In those, two antennas part the nodes
    # less well than usual, and the same quality carries less.
    "_TWO_ANTENNAS_DB": Link(CODED_RATES[0], "rician", antennas=2, fades=10),
}
OTHER_LINKS = {
    "Cables": {"channel": "cables"},
    "ETU": {"channel": "etu"},
    "B 10 dB weaker": {"weaker_db": 10},
    "`xor`": {"scheme": "xor"},
    "No shortcuts": {"detector": Patient},
}
RARE = 0.02  # the share of decoded bursts that may lie beyond a bound


def table_of(name: str) -> dict[Rate, float]:
    """As the source has it."""
    return dict(zip(CODED_RATES, np.ravel(getattr(_adaptation, name)), strict=False))


def threshold_db(link: Link, start_db: float, trials: int, rng: np.random.Generator) -> float:
    """The quality at which half of the bursts give all their packets."""
    decoder = PacketDecoder(link.frame, link.detector)
    return staircase(
        lambda db: decoder.decode(link.arrivals(rng, db)).nodes == link.senders, start_db, trials
    )


def rates(trials: int, rng: np.random.Generator) -> None:
    for name, link in TABLES.items():
        fitted = {
            rate: threshold_db(link._replace(rate=rate), db, trials, rng)
            for rate, db in table_of(name).items()
        }
        rows = np.reshape(list(fitted.values()), (-1, 4)).round(1).tolist()
        print(f"{name} = (", *(f"    {tuple(row)}," for row in rows), ")", sep="\n")


def offsets(trials: int, rng: np.random.Generator) -> None:
    trials = max(trials // 4, 1)  # each rate has several links
    for name, link in TABLES.items():
        others = OTHER_LINKS if len(link.senders) > 1 else {"ETU": OTHER_LINKS["ETU"]}
        rows = []
        for rate, db in table_of(name).items():
            if rate.modulation == "64qam" and name == "_SHARED_DB":
                continue  # it is slow, and never chosen
            links = (link._replace(rate=rate, **changes) for changes in others.values())
            needed = (threshold_db(each, db, trials, rng) - db for each in links)
            rows.append([" ".join(rate), *(f"{more:+.1f}" for more in needed)])
        print_table([name, *others], rows)


def links_of(*modulations: str) -> list[Link]:
    chosen = (rate for rate in CODED_RATES if rate.modulation in modulations)
    cases = product(chosen, ("rician", "etu"), ("searched", "dstc2"))
    return [Link(rate, channel, scheme=scheme) for rate, channel, scheme in cases]


def forecast_of(link: Link, arrivals: list[Arrival]) -> gates._Forecast:
    bits = link.frame.constellation.bits_per_symbol
    return gates._forecast(*arrivals, link.frame.packet_bytes, bits)


def xor_spare_bits(link: Link, trials: int, rng: np.random.Generator) -> float:
    """With which the XOR decodes half of the time. That of 16-QAM is the rough one."""
    decoder, spare = PacketDecoder(link.frame), []

    def decodes(db: float) -> bool:
        a, b = arrivals = link.arrivals(rng, db)
        detector = TunedDetector(link.frame.code, a.y, a.h, b.h)
        rough = detector.rough_xor_llrs()
        spare.append(forecast_of(link, arrivals).spare_bits)
        return decoder.decode_llrs(detector.xor_llrs() if rough is None else rough, arrivals).intact

    staircase(decodes, table_of("_SHARED_DB")[link.rate] + 2, trials)
    return float(np.mean(spare[-trials:]))


def sure_xor_db(trials: int, rng: np.random.Generator) -> float:
    """The weaker node's SNR that nearly always leaves the fastest QPSK its spare bits."""
    link = Link(Rate("qpsk", "5/6"), "etu")
    needed_db = 10 * np.log10(2 ** (link.rate.bits + gates._XOR_SPARE_BITS) - 1)
    snrs = [min(each.snr_db for each in link.arrivals(rng, needed_db)) for _ in range(5 * trials)]
    return float(np.quantile(snrs, 1 - RARE))


class _NodesOnly(Patient):
    stop_early = True  # so that `_has_stalled` is asked

    def xor_step(self) -> str:
        return "never"


def least_decoded(links: Iterable[Link], trials: int, rng: np.random.Generator) -> dict[str, float]:
    """For each bound, what nearly all barely decoded bursts exceed, if none is given up."""
    seen = defaultdict(list)

    def decodes(link: Link, db: float) -> bool:
        arrivals = link.arrivals(rng, db)
        with mock.patch.object(gates, "_has_stalled", return_value=False) as asked:
            nodes = PacketDecoder(link.frame, _NodesOnly).decode(arrivals).nodes
        if not nodes:
            return False
        forecast = forecast_of(link, arrivals)
        more_bits = link.frame.constellation.bits_per_symbol - 1
        if len(nodes) == 1:
            seen["_JAMMED_SPARE_BITS"].append(forecast.jammed_bits)
        elif more_bits:
            seen["_HOPEFUL_SPARE_BITS"].append(forecast.spare_bits / more_bits)
        if asked.call_count >= 2:
            seen["_HOPELESS"].append(max(asked.call_args.args[0][:2]))
        return True

    for link in links:
        staircase(partial(decodes, link), table_of("_SHARED_DB")[link.rate], trials)
    return {name: float(np.quantile(values, RARE)) for name, values in seen.items()}


def steps(trials: int, rng: np.random.Generator) -> None:
    trials = max(trials // 4, 1)  # each rate has four links
    sparse, dense = links_of("bpsk", "qpsk"), links_of("16qam")
    spare = [xor_spare_bits(link, trials, rng) for link in dense]
    slope, clear = np.polyfit([link.rate.bits for link in dense], spare, 1)
    links = links_of("bpsk", "qpsk", "8psk", "16qam")
    unequal = [link._replace(weaker_db=8) for link in links if link.scheme == "searched"]
    measured = {
        "_XOR_SPARE_BITS": np.mean([xor_spare_bits(link, trials, rng) for link in sparse]),
        "_CLEAR_SPARE_BITS": clear,
        "_CLEAR_SLOPE": slope,
        "_SURE_XOR_DB": sure_xor_db(trials, rng),
        **least_decoded(links + unequal, trials, rng),
    }
    rows = ([name, f"{getattr(gates, name):g}", f"{x:.2f}"] for name, x in measured.items())
    print_table(["Constant", "In the source", "Measured"], rows)


def main() -> None:
    sections = {run.__name__: run for run in (rates, offsets, steps)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="+", choices=sections)
    parser.add_argument("--trials", type=int, default=80, help="bursts for each threshold (80)")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    for name in options.sections:
        sections[name](options.trials, np.random.default_rng(options.seed))


if __name__ == "__main__":
    main()

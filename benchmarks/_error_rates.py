"""The link's error rates and goodput, which tuning for speed must not make worse."""

from argparse import Namespace
from collections.abc import Iterator

from _command import Report, least_goodput, loopback, worst_loss
from _report import print_table

CYCLES = 1000
UNCODED = "link.fec=none", "air.fading=rician:inf"
CRYSTALS = "air.a.ppm=20", "air.b.ppm=-20", "air.a.delay_us=0.3", "air.b.delay_us=4.1"
APART = "+/-20 ppm, 0.3 and 4.1 us"


def errors(options: Namespace) -> None:
    print_table(["Case", "Measured", "Target"], _rows(options.quick))


def _rows(quick: bool) -> Iterator[tuple[str, str, str]]:
    def run(*overrides: str, profile: str = "ideal", cycles: int = CYCLES) -> Report:
        return loopback(profile, overrides, 3 if quick else cycles)

    for scheme, target in (("xor", "near 2e-2"), ("dstc2", "under 3e-4")):
        report = run(*UNCODED, f"link.scheme={scheme}", "air.snr_db=20")
        yield f"{scheme}, no FEC, `rician:inf`, 20 dB", _relay_ber(report), target
    report = run(*UNCODED, *CRYSTALS, "air.snr_db=16")
    yield f"dstc2, no FEC, `rician:inf`, 16 dB, {APART}", _relay_ber(report), "1.8e-3 to 6.6e-3"
    for snr_db, target in ((10, "at most 20%"), (16, "at most 4%")):
        loss = run("air.fading=rician:5", f"air.snr_db={snr_db}")["relay"]["packet_loss"]
        yield f"Rate 1/2, `rician:5`, {snr_db} dB", f"relay loses {loss:.1%}", target
    dstc2, tdma = (run(f"link.scheme={scheme}", cycles=300) for scheme in ("dstc2", "tdma"))
    yield "dstc2 on `ideal`", _delivery(dstc2), "at least 1.2 Mb/s"
    yield "tdma on `ideal`", _delivery(tdma), ""
    gain = least_goodput(dstc2) / least_goodput(tdma)
    yield "Goodput of dstc2 over tdma", f"{gain:.2f}x", "at least 1.35x"
    yield "`harsh`", _delivery(run(profile="harsh")), ""
    for modulation, fec, snr_db, cycles in (("16qam", "3/4", 28, 300), ("64qam", "2/3", 42, 30)):
        link = f"link.modulation={modulation}", f"link.fec={fec}"
        report = run(*link, *CRYSTALS, f"air.snr_db={snr_db}", cycles=cycles)
        yield f"{modulation}, rate {fec}, {snr_db} dB, {APART}", _delivery(report), ""


def _relay_ber(report: Report) -> str:
    ber = report["relay"]["ber"]
    return "the relay heard nothing" if ber is None else f"relay BER {ber:.2e}"


def _delivery(report: Report) -> str:
    """Of the worse direction."""
    loss = f"{worst_loss(report):.1%} lost in {report['cycles']} cycles"
    return f"{least_goodput(report):.2f} Mb/s each way, {loss}"

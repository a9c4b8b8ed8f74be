"""The sections of the results. Each measures its cases, and gives Markdown and figures."""

import math
import statistics
import textwrap
from collections.abc import Iterable, Sequence
from pathlib import Path

from _cases import Bench, Case

from dstc.flowgraphs.experiments import Row, mean_ratio, plot_link, relative_to

CODED, BASELINES = ("searched", "xor"), ("tdma", "routing")
SCHEMES = *CODED, *BASELINES, "amplify"
WITH_BEST = *SCHEMES, "best"
SNRS_DB = 5, 10, 15, 20, 25, 30
_BEYOND_DB = 35  # a baseline spends less, so it needs more power to match the energy of 30 dB
_MEAN = "Mb/s each way, as the mean of both directions"
_CABLE = "air.fading=none", "air.delay_spread_us=0"
_TDL = "air.delay_spread_us=0.3"  # TR 38.901's long spread; the last rays fit `urban`'s prefix


def rates(bench: Bench, figures: Path) -> dict[str, str]:
    """Each scheme at its best rate against SNR, at equal peak power and at equal energy."""
    links = [
        Case("`indoor`", "indoor", (), WITH_BEST, SNRS_DB, bounds=True),
        Case("`indoor`, two antennas", "indoor", ["link.relay_antennas=2"], SCHEMES, SNRS_DB),
    ]
    beyond = [Case(*link[:3], BASELINES, [_BEYOND_DB]) for link in links]
    found, method = bench.measure("rates", [*links, *beyond], runs=1, cycles=300)
    shown = {name: [r for r in rows if r["snr_db"] in SNRS_DB] for name, rows in found.items()}
    plot_link(figures / "goodput.png", shown["`indoor`"])
    plot_link(figures / "goodput-equal-energy.png", found["`indoor`"], equal_energy=True)
    snrs = [f"{row['snr_db']:g} dB" for row in _of(shown["`indoor`"], "tdma")]
    goodputs = (
        [name, f"`{scheme}`", *map(_mbps, own), _duties(own)]
        for name, rows in shown.items()
        for scheme in WITH_BEST
        if (own := _of(rows, scheme))
    )
    terms = [(base, axis) for axis in ("snr_db", "energy_snr_db") for base in BASELINES]
    gains = (
        [name, f"`{scheme}`", *(_gain(rows, scheme, *each) for each in terms)]
        for name, rows in found.items()
        for scheme in (*CODED, "amplify", "best")
        if _of(rows, scheme)
    )
    over = "Over `tdma`", "Over `routing`"
    return {
        "rates": _table(
            ["Link", "Scheme", *snrs, "Duties of A, B, relay"],
            goodputs,
            f"{_MEAN}, at equal peak power. The duties are means over the SNRs. {method}",
        ),
        "gains": _table(
            [
                "Link",
                "Scheme",
                *(f"{o}, equal {t}" for t in ("peak power", "energy") for o in over),
            ],
            gains,
            "Geometric means over the SNRs above. At equal energy a baseline is interpolated at "
            f"the scheme's `energy_snr_db`, for which it also runs at {_BEYOND_DB} dB.",
        ),
    }


def channels(bench: Bench, figures: Path) -> dict[str, str]:
    """All schemes on 3GPP's channels, in many short runs because their fades are slow."""
    airs = [
        ("`indoor`, EPA, 5 Hz", "indoor", "air.multipath=epa", "air.doppler_hz=5"),
        ("`urban`, ETU, 5 Hz", "urban"),
        ("`urban`, EVA, 5 Hz, 20 MS/s", "urban", "air.multipath=eva", "link.sample_rate=20e6"),
        *(
            (f"`urban`, TDL-{x.upper()} of 300 ns, 5 Hz", "urban", f"air.multipath=tdl-{x}", _TDL)
            for x in "abcd"
        ),
        ("`vehicular`, EVA, 70 Hz", "vehicular"),
        ("`vehicular`, EVA, 300 Hz", "vehicular", "air.doppler_hz=300"),
    ]
    cases = [Case(name, profile, air, WITH_BEST, [25]) for name, profile, *air in airs]
    found, method = bench.measure("channels", cases, runs=6, cycles=40)
    headings = "Profile and air", *_quoted(WITH_BEST), "`searched`, worse direction", "Over `tdma`"
    lines = (
        [name, *map(_mbps, rows), _worse(rows[0]), _gain(rows, "searched", "tdma")]
        for name, rows in found.items()
    )
    return {
        "channels": _table(headings, lines, f"{_MEAN}, at 25 dB and equal peak power. {method}")
    }


def code(bench: Bench, figures: Path) -> dict[str, str]:
    """What the space-time code adds to plain XOR, with chosen rates and with fixed ones."""
    airs = {
        "Cables: no fading": _CABLE,
        "Little scattering: Rician 10 dB": (),
        "Rayleigh, long echoes: EVA": ["air.multipath=eva"],
    }
    schemes = *CODED, "tdma", "amplify"
    cases = [Case(name, "fastest", air, schemes, [10, 15, 20]) for name, air in airs.items()]
    found, method = bench.measure("code-auto", cases, runs=1, cycles=300)
    chosen = (
        [name, f"{snr_db:g} dB", *map(_mbps, at), *(_gain(at, "searched", s) for s in schemes[1:3])]
        for name, rows in found.items()
        for snr_db in dict.fromkeys(row["snr_db"] for row in rows)
        if (at := [row for row in rows if row["snr_db"] == snr_db])
    )
    headings = "Air", "SNR", *_quoted(schemes), "`searched` over `xor`", "Over `tdma`"
    auto = _table(headings, chosen, f"{_MEAN}, on `fastest` at equal peak power. {method}")
    cases = [
        Case(f"{name} | {fec} | {db} dB", "loopback", [*air, f"link.fec={fec}"], CODED, [db])
        for name, air in airs.items()
        for fec, db in (("1/2", 10), ("5/6", 15), ("none", 25))
    ]
    found, method = bench.measure("code-fixed", cases, runs=2, cycles=200)
    fixed = ([name, *map(_loss, rows), *map(_ber, rows)] for name, rows in found.items())
    figures_of = (f"{what}, `{scheme}`" for what in ("Lost", "Raw BER") for scheme in CODED)
    note = f"At the relay, with QPSK on `loopback`. {method}"
    return {"code": auto, "code-fixed": _table(["Air", "FEC", "SNR", *figures_of], fixed, note)}


def unequal(bench: Bench, figures: Path) -> dict[str, str]:
    """B's path 10 dB weaker than A's."""
    case = Case("", "indoor", ["air.b.gain_db=-10"], WITH_BEST, [20])
    found, method = bench.measure("unequal", [case], runs=1, cycles=300)
    lines = (
        [f"`{scheme}`", _mbps(row), _worse(row), _gain(found[""], scheme, "tdma"), _duties([row])]
        for scheme, row in zip(WITH_BEST, found[""], strict=True)
    )
    headings = "Scheme", "Mean", "Worse direction", "Mean over `tdma`'s"
    note = f"Mb/s on `indoor` with A at 20 dB and B at 10 dB, at equal peak power. {method}"
    return {"unequal": _table([*headings, "Duties of A, B, relay"], lines, note)}


def slots(bench: Bench, figures: Path) -> dict[str, str]:
    """Every scheme pinned to one rate, which counts only the slots that it takes."""
    schemes = "dstc2", "amplify", *BASELINES
    found, method = bench.measure("slots", [Case("", "ideal", (), schemes, [30])], 1, 200)
    lines = (
        [f"`{scheme}`", _mbps(row), _gain(found[""], scheme, "tdma")]
        for scheme, row in zip(schemes, found[""], strict=True)
    )
    note = f"{_MEAN}, with QPSK 1/2 on `ideal`. {method}"
    return {"slots": _table(["Scheme", "Goodput", "Over `tdma`"], lines, note)}


def _table(headings: Sequence[str], lines: Iterable[Sequence[str]], note: str) -> str:
    rows = (f"| {' | '.join(cells)} |" for cells in (headings, ["---"] * len(headings), *lines))
    return "\n".join([*rows, "", textwrap.fill(note, 100)])


def _of(rows: Sequence[Row], scheme: str) -> list[Row]:
    return [row for row in rows if row["scheme"] == scheme]


def _quoted(schemes: Sequence[str]) -> list[str]:
    return [f"`{scheme}`" for scheme in schemes]


def _gain(rows: Sequence[Row], scheme: str, baseline: str, axis: str = "snr_db") -> str:
    """The geometric mean over the scheme's points. It says so if some have no ratio."""
    if scheme == baseline:
        return "1"
    ratios, points = _of(relative_to(rows, baseline, axis), scheme), len(_of(rows, scheme))
    if (mean := mean_ratio(ratios)) is None:
        return "-"
    return _figure(mean, "ratio") + f" ({len(ratios)} of {points} SNRs)" * (len(ratios) < points)


def _figure(row: Row, key: str, scale: float = 1.0, digits: int = 2) -> str:
    margin = max(row[key] - row[f"{key}_low"], row[f"{key}_high"] - row[key])
    shown = "∞" if math.isinf(margin) else f"{scale * margin:.{digits}f}"
    return f"{scale * row[key]:.{digits}f} ± {shown}"


def _mbps(row: Row) -> str:
    return _figure(row, "goodput_bps", 1e-6)


def _worse(row: Row) -> str:
    return f"{row['worse_goodput_bps'] / 1e6:.2f}"


def _loss(row: Row) -> str:
    return _figure(row, "relay_loss", 100, digits=1) + "%"


def _ber(row: Row) -> str:
    return "-" if row["relay_ber"] is None else f"{row['relay_ber']:.1e}"


def _duties(rows: Sequence[Row]) -> str:
    keys = "duty_a", "duty_b", "duty_relay"
    return ", ".join(f"{statistics.mean(row[key] for row in rows):.2f}" for key in keys)

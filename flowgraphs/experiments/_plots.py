"""Curves against SNR, one for each scheme, with their intervals."""

from collections.abc import Sequence
from itertools import cycle
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dstc.flowgraphs.experiments._point import Row

_MARKERS = "osD^P*X"  # with the colours, so that curves differ in grey print too
_DPI = 120
_HEADROOM = 1.6  # of the goodput axis, over the best scheme


def plot_ber(path: Path, rows: Sequence[Row]) -> None:
    figure = Figure(figsize=(7, 4.8), layout="constrained")
    axes = figure.add_subplot(yscale="log", ylabel="end-to-end bit error rate")
    draw_curves(axes, rows, "ber")
    first = rows[0]
    phase = f", {first['los_phase']} line-of-sight phase" if "rician" in first["fading"] else ""
    _save(figure, path, rows, f"{first['modulation'].upper()}, {_channel(first)}{phase}")


def plot_link(path: Path, rows: Sequence[Row]) -> None:
    """Goodput, and beside it the loss; or, where the link chose its rates, the gain over tdma."""
    figure, first = Figure(figsize=(11, 4.5), layout="constrained"), rows[0]
    goodput = figure.add_subplot(121, ylabel="goodput each way (Mb/s)")
    draw_curves(goodput, rows, "goodput_bps", 1e-6)
    adapts = first["rate"] == "auto"
    if adapts:
        _draw_bound(goodput, rows)
    if adapts and (gains := _over_tdma(rows)):
        draw_curves(
            figure.add_subplot(122, ylabel="goodput relative to tdma"), gains, "goodput_bps"
        )
    else:
        draw_curves(
            figure.add_subplot(122, yscale="log", ylabel="packet loss"), rows, "packet_loss"
        )
    fixed = f"{first['modulation'].upper()}, FEC {first['fec']}"
    rates = "Each scheme at the rates that it chooses" if adapts else fixed
    _save(figure, path, rows, f"{rates}, {_channel(first)}")


def _draw_bound(axes: Axes, rows: Sequence[Row]) -> None:
    points = sorted({(row["snr_db"], row["cut_set_bps"] / 1e6) for row in rows})
    snrs, bounds = zip(*points, strict=True)
    axes.plot(snrs, bounds, "k_--", linewidth=1, label="half-duplex cut-set bound")
    # 64-QAM carries at most 6 bits while the bound rises for ever, so it may leave the picture.
    best = max(row["goodput_bps_high"] for row in rows) / 1e6
    axes.set_ylim(0, 1.05 * max(bounds[0], min(bounds[-1], _HEADROOM * best)) or 1)
    axes.legend(loc="lower right")


def _over_tdma(rows: Sequence[Row]) -> list[Row]:
    """The rows' goodput, and its bounds, as multiples of what tdma carried at the same SNR."""
    tdma = {row["snr_db"]: row["goodput_bps"] for row in rows if row["scheme"] == "tdma"}
    keys = ("goodput_bps", "goodput_bps_low", "goodput_bps_high")
    gains = [
        row | {key: row[key] / baseline for key in keys}
        for row in rows
        if (baseline := tdma.get(row["snr_db"]))
    ]
    return gains if any(row["scheme"] != "tdma" for row in gains) else []


def draw_curves(axes: Axes, rows: Sequence[Row], key: str, scale: float = 1.0) -> None:
    """On a logarithmic axis a zero is drawn as its upper bound, with a hollow triangle."""
    logarithmic = axes.get_yscale() == "log"
    schemes = dict.fromkeys(row["scheme"] for row in rows)
    for index, (scheme, marker) in enumerate(zip(schemes, cycle(_MARKERS))):
        own = sorted(
            (row for row in rows if row["scheme"] == scheme), key=lambda row: row["snr_db"]
        )
        seen = [row for row in own if row[key] or not logarithmic]
        colour, label = f"C{index}", scheme.replace("$", r"\$")
        snrs = [row["snr_db"] for row in seen]
        values, lows, highs = (
            [scale * row[key + end] for row in seen] for end in ("", "_low", "_high")
        )
        axes.plot(
            snrs, values, color=colour, marker=marker, markersize=4, linewidth=1.2, label=label
        )
        axes.vlines(snrs, lows, highs, color=colour, linewidth=1)
        for row in own:
            if logarithmic and not row[key]:
                axes.plot(row["snr_db"], row[f"{key}_high"], "v", color=colour, fillstyle="none")
    if logarithmic and not all(row[key] for row in rows):
        axes.plot([], [], "v", color="grey", fillstyle="none", label="no errors: upper bound")
    axes.set_xlabel("SNR (dB)")
    axes.locator_params(axis="x", steps=[1, 2, 5, 10])
    axes.grid(which="major", alpha=0.4)
    axes.grid(which="minor", alpha=0.12)
    axes.legend()


def _channel(row: Row) -> str:
    kind, _, factor = row["fading"].partition(":")
    names = {"none": "no fading", "rayleigh": "Rayleigh fading", "trace": "measured channels"}
    fading = names.get(kind, f"Rician fading, K = {factor} dB")
    return fading + (", two relay antennas" if row["relay_antennas"] > 1 else "")


def _save(figure: Figure, path: Path, rows: Sequence[Row], title: str) -> None:
    figure.suptitle(title if all(row["finished"] for row in rows) else f"{title} (unfinished)")
    figure.savefig(path, dpi=_DPI)

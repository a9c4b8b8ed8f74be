"""Curves with their intervals, against the SNR or whatever else a sweep varied."""

import math
import textwrap
from collections.abc import Sequence
from pathlib import Path

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Annotation
from matplotlib.ticker import LogLocator, NullFormatter

from dstc.flowgraphs.experiments._doubts import warn
from dstc.flowgraphs.experiments._labels import named_value, origin_text
from dstc.flowgraphs.experiments._layout import Layout, literal
from dstc.flowgraphs.experiments._point import Row
from dstc.flowgraphs.experiments._ratios import relative_to
from dstc.flowgraphs.settings import parts_text

_MARKERS = "osD^P*X"  # with the colours, so that curves differ in grey print too
_LINES = ("-", "--", ":", "-.")
_DPI = 120
_HEADROOM = 1.6  # of the goodput axis, over the best scheme
_BASELINES = ("tdma", "routing")  # the first that was swept is the one that others are divided by
_BOUNDS = {
    "cut_set_bps": ("_--", "half-duplex cut-set bound"),
    "decode_both_bps": ("_:", "bound if the relay decodes both packets"),
}
_DELAYS = {"delay_p50_ms": "median delay (ms)", "delay_p99_ms": "99th percentile of delay (ms)"}
_LEGEND_CHARS, _HANDLE_CHARS = 150, 9  # the width of the figure, and of an entry without its text
_TITLE_CHARS, _NOTE_CHARS = 10, 18  # in an inch
_TITLE_POINTS, _NOTE_POINTS = 12, 7
_DODGE = 0.5  # of the space between two names, over which their curves' points are spread


def plot_ber(path: Path, rows: Sequence[Row]) -> None:
    figure = Figure(figsize=(7, 4.8), layout="constrained")
    axes = figure.add_subplot(yscale="log", xlabel="SNR (dB)", ylabel="end-to-end bit error rate")
    draw_curves(axes, rows, "ber")
    first = rows[0]
    phase = f", {first['los_phase']} line-of-sight phase" if "rician" in first["fading"] else ""
    save(figure, path, rows, f"{first['modulation'].upper()}, {_channel(first)}{phase}")


def plot_link(
    path: Path,
    rows: Sequence[Row],
    varied: Sequence[Sequence[str]] = (["snr_db"],),
    *,
    equal_energy: bool = False,
) -> None:
    """Goodput, with a panel or two beside it. `varied` has the row keys of each axis."""
    timed = any(row.get("messages") for row in rows)
    figure, layout = (
        Figure(figsize=(13 if timed else 11, 4.9), layout="constrained"),
        Layout(rows, varied, equal_energy),
    )
    placed = [row for row in map(layout.place, rows) if row["x"] is not None]
    if len(placed) < len(rows):
        warn(
            "--equal-energy",
            f"the plot leaves out {len(rows) - len(placed)} of {len(rows)} points, whose saved "
            "state does not record their energy; to measure it, sweep without --resume",
        )
    panels = 1 + (len(_DELAYS) if timed else 1)
    goodput, *beside = (figure.add_subplot(1, panels, 1 + index) for index in range(panels))
    goodput.set(ylabel="goodput each way (Mb/s)")
    draw_curves(goodput, placed, "goodput_bps", 1e-6, "x", joined=not layout.named)
    if not (equal_energy or timed):  # the bounds hold for a peak power and a full load
        _draw_bounds(goodput, placed, layout)
    goodput.set_ylim(bottom=0)
    if timed:
        _draw_delays(beside, placed, layout)
    else:
        _draw_beside(beside[0], placed, layout)
    entries: dict[str, Artist] = {}
    for axes in (goodput, *beside):
        layout.label(axes)
        if legend := axes.get_legend():  # inside the axes it would hide the curves
            legend.remove()
        entries |= {
            text: line for line, text in zip(*axes.get_legend_handles_labels(), strict=True)
        }
    if entries:
        widths = [len(text) + _HANDLE_CHARS for text in entries]
        columns = len(widths) if sum(widths) <= _LEGEND_CHARS else _LEGEND_CHARS // max(widths) or 1
        figure.legend(entries.values(), list(entries), loc="outside lower center", ncols=columns)
        figure.set_figheight(figure.get_figheight() + 0.22 * ((len(widths) - 1) // columns))
    save(figure, path, rows, _link_title(rows, layout, equal_energy))


def _draw_delays(panels: Sequence[Axes], rows: Sequence[Row], layout: Layout) -> None:
    """An overloaded point is ringed, since its delay depends on the length of the run."""
    for axes, (key, label) in zip(panels, _DELAYS.items(), strict=True):
        axes.set(yscale="log", ylabel=label)
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.yaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_minor_formatter(NullFormatter())
        timed = [r | {f"{key}_low": r[key], f"{key}_high": r[key]} for r in rows if r[key]]
        draw_curves(axes, timed, key, axis="x", joined=not layout.named, among=rows)
        if timed:
            least = min(row["delay_p50_ms"] for row in timed)
            axes.set_ylim(least / 1.6, 1.6 * max(row["delay_p99_ms"] for row in timed))
        if over := [(row["x"], row[key]) for row in timed if row["overloaded"]]:
            label = "overloaded: delay grows without limit"
            axes.plot(*zip(*over, strict=True), "ko", markersize=11, fillstyle="none", label=label)


def _draw_beside(axes: Axes, rows: Sequence[Row], layout: Layout) -> None:
    """The first that the rows have: the gain where the link chose its rates, or else the loss."""
    baseline = next((name for name in _BASELINES if any(r["scheme"] == name for r in rows)), "")
    variants = _grouped(rows, "variant").values()
    ratios = [row for own in variants for row in relative_to(own, baseline, "x")]
    if all(row["rate"] == "auto" for row in rows) and any(r["scheme"] != baseline for r in ratios):
        axes.set(ylabel=f"goodput relative to {baseline}")
        draw_curves(axes, ratios, "ratio", axis="x", joined=not layout.named, among=rows)
    else:
        axes.set(yscale="log", ylabel="packet loss")
        draw_curves(axes, rows, "packet_loss", axis="x", joined=not layout.named)


def _link_title(rows: Sequence[Row], layout: Layout, equal_energy: bool) -> str:
    """What all the points have in common."""

    def common(texts: set[str]) -> str:
        return texts.pop() if len(texts) == 1 else ""

    fixed = {part: name for part, name in rows[0]["parts"].items() if part not in layout.moving}
    facts = [
        common({_rates(row) for row in rows}),
        common({_channel(row) for row in rows}),
        common({named_value(row, "snr_db") for row in rows}) * (layout.key != "snr_db"),
        "equal energy" if equal_energy else "equal peak power",
        parts_text(fixed),
    ]
    return ", ".join(filter(None, facts))


def _rates(row: Row) -> str:
    if row["rate"] == "auto":
        return "Each scheme at the rates that it chooses"
    return f"{row['modulation'].upper()}, FEC {row['fec']}"


def _draw_bounds(axes: Axes, rows: Sequence[Row], layout: Layout) -> None:
    """Once for all the variants that share them."""
    if not (bounded := [row for row in rows if row["cut_set_bps"] is not None]):
        return
    for key, (style, label) in _BOUNDS.items():
        sharing: dict[tuple[tuple[float, float], ...], list[str]] = {}
        for variant, own in _grouped(bounded, "variant").items():
            curve = tuple(sorted({(row["x"], row[key] / 1e6) for row in own}))
            sharing.setdefault(curve, []).append(variant)
        for index, (curve, variants) in enumerate(sharing.items()):
            whose = "" if len(variants) == len(_grouped(rows, "variant")) else f", {variants[0]}"
            grey, name = str(0.7 * index / len(sharing)), literal(label + whose)
            if not layout.named:
                axes.plot(*zip(*curve, strict=True), style, color=grey, linewidth=1, label=name)
            else:
                ends = [
                    end for x, y in curve for end in ((x - 0.4, y), (x + 0.4, y), (x, math.nan))
                ]
                axes.plot(*zip(*ends, strict=True), style[1:], color=grey, linewidth=1, label=name)
    if layout.key != "snr_db":
        return
    # The densest rate is a ceiling while the bounds rise for ever, so they may leave the picture.
    cut_set = [row["cut_set_bps"] / 1e6 for row in bounded]
    best = max(row["goodput_bps_high"] for row in rows) / 1e6
    axes.set_ylim(0, 1.05 * max(best, min(cut_set), min(max(cut_set), _HEADROOM * best)) or 1)


def draw_curves(
    axes: Axes,
    rows: Sequence[Row],
    key: str,
    scale: float = 1.0,
    axis: str = "snr_db",
    *,
    joined: bool = True,
    among: Sequence[Row] = (),
) -> None:
    """One for each scheme and `variant`, styled as it would be `among` those rows.

    On a logarithmic axis a zero is drawn as its upper bound, with a hollow triangle.
    """
    logarithmic = axes.get_yscale() == "log"
    schemes, variants = (list(_grouped(among or rows, each)) for each in ("scheme", "variant"))
    curves = [(scheme, variant) for scheme in schemes for variant in variants]
    for index, (scheme, variant) in enumerate(curves):
        own = _grouped(_grouped(rows, "scheme").get(scheme, []), "variant").get(variant, [])
        if not (own := sorted(own, key=lambda row: row[axis])):
            continue
        seen = [row for row in own if row[key] or not logarithmic]
        hue, dash = divmod(index, len(variants)) if len(schemes) > 1 else (index, 0)
        colour, marker = f"C{hue}", _MARKERS[(hue + dash) % len(_MARKERS)]
        shift = 0 if joined else _DODGE * ((index + 0.5) / len(curves) - 0.5)
        xs = [row[axis] + shift for row in seen]
        values, lows, highs = (
            [scale * row[key + end] for row in seen] for end in ("", "_low", "_high")
        )
        axes.plot(
            xs,
            values,
            color=colour,
            marker=marker,
            markersize=4 if joined else 6,
            linewidth=1.2,
            linestyle=_LINES[dash % len(_LINES)] if joined else "",
            label=literal(", ".join(filter(None, (scheme, variant)))),
        )
        axes.vlines(xs, lows, highs, color=colour, linewidth=1)
        for row in own:
            if logarithmic and not row[key]:
                axes.plot(
                    row[axis] + shift, row[f"{key}_high"], "v", color=colour, fillstyle="none"
                )
    if logarithmic and not all(row[key] for row in rows):
        axes.plot([], [], "v", color="grey", fillstyle="none", label="no errors: upper bound")
    axes.locator_params(axis="x", steps=[1, 2, 5, 10])
    axes.grid(which="major", alpha=0.4)
    axes.grid(which="minor", alpha=0.12)
    if rows:
        axes.legend()


def _grouped(rows: Sequence[Row], key: str) -> dict[str, list[Row]]:
    groups: dict[str, list[Row]] = {}
    for row in rows:
        groups.setdefault(row.get(key, ""), []).append(row)
    return groups


def _channel(row: Row) -> str:
    kind, _, factor = row["fading"].partition(":")
    names = {"none": "no fading", "rayleigh": "Rayleigh fading", "trace": "measured channels"}
    names["rician"] = f"Rician fading, K = {factor} dB"
    fading = names.get(kind, f"3GPP {kind.upper()}")
    return fading + (", two relay antennas" if row["relay_antennas"] > 1 else "")


def save(figure: Figure, path: Path, rows: Sequence[Row], title: str) -> None:
    """With the title, and under it a note on what made it."""
    width = figure.get_figwidth()
    if not all(row.get("finished", True) for row in rows):
        title += " (unfinished)"
    note = textwrap.wrap(origin_text(rows), round(_NOTE_CHARS * width))
    room = "\n" * math.ceil(len(note) * _NOTE_POINTS / _TITLE_POINTS)
    title = textwrap.fill(title, round(_TITLE_CHARS * width))
    heading = figure.suptitle(literal(title) + room, size=_TITLE_POINTS)
    text = Annotation(literal("\n".join(note)), (0.5, 0), xycoords=heading, size=_NOTE_POINTS)
    text.set(color="0.4", horizontalalignment="center", verticalalignment="bottom")
    figure.add_artist(text)
    figure.savefig(path, dpi=_DPI)

"""A testbed's figure: goodput, loss and BER against SNR, and the fades that the relay met."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dstc.blocks.design import min_distances, ratio_grid, singular_fade_states
from dstc.blocks.mapping import MODULATIONS, Constellation
from dstc.blocks.spacetime import SpaceTimeCode
from dstc.flowgraphs.experiments._plots import draw_curves, save
from dstc.flowgraphs.experiments._point import Row
from dstc.flowgraphs.experiments._summary import Fade
from dstc.flowgraphs.settings import parts_text

_EXTENT = 2.5
_PIXELS = {"16qam": 101, "64qam": 41}  # the work grows with the fourth power of the points
_USUAL_PIXELS = 201


def plot_summary(path: Path, rows: Sequence[Row], fades: Sequence[Fade]) -> None:
    """Panels for which the traces hold nothing are left out."""
    points = [point for row in rows for point in row["by_snr"]]
    hop = "uplink" if any(row["relay_loss"] is not None for row in rows) else "downlink"
    curves = {
        "goodput_bps": "goodput each way (Mb/s)",
        "packet_loss": f"packet loss at the {rows[0]['measured_at']}",
        "ber" if hop == "uplink" else "downlink_ber": f"raw BER of the {hop}",
    }
    known = {key: [point for point in points if point[key] is not None] for key in curves}
    keys = [key for key in curves if known[key]]
    count = len(keys) + bool(fades)
    figure = Figure(figsize=(11, 4.5 * max(1, (count + 1) // 2)), layout="constrained")
    panels = (figure.add_subplot((count + 1) // 2, 2, 1 + index) for index in range(count))
    for key in keys:
        axes, linear = next(panels), key == "goodput_bps"
        axes.set(yscale="linear" if linear else "log", ylabel=curves[key])
        draw_curves(axes, known[key], key, 1e-6 if linear else 1.0)
        axes.set_xlabel(f"measured SNR of the weaker {hop} (dB)")
    if fades:
        _draw_fades(next(panels), fades, max(rows, key=lambda row: row["cycles"])["modulation"])
    save(figure, path, rows, parts_text(rows[0]["parts"] or {}))


def _draw_fades(axes: Axes, fades: Sequence[Fade], modulation: str) -> None:
    if modulation in MODULATIONS and modulation != "256qam":  # which is never sent at once
        xor = SpaceTimeCode.named("xor", Constellation.named(modulation))
        distances = min_distances(xor, ratio_grid(_EXTENT, _PIXELS.get(modulation, _USUAL_PIXELS)))
        extent = (-_EXTENT, _EXTENT) * 2
        axes.imshow(distances, origin="lower", extent=extent, cmap="gray", alpha=0.6)
        states = singular_fade_states(xor)
        area = min(30, 100 / len(states) ** 0.5)  # so that thousands do not hide the map
        axes.scatter(states.real, states.imag, area, "k", marker="x", label="singular fade")
        axes.set_title(f"Over plain XOR's minimum distance, {modulation.upper()}", size="medium")
    for lost, colour, label in ((False, "C0", "decoded"), (True, "C3", "lost at the relay")):
        ratios = np.array([fade.ratio for fade in fades if fade.lost == lost], complex)
        axes.scatter(ratios.real, ratios.imag, 5, colour, linewidths=0, label=label)
    axes.set(xlim=(-_EXTENT, _EXTENT), ylim=(-_EXTENT, _EXTENT))
    axes.set(xlabel="Re $h_B/h_A$", ylabel="Im $h_B/h_A$")
    axes.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize="small")

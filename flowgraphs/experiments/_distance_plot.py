"""The map of the relay's minimum distance over h_B/h_A."""

from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from dstc.blocks.design import Reals, min_distances, ratio_grid, singular_fade_states
from dstc.blocks.spacetime import SpaceTimeCode

_EXTENT = 2.0
_PIXELS = 241  # odd, so that the axes are sampled
_PANEL_INCHES = 4.3
_DPI = 110


def plot_distance_map(path: Path, code: SpaceTimeCode) -> None:
    """Draw `code` beside plain XOR, on one colour scale."""
    baseline = SpaceTimeCode.named("xor", code.constellation)
    codes = [code] if code.name == baseline.name else [baseline, code]
    maps = [min_distances(shown, ratio_grid(_EXTENT, _PIXELS)) for shown in codes]
    top = max(float(distances.max()) for distances in maps)
    figure = Figure(figsize=(_PANEL_INCHES * len(codes) + 1, _PANEL_INCHES), layout="constrained")
    panels = figure.subplots(1, len(codes), squeeze=False)[0]
    images = [_draw(*panel, top) for panel in zip(panels, codes, maps, strict=True)]
    figure.colorbar(images[0], ax=panels, label="minimum distance / $|h_A|$")
    figure.savefig(path, dpi=_DPI)


def _draw(axes: Axes, code: SpaceTimeCode, distances: Reals, top: float) -> AxesImage:
    edge = _EXTENT * _PIXELS / (_PIXELS - 1)  # samples lie at the centres of pixels
    image = axes.imshow(distances, origin="lower", extent=(-edge, edge) * 2, vmin=0, vmax=top)
    states = singular_fade_states(code)
    if len(states):
        area = min(14, 50 / len(states) ** 0.5)  # so that thousands do not hide the map
        label = "removable singular fade state"
        axes.scatter(states.real, states.imag, area, "red", linewidths=0, label=label)
        axes.legend(loc="lower center", fontsize="small", markerscale=(14 / area) ** 0.5)
    axes.set(xlim=(-edge, edge), ylim=(-edge, edge))
    axes.set(xlabel="Re $h_B/h_A$", ylabel="Im $h_B/h_A$")
    axes.set_title(f"{Path(code.name).name}, {code.constellation.name.upper()}", parse_math=False)
    return image

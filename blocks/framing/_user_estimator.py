"""The one place where a user's channel estimator is called, and what it returns is checked."""

import reprlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from dstc.blocks.base import PartError, Samples, StationName, made_part, part_name, wrong_argument
from dstc.blocks.framing._format import FrameFormat
from dstc.blocks.framing._given_gains import Scaling, with_gains
from dstc.blocks.framing._steps import ChannelEstimator
from dstc.blocks.ofdm import ChannelEstimate, Reception

# A class like `ChannelEstimator`, or a function that makes an instance.
EstimatorClass: TypeAlias = Callable[[FrameFormat], Any]
Estimate: TypeAlias = Callable[[Samples, Sequence[StationName]], Reception]
# Takes each grid, its reception, and the scaling of an estimator that gave gains and noise.
Watch: TypeAlias = Callable[[Samples, Reception, Scaling | None], None]


@dataclass(frozen=True)
class Watched:
    """Stands for `estimator`, and shows `watch` all that it makes of each burst."""

    estimator: EstimatorClass
    watch: Watch

    def __call__(self, frame: FrameFormat) -> Any:
        return self.estimator(frame)


def estimation_by(estimator: EstimatorClass, frame: FrameFormat, part: str) -> Estimate:
    """What a receiver calls for each burst. Messages call the class by the name of its `part`."""
    if estimator is ChannelEstimator:
        return ChannelEstimator(frame).estimate
    watch = None
    if isinstance(estimator, Watched):
        watch, estimator = estimator.watch, estimator.estimator
    if not callable(estimator) or (
        isinstance(estimator, type) and not hasattr(estimator, "estimate")
    ):
        raise wrong_argument("estimator", estimator, "a class like ChannelEstimator")
    return partial(_estimate, _UserEstimator(estimator, frame, part), watch)


def _estimate(
    estimator: "_UserEstimator", watch: Watch | None, grid: Samples, stations: Sequence[StationName]
) -> Reception:
    reception, scaling = estimator.estimate(grid, stations)
    if watch is not None:
        watch(grid, reception, scaling)
    return reception


class _UserEstimator:
    def __init__(self, estimator: EstimatorClass, frame: FrameFormat, part: str) -> None:
        self._instance = made_part(part, estimator, "estimate", frame)
        self._name = f"the {part} {part_name(estimator)}"
        self._own, self._numerology = ChannelEstimator(frame), frame.numerology

    def estimate(
        self, grid: Samples, stations: Sequence[StationName]
    ) -> tuple[Reception, Scaling | None]:
        own = self._own.estimate(grid, stations)
        if type(self._instance) is ChannelEstimator:
            return own, None
        # A user's code need not cope with the zeros and NaN that stand for lost samples.
        if not (np.isfinite(grid).all() and grid.any(axis=(-2, -1)).all()):
            return own, None
        match result := self._instance.estimate(grid.copy(), tuple(stations)):
            case (Mapping() as gains, noise_var):
                spread = {
                    name: self._on_grid(f"gains for {name}", self._of(gains, name), grid, "fic")
                    for name in stations
                }
                noise = self._on_grid("a noise power", noise_var, grid, "fi")
                if noise.min() < 0:
                    raise self._fault("a negative noise power", "return 0 or more")
                return with_gains(own, grid, spread, noise, self._numerology)
            case (y, Mapping() as paths):
                checked = {
                    name: self._path(name, self._of(paths, name), own.paths[name])
                    for name in stations
                }
                return Reception(self._like("y", y, own.y), checked), None
        remedy = "return (gains, noise_var), with a dict of gains by station"
        raise self._fault(reprlib.repr(result), remedy)

    def _of(self, by_station: Mapping[Any, Any], station: StationName) -> object:
        if station not in by_station:
            raise self._fault(f"nothing for {station!r}", "return a value for each of the stations")
        return by_station[station]

    def _on_grid(self, what: str, values: object, grid: Samples, kinds: str) -> NDArray[Any]:
        """As (antennas, symbols, used carriers). Later axes than the antennas' may be left out."""
        array, (*antennas, symbols, _) = self._numbers(what, values, kinds), grid.shape
        used, count = self._numerology.used_carriers, len(grid) if antennas else 1
        shapes = [(*antennas, symbols, used), (*antennas, used), tuple(antennas), ()]
        shapes += [(*antennas, 1, used), (*antennas, symbols, 1)]
        if array.shape not in shapes:
            remedy = f"return the shape {shapes[0]}, or {shapes[1]} for all symbols alike"
            raise self._fault(f"{what} of shape {array.shape}", remedy)
        inner = (1, 1, *array.shape[len(antennas) :])[-2:]
        return np.broadcast_to(array.reshape(-1, *inner), (count, symbols, used))

    def _path(self, station: StationName, path: object, own: ChannelEstimate) -> ChannelEstimate:
        if not isinstance(path, ChannelEstimate):
            remedy = "change those of ChannelEstimator with _replace, or return (gains, noise_var)"
            raise self._fault(f"{reprlib.repr(path)} as the path of {station}", remedy)
        fields = zip(path._fields, path, own, strict=True)
        return ChannelEstimate(*(self._like(f"{name} of {station}", *two) for name, *two in fields))

    def _like(self, what: str, value: object, own: Any) -> Any:
        """`value`, with the shape and the type of the link's `own`."""
        is_array = isinstance(own, np.ndarray)
        array = self._numbers(what, value, "fic" if is_array else "fi")
        if array.shape != np.shape(own):
            raise self._fault(f"{what} of shape {array.shape}", f"return the shape {np.shape(own)}")
        return np.array(array, np.complex64, order="C") if is_array else type(own)(array.tolist())

    def _numbers(self, what: str, values: object, kinds: str) -> NDArray[Any]:
        try:
            array = np.asarray(values)
        except (TypeError, ValueError, RuntimeError):  # ragged, or a tensor that NumPy cannot read
            array = np.asarray(None)
        if array.dtype.kind not in kinds:
            wanted = "numbers" if "c" in kinds else "real numbers"
            raise self._fault(f"{what} of dtype {array.dtype}", f"return {wanted}")
        if not np.isfinite(array).all():
            raise self._fault(f"{what} with NaN or infinity", "return finite numbers")
        return array

    def _fault(self, returned: str, remedy: str) -> PartError:
        return PartError(f"{self._name} returned {returned}; {remedy}")

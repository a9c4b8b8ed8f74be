"""The relay's timing advance for one node."""

# A change shows in the uplink only a pipeline's length later; a loop that takes less than the
# whole error in that time is stable. Distances change slowly, so it takes far less.
_GAIN_PER_PIPELINE = 1 / 8
_PATIENCE = 32  # cycles of silence, beyond the pipeline's, before the node has to probe again


class Ranging:
    """How many samples early a node must send. None until its probe has been heard."""

    def __init__(self, pipeline_cycles: int) -> None:
        self._gain = _GAIN_PER_PIPELINE / pipeline_cycles
        self._patience = _PATIENCE + 2 * pipeline_cycles
        self._advance: float | None = None
        self._silent_cycles = 0

    @property
    def advance(self) -> int | None:
        return None if self._advance is None else round(self._advance)

    def probed(self, round_trip: int) -> None:
        self._advance, self._silent_cycles = round_trip, 0

    def heard(self, delay: float) -> None:
        """An uplink came `delay` samples late."""
        if self._advance is not None:
            self._advance += self._gain * delay
        self._silent_cycles = 0

    def missed(self) -> None:
        self._silent_cycles += 1
        if self._silent_cycles > self._patience:
            self._advance = None

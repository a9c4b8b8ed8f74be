"""The codes that ``dstc design search --modulation M`` finds with its defaults."""

import numpy as np
from numpy.typing import NDArray

from dstc.blocks.base import InputError
from dstc.blocks.mapping import Constellation

# Stations of different releases must agree on these, so a better code needs a new name.
SEARCHED_ANGLES = {
    "qpsk": (0.4343, 1.1257, 1.5175),
    "8psk": (0.603, 0.9615, 2.5323),
    "16qam": (0.2193, 1.014, 1.0141),
}


def unitary(mix: float, row_phase: float, column_phase: float) -> NDArray[np.complex128]:
    """A rotation by `mix`, with its second row and its second column turned by these phases."""
    cos, sin = np.cos(mix), np.sin(mix)
    phases = np.add.outer([0, row_phase], [0, column_phase])
    return np.asarray(np.array([[cos, -sin], [sin, cos]]) * np.exp(1j * phases))


def searched_generators(
    constellation: Constellation,
) -> tuple[NDArray[np.float64], NDArray[np.complex128]]:
    """The generators of nodes A and B."""
    if constellation.name not in SEARCHED_ANGLES:
        raise InputError(
            f"the scheme searched has codes for {', '.join(SEARCHED_ANGLES)}, but none for "
            f"{constellation.name}; use one of those, or the scheme dstc1 or dstc2"
        )
    return np.eye(2), unitary(*SEARCHED_ANGLES[constellation.name])

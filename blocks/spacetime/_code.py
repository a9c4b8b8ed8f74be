"""The distributed space-time codes of Muralidharan and Rajan, arXiv:1203.3128."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dstc.blocks.base import NODES, InputError, NodeName, Samples, checked_node, regular_array
from dstc.blocks.mapping import Constellation, as_constellation

Matrix: TypeAlias = NDArray[np.complex128]
_Generators: TypeAlias = tuple[ArrayLike, ArrayLike]

_LARGEST_ENTRY = 1e9  # keeps every squared distance well inside float32
ROUNDING = 2e-7  # a relative error that float32 cannot see
# Entries rounded to two decimals leave a unitary generator's Gram matrix at most this far off.
_WRITTEN_ROUNDING = 0.02
ALONE = ("tdma", "routing", "amplify")  # the baselines that never detect two signals jointly
# Stations of different releases must agree on these, so a better code needs a new name.
SEARCHED_ANGLES = {
    "qpsk": (0.4343, 1.1257, 1.5175),
    "8psk": (0.603, 0.9615, 2.5323),
    "16qam": (0.2193, 1.014, 1.0141),
}


class SpaceTimeCode:
    """A 2x2 code spread over two nodes: each sends ``[x1 x2] @ generator`` in two channel uses.

    Those are the phases MA1 and MA2, and the rows of the paper's equation (1). The generators may
    have any rank, and are used as given. Unitary ones keep the transmit energy at one per channel
    use, give the most coding gain (Proposition 2), and decode fastest (Proposition 3).

    `constellation` may be a name. A code never changes, so threads may share it.

    >>> code = SpaceTimeCode.named("dstc2", Constellation.named("qpsk"))
    >>> code.encode("a", [[0, 1]]).tolist() == [[1, 1j]]
    True
    >>> code.encode("b", [[0, 1], [3, 2], [1, 1]]).shape
    (3, 2)
    """

    def __init__(
        self,
        constellation: Constellation | str,
        generator_a: ArrayLike,
        generator_b: ArrayLike,
        name: str = "custom",
    ) -> None:
        if not isinstance(name, str):
            raise InputError(f"name is {name!r}: give a string")
        self._constellation = as_constellation(constellation)
        self._generator_a = _checked_generator("generator_a", generator_a)
        self._generator_b = _checked_generator("generator_b", generator_b)
        self._name = name
        self._codebooks = {node: _by_label_bytes(codebook(self, node)) for node in NODES}

    @classmethod
    def named(cls, name: str, constellation: Constellation | str) -> "SpaceTimeCode":
        """A code from the paper, the best that a search found, or a baseline.

        dstc1 and dstc2 are Constructions 1 and 2, example10 and example11 are the rank-one codes
        of those examples, and xor, tdma, routing and amplify send their symbols uncoded. searched
        exists for qpsk, 8psk and 16qam.
        """
        if not isinstance(name, str) or name not in CODE_NAMES:
            raise InputError(f"unknown code {name!r}: name one of {', '.join(CODE_NAMES)}")
        constellation = as_constellation(constellation)
        return cls(constellation, *_BUILDERS[name](constellation), name=name)

    @property
    def name(self) -> str:
        """What reports call this code."""
        return self._name

    @property
    def constellation(self) -> Constellation:
        """The signal set of both nodes."""
        return self._constellation

    @property
    def generator_a(self) -> Matrix:
        """Node A's 2x2 generator, read-only."""
        return self._generator_a

    @property
    def generator_b(self) -> Matrix:
        """Node B's 2x2 generator, read-only."""
        return self._generator_b

    def encode(self, node: NodeName, labels: ArrayLike) -> Samples:
        """What `node` sends for integer `labels` (N, 2): complex64 (N, 2), a codeword to a row."""
        table = self._codebooks[checked_node(node)]
        pairs = _checked_labels(labels, len(self._constellation.points))
        return table.take(pairs.view("<u2").reshape(-1), axis=0)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """NumPy's copies are writable."""
        vars(self).update(state)
        self._generator_a.flags.writeable = self._generator_b.flags.writeable = False

    def __repr__(self) -> str:
        return f"<SpaceTimeCode {self._name} over {self._constellation.name}>"


def generator_of(code: SpaceTimeCode, node: NodeName) -> Matrix:
    """The generator that `node` uses."""
    return code.generator_a if node == "a" else code.generator_b


def codebook(code: SpaceTimeCode, node: NodeName) -> Matrix:
    """All (M^2, 2) codewords of `node`; the labels (l1, l2) are in row l1 * M + l2."""
    points = code.constellation.points
    first, second = generator_of(code, node)
    words: Matrix = points[:, None, None] * first + points[None, :, None] * second
    return words.reshape(-1, 2)


def unitary_gain(generator: Matrix, tolerance: float = ROUNDING) -> float:
    """c if `generator` is c times a unitary matrix, and otherwise 0."""
    gram = generator @ generator.conj().T
    power = gram.trace().real / 2
    is_unitary = np.abs(gram - power * np.eye(2)).max() <= tolerance * power
    return float(np.sqrt(power)) if is_unitary else 0.0


@lru_cache(maxsize=32)
def unitary_form(code: SpaceTimeCode) -> SpaceTimeCode | None:
    """`code` as it was before its generators were rounded, if both were multiples of unitary ones.

    It is for detectors. Nodes send, and headers hash, the generators as they were written.
    """
    written = code.generator_a, code.generator_b
    if all(unitary_gain(generator) for generator in written):
        return code
    if not all(unitary_gain(generator, _WRITTEN_ROUNDING) for generator in written):
        return None
    generator_a, generator_b = (_nearest_unitary(generator) for generator in written)
    return SpaceTimeCode(code.constellation, generator_a, generator_b, code.name)


def _nearest_unitary(generator: Matrix) -> Matrix:
    """The polar factor, times the generator's gain unless that is 1 but for rounding."""
    left, gains, right = np.linalg.svd(generator)
    is_unit = abs(gains.mean() - 1) <= _WRITTEN_ROUNDING / 2
    nearest: Matrix = left @ right * (1 if is_unit else gains.mean())
    return nearest


def are_orthogonal(generator_a: Matrix, generator_b: Matrix) -> bool:
    """Whether every codeword of one generator is orthogonal to every codeword of the other."""
    overlap = np.linalg.norm(generator_a @ generator_b.conj().T)
    return bool(overlap <= ROUNDING * np.linalg.norm(generator_a) * np.linalg.norm(generator_b))


def checked_code(code: object) -> SpaceTimeCode:
    if not isinstance(code, SpaceTimeCode):
        raise InputError(f"code {code!r} is not a SpaceTimeCode: use SpaceTimeCode.named()")
    return code


def _by_label_bytes(words: Matrix) -> Samples:
    """The codebook with labels (l1, l2) in row l1 + 256 l2, so that their two bytes index it."""
    size = round(len(words) ** 0.5)
    table = np.zeros((size, 256, 2), np.complex64)
    table[:, :size] = words.reshape(size, size, 2).swapaxes(0, 1)
    return table.reshape(-1, 2)


def _is_outside(labels: NDArray[np.integer], size: int) -> bool:
    return bool(labels.max() >= size or (labels.dtype.kind == "i" and labels.min() < 0))


def _checked_generator(name: str, generator: ArrayLike) -> Matrix:
    try:
        matrix = np.array(generator, dtype=np.complex128)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be a 2x2 matrix of complex numbers: {error}") from None
    if matrix.shape != (2, 2):
        raise InputError(f"{name} has shape {matrix.shape}: give a 2x2 matrix")
    if not (np.abs(matrix) <= _LARGEST_ENTRY).all():
        raise InputError(f"{name} holds NaN or an entry above {_LARGEST_ENTRY:g}: scale it near 1")
    matrix.flags.writeable = False
    return matrix


def _checked_labels(labels: ArrayLike, size: int) -> NDArray[np.uint8]:
    pairs = regular_array("labels", labels)
    if pairs.ndim != 2 or pairs.shape[1] != 2:
        raise InputError(f"labels has shape {pairs.shape}: give (N, 2), a codeword to a row")
    if pairs.size and (pairs.dtype.kind not in "iub" or _is_outside(pairs, size)):
        raise InputError(f"labels must be integers from 0 to {size - 1}")
    return np.ascontiguousarray(pairs, np.uint8)


def _construction_1(_: Constellation) -> _Generators:
    """Construction 1: singularity minimal for points in Z[j], such as QAM."""
    phi = (1 + np.array([1, -1]) * np.sqrt(5)) / 2  # the golden ratio and its conjugate
    alpha = 1 + 1j - 1j * phi
    generator = np.array([alpha, alpha * phi]) / np.sqrt(5)
    return generator, generator * [1j, 1]


def _construction_2(constellation: Constellation) -> _Generators:
    """Construction 2, with the angle theta of Lemma 2."""
    points = constellation.points
    is_psk = np.allclose(np.abs(points), 1)
    turn = np.exp(1j * np.pi / (len(points) if is_psk else 4))
    cos, sin = np.sqrt(1 / 6), np.sqrt(5 / 6)  # of arctan(sqrt(5))
    return np.eye(2), np.array([[cos, -sin * turn], [sin, cos * turn]])


def _rank_one(spread: ArrayLike) -> _Generators:
    """Proposition 1: each node sends x1 + e^j x2 along its own row of `spread`."""
    row_a, row_b = np.asarray(spread)
    combine = np.array([1, np.exp(1j)])
    return np.outer(combine, row_a), np.outer(combine, row_b)


def unitary(mix: float, row_phase: float, column_phase: float) -> Matrix:
    """A rotation by `mix`, with its second row and its second column turned by these phases."""
    cos, sin = np.cos(mix), np.sin(mix)
    phases = np.add.outer([0, row_phase], [0, column_phase])
    return np.asarray(np.array([[cos, -sin], [sin, cos]]) * np.exp(1j * phases))


def _searched(constellation: Constellation) -> _Generators:
    """What ``dstc design search --modulation M`` finds with its defaults."""
    if constellation.name not in SEARCHED_ANGLES:
        raise InputError(
            f"the scheme searched has codes for {', '.join(SEARCHED_ANGLES)}, but none for "
            f"{constellation.name}; use one of those, or the scheme dstc1 or dstc2"
        )
    return np.eye(2), unitary(*SEARCHED_ANGLES[constellation.name])


def _uncoded(_: Constellation) -> _Generators:
    return np.eye(2), np.eye(2)


_BUILDERS: dict[str, Callable[[Constellation], _Generators]] = {
    "dstc1": _construction_1,
    "dstc2": _construction_2,
    "xor": _uncoded,
    "tdma": _uncoded,
    "routing": _uncoded,
    "amplify": _uncoded,
    "searched": _searched,
    "example10": lambda _: _rank_one(np.eye(2)),
    "example11": lambda _: _rank_one(np.array([[1, 1], [-1, 1]]) / np.sqrt(2)),
}
CODE_NAMES = tuple(_BUILDERS)

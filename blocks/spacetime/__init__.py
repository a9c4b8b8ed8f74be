"""Distributed space-time codes, and the relay's conditional-ML decoder."""

from typing import TYPE_CHECKING

from dstc.blocks.base import export_lazily

if TYPE_CHECKING:
    from ._code import (
        CODE_NAMES as CODE_NAMES,
        Matrix as Matrix,
        SpaceTimeCode as SpaceTimeCode,
        generator_of as generator_of,
    )
    from ._relay_decoder import DecoderClass as DecoderClass, RelayDecoder as RelayDecoder
    from ._search import (
        are_orthogonal as are_orthogonal,
        lone_llrs as lone_llrs,
        unitary_gain as unitary_gain,
    )
    from ._searched import unitary as unitary
else:
    __getattr__, __dir__, __all__ = export_lazily(__name__)

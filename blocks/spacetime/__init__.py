"""Distributed space-time codes, and the relay's conditional-ML decoder."""

from typing import TYPE_CHECKING

from dstc.blocks.base import export_lazily

if TYPE_CHECKING:
    from ._code import (
        ALONE as ALONE,
        CODE_NAMES as CODE_NAMES,
        SEARCHED_ANGLES as SEARCHED_ANGLES,
        Matrix as Matrix,
        SpaceTimeCode as SpaceTimeCode,
        are_orthogonal as are_orthogonal,
        checked_code as checked_code,
        codebook as codebook,
        generator_of as generator_of,
        unitary as unitary,
        unitary_form as unitary_form,
        unitary_gain as unitary_gain,
    )
    from ._detection import Detection as Detection
    from ._detector_calls import DecoderClass as DecoderClass, DetectorCalls as DetectorCalls
    from ._max_log_detector import MaxLogDetector as MaxLogDetector
    from ._reference_decoder import ReferenceDecoder as ReferenceDecoder
    from ._relay_decoder import RelayDecoder as RelayDecoder
    from ._search import lone_llrs as lone_llrs, shortlist_xor_llrs as shortlist_xor_llrs
    from ._soft_detector import SoftDetector as SoftDetector, capacities as capacities
    from ._tuned_detector import TunedDetector as TunedDetector
else:
    __getattr__, __dir__, __all__ = export_lazily(__name__)

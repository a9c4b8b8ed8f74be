"""Signal-processing blocks of the two-way relay link: arrays in, arrays out.

The names in ``__all__`` are the public library. Modules whose names start with an underscore are
private and may change in any release.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from dstc.blocks.coding._constellation import Constellation
    from dstc.blocks.coding._relay_decoder import RelayDecoder
    from dstc.blocks.coding._space_time import SpaceTimeCode
    from dstc.blocks.design._analysis import CodeAnalysis, analyze_code
    from dstc.blocks.design._collocated import CollocatedDesign

__all__ = [
    "CodeAnalysis",
    "CollocatedDesign",
    "Constellation",
    "RelayDecoder",
    "SpaceTimeCode",
    "analyze_code",
]

# Imported on first use, so that commands which run no kernel do not wait for Numba.
_MODULES = {
    "CodeAnalysis": "design._analysis",
    "CollocatedDesign": "design._collocated",
    "Constellation": "coding._constellation",
    "RelayDecoder": "coding._relay_decoder",
    "SpaceTimeCode": "coding._space_time",
    "analyze_code": "design._analysis",
}


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__

"""Why a link is poor: beside each station, a diagnosis that turns its samples into a `misfit`."""

from typing import TYPE_CHECKING

from dstc.blocks.base import export_lazily

if TYPE_CHECKING:
    from ._advice import Misfit as Misfit, is_poor as is_poor, worst_misfit as worst_misfit
    from ._station import Diagnosis as Diagnosis
else:
    __getattr__, __dir__, __all__ = export_lazily(__name__)

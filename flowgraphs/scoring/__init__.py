"""Measuring beside a station: known traffic, and what became of each cycle's packets."""

from typing import TYPE_CHECKING

from dstc.blocks.base import export_lazily

if TYPE_CHECKING:
    from ._scorer import Scorer as Scorer, describe_mode as describe_mode
    from ._traffic import KnownTraffic as KnownTraffic
else:
    __getattr__, __dir__, __all__ = export_lazily(__name__)

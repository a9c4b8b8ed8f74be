"""Checks of a host and its radio."""

from typing import TYPE_CHECKING

from dstc.blocks.base import export_lazily

if TYPE_CHECKING:
    from ._examination import examine as examine
else:
    __getattr__, __dir__, __all__ = export_lazily(__name__)

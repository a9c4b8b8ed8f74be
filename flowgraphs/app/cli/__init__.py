"""The command line."""

from typing import TYPE_CHECKING

from dstc.blocks.base import export_lazily

if TYPE_CHECKING:
    from ._app import run_command as run_command
else:
    __getattr__, __dir__, __all__ = export_lazily(__name__)

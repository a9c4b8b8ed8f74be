"""The emulated air: the process that carries samples between the stations."""

from typing import TYPE_CHECKING

from dstc.blocks.base import export_lazily

if TYPE_CHECKING:
    from ._server import AirServer as AirServer
else:
    __getattr__, __dir__, __all__ = export_lazily(__name__)

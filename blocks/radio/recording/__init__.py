"""SigMF recordings: writing what a radio hears, and playing it back as a radio."""

from typing import TYPE_CHECKING

from dstc.blocks.base import export_lazily

if TYPE_CHECKING:
    from ._metadata import Annotation as Annotation
    from ._recorder import RecordingRadio as RecordingRadio, require_room as require_room
    from ._recording import PlaybackRadio as PlaybackRadio, Recording as Recording
else:
    __getattr__, __dir__, __all__ = export_lazily(__name__)

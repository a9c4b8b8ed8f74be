"""Labelled codewords as the relay's detector gets them, from the emulator or from a recording."""

from typing import TYPE_CHECKING

from dstc.blocks.base import export_lazily

if TYPE_CHECKING:
    from ._emulated import emulate as emulate
    from ._file import Dataset as Dataset
    from ._recorded import label_recording as label_recording
else:
    __getattr__, __dir__, __all__ = export_lazily(__name__)

"""Real radios, through SoapySDR."""

from typing import TYPE_CHECKING

from dstc.blocks.base import export_lazily

if TYPE_CHECKING:
    from ._bindings import load_bindings as load_bindings
    from ._device import SoapyDevice as SoapyDevice
    from ._radio import SoapyRadio as SoapyRadio
    from ._setup import (
        DIRECTION_NAMES as DIRECTION_NAMES,
        RX as RX,
        TX as TX,
        SoapySetup as SoapySetup,
        Span as Span,
    )
    from ._stream import ChunkReader as ChunkReader, Stream as Stream, Timebase as Timebase
else:
    __getattr__, __dir__, __all__ = export_lazily(__name__)

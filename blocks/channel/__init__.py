"""Channel and front-end models for the emulated air."""

from typing import TYPE_CHECKING

from dstc.blocks.base import export_lazily

if TYPE_CHECKING:
    from ._flat import FlatChannel as FlatChannel
    from ._front_end import all_finite as all_finite
    from ._measured import MeasuredChannels as MeasuredChannels
    from ._medium import Medium as Medium
    from ._models import (
        AirModel as AirModel,
        Antenna as Antenna,
        Fading as Fading,
        FrontEnd as FrontEnd,
        Interferer as Interferer,
        NodePath as NodePath,
    )
    from ._noise import random_key as random_key, random_stream as random_stream
    from ._open_medium import Heard as Heard, OpenMedium as OpenMedium, SentBurst as SentBurst
    from ._own_channel import ChannelClass as ChannelClass
    from ._standards import parse_multipath as parse_multipath
else:
    __getattr__, __dir__, __all__ = export_lazily(__name__)

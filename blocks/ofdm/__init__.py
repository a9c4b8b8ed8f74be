"""The OFDM modem, synchronisation and channel estimation."""

from typing import TYPE_CHECKING

from dstc.blocks.base import export_lazily

if TYPE_CHECKING:
    from ._band import find_centre as find_centre, find_ratio as find_ratio
    from ._cycle import (
        MOST_PAIRS as MOST_PAIRS,
        PAYLOAD_PAIRS as PAYLOAD_PAIRS,
        PROBE_MARGIN as PROBE_MARGIN,
        Cycle as Cycle,
        plan_cycle as plan_cycle,
        usual_pairs as usual_pairs,
    )
    from ._estimation import (
        ChannelEstimate as ChannelEstimate,
        Reception as Reception,
        estimate as estimate,
        estimate_with_scale as estimate_with_scale,
    )
    from ._images import ReceiverImage as ReceiverImage
    from ._known_grid import known_grid as known_grid, without_known_image as without_known_image
    from ._layout import layout_of as layout_of
    from ._modem import (
        ALIGNED as ALIGNED,
        Offsets as Offsets,
        burst_window as burst_window,
        demodulate as demodulate,
        duty as duty,
        modulate as modulate,
    )
    from ._numerology import (
        CARRIER_AMPLITUDE as CARRIER_AMPLITUDE,
        DOWNLINK_TRAINING as DOWNLINK_TRAINING,
        FFT_SIZES as FFT_SIZES,
        LEAST_PREFIX as LEAST_PREFIX,
        OCCUPIED_BAND as OCCUPIED_BAND,
        PAD as PAD,
        SHORT as SHORT,
        UPLINK_TRAINING as UPLINK_TRAINING,
        Numerology as Numerology,
        checked_numerology as checked_numerology,
    )
    from ._resampler import (
        REACH as REACH,
        Gains as Gains,
        block_size as block_size,
        change_rate as change_rate,
        interpolators as interpolators,
        margin_for as margin_for,
        resample as resample,
    )
    from ._synchronisation import (
        SEARCHED_BAND as SEARCHED_BAND,
        Training as Training,
        find_downlink as find_downlink,
        find_numerology as find_numerology,
        find_probe as find_probe,
        find_trainings as find_trainings,
        probe_grid as probe_grid,
    )
    from ._timing import (
        LONGEST_PIPELINE as LONGEST_PIPELINE,
        Ranging as Ranging,
        RelayClock as RelayClock,
    )
else:
    __getattr__, __dir__, __all__ = export_lazily(__name__)

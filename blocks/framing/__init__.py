"""The frame format, headers, burst transmitters and receivers, and interference cancellation."""

from typing import TYPE_CHECKING

from dstc.blocks.base import export_lazily

if TYPE_CHECKING:
    from ._arrival import NOTHING as NOTHING, Arrival as Arrival, Decision as Decision
    from ._bench import (
        Bench as Bench,
        rehearse_node as rehearse_node,
        rehearse_relay as rehearse_relay,
    )
    from ._downlink import (
        Downlink as Downlink,
        DownlinkReceiver as DownlinkReceiver,
        DownlinkTransmitter as DownlinkTransmitter,
    )
    from ._downlink_fields import (
        MOST_POWER_STEPS as MOST_POWER_STEPS,
        POWER_STEP_DB as POWER_STEP_DB,
        DownlinkHeader as DownlinkHeader,
        Grant as Grant,
        Plan as Plan,
    )
    from ._format import FrameFormat as FrameFormat
    from ._forwarding import combiner as combiner
    from ._given_gains import Scaling as Scaling, scaling_of as scaling_of
    from ._mode import (
        RATES as RATES,
        SCHEMES as SCHEMES,
        SLOWEST as SLOWEST,
        Mode as Mode,
        Rate as Rate,
        split_cycle as split_cycle,
    )
    from ._packet_decoder import PacketDecoder as PacketDecoder
    from ._sent_bits import sent_bits as sent_bits
    from ._steps import ChannelEstimator as ChannelEstimator, Demodulator as Demodulator
    from ._uplink import (
        SILENCE as SILENCE,
        Uplink as Uplink,
        UplinkHeaderReader as UplinkHeaderReader,
        UplinkReceiver as UplinkReceiver,
        UplinkTransmitter as UplinkTransmitter,
    )
    from ._uplink_header import Report as Report
    from ._user_estimator import Watched as Watched
else:
    __getattr__, __dir__, __all__ = export_lazily(__name__)

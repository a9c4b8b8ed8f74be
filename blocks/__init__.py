"""Signal-processing blocks of the two-way relay link: arrays in, arrays out.

The names that this package exports are public. Its subpackages are private, and may change in any
release.
"""

from typing import TYPE_CHECKING

from dstc.blocks.base import export_lazily

if TYPE_CHECKING:
    from .channel import (
        AirModel as AirModel,
        Antenna as Antenna,
        Fading as Fading,
        FlatChannel as FlatChannel,
        FrontEnd as FrontEnd,
        Interferer as Interferer,
        MeasuredChannels as MeasuredChannels,
        Medium as Medium,
        NodePath as NodePath,
    )
    from .design import (
        CodeAnalysis as CodeAnalysis,
        CollocatedDesign as CollocatedDesign,
        analyze_code as analyze_code,
    )
    from .fec import LdpcCode as LdpcCode, crc_passes as crc_passes, seal as seal
    from .framing import (
        Arrival as Arrival,
        ChannelEstimator as ChannelEstimator,
        Demodulator as Demodulator,
        DownlinkReceiver as DownlinkReceiver,
        DownlinkTransmitter as DownlinkTransmitter,
        FrameFormat as FrameFormat,
        PacketDecoder as PacketDecoder,
        Rate as Rate,
        UplinkHeaderReader as UplinkHeaderReader,
        UplinkReceiver as UplinkReceiver,
        UplinkTransmitter as UplinkTransmitter,
    )
    from .link import Choice as Choice, RatePolicy as RatePolicy
    from .mapping import (
        Constellation as Constellation,
        Demapper as Demapper,
        Mapper as Mapper,
        xor_remap as xor_remap,
    )
    from .radio import (
        AirRadio as AirRadio,
        Capture as Capture,
        EndOfStream as EndOfStream,
        LocalAir as LocalAir,
        Radio as Radio,
        RadioCounters as RadioCounters,
    )
    from .radio.recording import PlaybackRadio as PlaybackRadio, Recording as Recording
    from .radio.soapy import SoapyRadio as SoapyRadio, SoapySetup as SoapySetup
    from .spacetime import (
        MaxLogDetector as MaxLogDetector,
        ReferenceDecoder as ReferenceDecoder,
        RelayDecoder as RelayDecoder,
        SoftDetector as SoftDetector,
        SpaceTimeCode as SpaceTimeCode,
        TunedDetector as TunedDetector,
    )
else:
    __getattr__, __dir__, __all__ = export_lazily(__name__)

"""Opening the radio that the settings name."""

import threading

from dstc.blocks._types import StationName
from dstc.blocks.radio._air import AirRadio
from dstc.flowgraphs.config._settings import Settings


def open_air_radio(settings: Settings, station: StationName, stop: threading.Event) -> AirRadio:
    link = settings.link
    return AirRadio(settings.air.address, station, link.sample_rate, link.frequency, stop=stop)

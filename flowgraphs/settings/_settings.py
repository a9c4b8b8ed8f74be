"""Every key of a profile, with its default and limits. The defaults are the profile `ideal`.

Profiles are stored, so keys may be added and limits widened, but none removed or narrowed.
"""

import math
from typing import Annotated, Any, Self

from pydantic import (
    BeforeValidator,
    Field,
    SerializerFunctionWrapHandler,
    model_serializer,
    model_validator,
)

from dstc.blocks.base import NODES
from dstc.blocks.channel import AirModel
from dstc.blocks.transport import Security
from dstc.flowgraphs.settings._air_settings import AirSettings
from dstc.flowgraphs.settings._fields import Conflict, Section
from dstc.flowgraphs.settings._link_settings import LinkSettings
from dstc.flowgraphs.settings._quantities import parse_version
from dstc.flowgraphs.settings._radio_settings import RadioSettings
from dstc.flowgraphs.settings._socket_settings import MonitorSettings, SecuritySettings, TapSettings
from dstc.flowgraphs.settings._traffic_settings import TrafficSettings

VERSION = 1


class Settings(Section):
    """A whole profile."""

    version: Annotated[int, BeforeValidator(lambda value: parse_version(value, VERSION))] = VERSION
    link: LinkSettings = LinkSettings()
    air: AirSettings = AirSettings()
    traffic: TrafficSettings = TrafficSettings()
    radio: RadioSettings = RadioSettings()
    tap: TapSettings = TapSettings()
    monitor: MonitorSettings = MonitorSettings()
    security_section: SecuritySettings = Field(default=SecuritySettings(), alias="security")

    @property
    def lacks_frequency(self) -> bool:
        """Whether the radios are real and `link.frequency` is only the emulated air's default.

        No shipped profile sets the key, so a value that was set is the user's own.
        """
        return self.radio.backend != "air" and "frequency" not in self.link.model_fields_set

    @model_serializer(mode="wrap")
    def _as_a_profile(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """Saving and loading must not turn the default into a choice."""
        tables: dict[str, Any] = dump(self)
        if self.lacks_frequency:
            tables.get("link", {}).pop("frequency", None)
        if "security_section" in tables:  # the field's name leaves `security` to the method
            tables["security"] = tables.pop("security_section")
        return tables

    def security(self) -> Security:
        """What `bind_socket` and `connect_socket` take."""
        return Security(**dict(self.security_section))

    def air_model(self) -> AirModel:
        return self.air.model(self.link)

    @model_validator(mode="after")
    def _guards_cover_the_paths(self) -> Self:
        farthest = max(NODES, key=lambda name: self.air.node(name).delay_us)
        delay_us = self.air.node(farthest).delay_us
        if delay_us > self.link.max_delay_us:
            raise Conflict(
                f"node {farthest}'s delay of {delay_us:g} us is beyond the "
                f"{self.link.max_delay_us:g} us that the guards allow; "
                f"set link.max_delay_us to at least {math.ceil(delay_us)}",
                f"air.{farthest}.delay_us",
                "link.max_delay_us",
            )
        return self

"""The SigMF fields that a replay needs, with those of the ``dstc`` extension.

Recordings are stored, so every version of the extension must stay readable.
"""

import json
from typing import Any

from pydantic import BaseModel, Field, NonNegativeInt, ValidationError

from dstc.blocks.base import InputError, NodeName, StationName

FORMAT_VERSION = 1
EXTENSION = {"name": "dstc", "version": f"{FORMAT_VERSION}.0.0", "optional": True}


class _Fields(BaseModel, frozen=True, populate_by_name=True, allow_inf_nan=False):
    """Other tools' fields are ignored."""

    def to_sigmf(self) -> dict[str, Any]:
        return self.model_dump(by_alias=True, exclude_none=True, exclude_unset=True)


class Global(_Fields, frozen=True):
    datatype: str = Field(alias="core:datatype")
    sample_rate: float | None = Field(None, alias="core:sample_rate", gt=0)
    channels: int = Field(1, alias="core:num_channels")
    offset: NonNegativeInt = Field(0, alias="core:offset")
    dataset: str | None = Field(None, alias="core:dataset")
    trailing_bytes: NonNegativeInt = Field(0, alias="core:trailing_bytes")
    sha512: str | None = Field(None, alias="core:sha512")
    version: int | None = Field(None, alias="dstc:version")
    station: StationName | None = Field(None, alias="dstc:station")
    link: dict[str, Any] | None = Field(None, alias="dstc:link")
    samples: NonNegativeInt | None = Field(None, alias="dstc:samples")


class CaptureSegment(_Fields, frozen=True):
    """A SigMF capture: a stretch with no samples missing."""

    start: NonNegativeInt = Field(0, alias="core:sample_start")
    frequency: float | None = Field(None, alias="core:frequency")
    header_bytes: NonNegativeInt = Field(0, alias="core:header_bytes")
    global_index: int | None = Field(None, alias="core:global_index")
    time: int | None = Field(None, alias="dstc:time")  # the radio's clock, which may go back


class Annotation(_Fields, frozen=True):
    start: NonNegativeInt = Field(alias="core:sample_start")
    length: NonNegativeInt = Field(0, alias="core:sample_count")
    label: str | None = Field(None, alias="core:label")
    cycle: int | None = Field(None, alias="dstc:cycle")
    nodes: list[NodeName] | None = Field(None, alias="dstc:nodes")
    packet_sha256: str | None = Field(None, alias="dstc:packet_sha256")


class Metadata(_Fields, frozen=True):
    about: Global = Field(alias="global")
    captures: list[CaptureSegment] = []
    annotations: list[Annotation] = []


def parse_metadata(text: bytes, name: object) -> Metadata:
    """The metadata in `text`, which may be in any Unicode encoding."""
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name} is not SigMF metadata, or is truncated: {error}") from None
    about = document.get("global") if isinstance(document, dict) else None
    version = about.get("dstc:version") if isinstance(about, dict) else None
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(
            f"{name} is a version {version} recording and this release reads version "
            f"{FORMAT_VERSION}; upgrade dstc-relay"
        )
    try:
        return Metadata.model_validate(document)
    except ValidationError as error:
        problem = error.errors()[0]
        where = " > ".join(map(str, problem["loc"])) or "the document"
        raise InputError(f"{name} is not valid SigMF: {where}: {problem['msg']}") from None

"""Profiles, overrides and code files."""

from typing import TYPE_CHECKING

from dstc.blocks.base import export_lazily

if TYPE_CHECKING:
    from ._air_settings import parse_fading as parse_fading
    from ._code_file import CodeFile as CodeFile
    from ._codes import find_code as find_code, resolve_code as resolve_code
    from ._fields import Within as Within
    from ._files import shipped_profiles as shipped_profiles
    from ._link_settings import (
        MIN_SAMPLE_RATE as MIN_SAMPLE_RATE,
        LinkSettings as LinkSettings,
        is_singular as is_singular,
        warn_if_singular as warn_if_singular,
    )
    from ._load import (
        as_typed as as_typed,
        known_key as known_key,
        limits_of as limits_of,
        load_settings as load_settings,
        to_overrides as to_overrides,
        to_tables as to_tables,
        to_toml as to_toml,
        value_of as value_of,
    )
    from ._names import (
        SCHEMES as SCHEMES,
        Fec as Fec,
        Modulation as Modulation,
        blaming as blaming,
        parse_modulation as parse_modulation,
        parse_scheme as parse_scheme,
        parse_shared_modulation as parse_shared_modulation,
        plain as plain,
        quoted as quoted,
    )
    from ._parts import (
        PARTS as PARTS,
        Chosen as Chosen,
        Parts as Parts,
        parse_parts as parse_parts,
        parts_of as parts_of,
    )
    from ._provenance import (
        Provenance as Provenance,
        part_text as part_text,
        parts_text as parts_text,
        provenance as provenance,
        provenance_text as provenance_text,
    )
    from ._quantities import (
        DECIBELS as DECIBELS,
        HERTZ as HERTZ,
        SAMPLES_PER_SECOND as SAMPLES_PER_SECOND,
        Unit as Unit,
        parse_count as parse_count,
        parse_quantity as parse_quantity,
    )
    from ._release import release as release
    from ._settings import Settings as Settings
    from ._traffic_settings import (
        DRAINING_PIPELINES as DRAINING_PIPELINES,
        SETTLING_CYCLES as SETTLING_CYCLES,
    )
else:
    __getattr__, __dir__, __all__ = export_lazily(__name__)

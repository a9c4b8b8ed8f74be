"""Putting what a station knows into the form of a message."""

from pathlib import PurePath
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from dstc.blocks.spacetime import ALONE, CODE_NAMES, SpaceTimeCode
from dstc.flowgraphs.app.monitor._messages import VERSION
from dstc.flowgraphs.settings import LinkSettings, is_singular

Document: TypeAlias = dict[str, Any]  # of JSON values


def message(status: Document, **parts: object) -> Document:
    return {"version": VERSION, "status": status, **parts}


def describe_link(link: LinkSettings) -> Document:
    settings = link.model_dump(include={"fec", "sample_rate", "frequency"})
    code = describe_code(link, link.space_time_code())
    return settings | code | {"scheme": _name(link.scheme), "cycle_seconds": link.cycle.seconds}


def describe_code(link: LinkSettings, code: SpaceTimeCode) -> Document:
    """Any of the codes that `link` uses. Only its own can be a file."""
    return {
        "scheme": _name(code.name),
        "modulation": code.constellation.name,
        "generators": pairs([code.generator_a, code.generator_b], decimals=15),
        "tdma": code.name in ALONE,
        "singular": code.name == "xor" if code.name in CODE_NAMES else is_singular(link),
    }


def _name(scheme: str) -> str:
    return PurePath(scheme).name.encode(errors="replace").decode()


def pairs(values: ArrayLike, decimals: int) -> Any:
    """Complex `values` of any shape as nested lists that end in [re, im]."""
    exact = np.asarray(values, np.complex128)
    return np.stack([exact.real, exact.imag], axis=-1).round(decimals).tolist()

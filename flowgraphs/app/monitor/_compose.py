"""Putting what a station knows into the form of a message."""

from pathlib import PurePath
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from dstc.flowgraphs.app.monitor._messages import VERSION
from dstc.flowgraphs.settings import LinkSettings, is_singular

Document: TypeAlias = dict[str, Any]  # of JSON values


def message(status: Document, **parts: object) -> Document:
    return {"version": VERSION, "status": status, **parts}


def describe_link(link: LinkSettings) -> Document:
    code = link.space_time_code()
    return link.model_dump(include={"modulation", "fec", "sample_rate", "frequency"}) | {
        "scheme": PurePath(link.scheme).name.encode(errors="replace").decode(),
        "cycle_seconds": link.cycle.seconds,
        "generators": pairs([code.generator_a, code.generator_b], decimals=15),
        "tdma": link.cycle.tdma,
        "singular": is_singular(link),
    }


def pairs(values: ArrayLike, decimals: int) -> Any:
    """Complex `values` of any shape as nested lists that end in [re, im]."""
    exact = np.asarray(values, np.complex128)
    return np.stack([exact.real, exact.imag], axis=-1).round(decimals).tolist()

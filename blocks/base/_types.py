"""Array and name types that the blocks share."""

from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

from dstc.blocks.base._errors import InputError

Samples: TypeAlias = NDArray[np.complex64]
Bits: TypeAlias = NDArray[np.uint8]  # one bit to an element
Labels: TypeAlias = NDArray[np.uint8]  # one constellation label to an element
Llrs: TypeAlias = NDArray[np.float32]  # log P(0) / P(1): positive means 0

NodeName: TypeAlias = Literal["a", "b"]
StationName: TypeAlias = Literal["a", "b", "relay"]

NODES: tuple[NodeName, NodeName] = ("a", "b")
STATIONS: tuple[StationName, ...] = ("relay", "a", "b")


def other_node(node: NodeName) -> NodeName:
    """The node at the far end of the link."""
    return "b" if node == "a" else "a"


def checked_node(node: NodeName) -> NodeName:
    """`node`, if it names one."""
    if node not in NODES:
        raise InputError(f"unknown node {node!r}: use 'a' or 'b'")
    return node

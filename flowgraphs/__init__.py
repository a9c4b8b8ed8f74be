"""Blocks wired into a node, a relay, and a simulation of all three stations.

The names that this package exports are public. Its subpackages are private, and may change in any
release.
"""

from typing import TYPE_CHECKING

from dstc.blocks.base import export_lazily

if TYPE_CHECKING:
    from .node import Node as Node
    from .relay import Relay as Relay
    from .settings import load_settings as load_settings
    from .simulation import Simulation as Simulation
else:
    __getattr__, __dir__, __all__ = export_lazily(__name__)

"""Data ports: the sources and sinks that a node connects to the link."""

from typing import TYPE_CHECKING

from dstc.blocks.base import export_lazily

if TYPE_CHECKING:
    from ._channels import TEST_TRAFFIC as TEST_TRAFFIC
    from ._file_records import printable_path as printable_path
    from ._files import FilePort as FilePort
    from ._port_set import PortOptions as PortOptions, PortSet as PortSet
    from ._supervisor import PATIENCE_S as PATIENCE_S, STOP_S as STOP_S, Supervisor as Supervisor
else:
    __getattr__, __dir__, __all__ = export_lazily(__name__)

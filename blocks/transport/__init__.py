"""ZeroMQ sockets, and their keys."""

from typing import TYPE_CHECKING

from dstc.blocks.base import export_lazily

if TYPE_CHECKING:
    from ._gate import RareWarning as RareWarning
    from ._keys import write_key_pairs as write_key_pairs
    from ._peers import Connections as Connections
    from ._security import LOCAL_ONLY as LOCAL_ONLY, Security as Security
    from ._sockets import (
        Socket as Socket,
        SocketLimits as SocketLimits,
        bind_socket as bind_socket,
        bound_address as bound_address,
        close_socket as close_socket,
        connect_socket as connect_socket,
    )
else:
    __getattr__, __dir__, __all__ = export_lazily(__name__)

"""Which addresses a socket may use, and with which keys. Nothing here opens a socket."""

import ipaddress
import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple, Self, TypeVar

from dstc.blocks.base import InputError
from dstc.blocks.transport._keys import KeyPair, read_key_pair, read_public_key, read_public_keys

_log = logging.getLogger(__name__)

_Keys = TypeVar("_Keys")


class ServerKeys(NamedTuple):
    own: KeyPair
    clients: frozenset[bytes]


class ClientKeys(NamedTuple):
    own: KeyPair
    server: bytes


@dataclass(frozen=True)
class Security:
    """The `[security]` section. Files are read only for a socket that needs them.

    Once any key is set, keys apply to every tcp address that is not local, whatever `insecure`
    says, and with `keys_on_loopback` to local ones too.
    """

    secret_key: str | None = None
    server_key: str | None = None
    allowed_clients: str | None = None
    insecure: bool = False
    keys_on_loopback: bool = False

    def for_the_air(self) -> Self:
        """The air's two ends must agree on keys, though one may say 0.0.0.0 and one 127.0.0.1."""
        return replace(self, keys_on_loopback=True)

    def for_listening(self, address: str) -> ServerKeys | None:
        """The keys with which to listen at `address`, or None if it needs none."""
        action = f"listen at {address}"
        if not self._uses_keys(address, action, "allowed_clients"):
            return None
        return ServerKeys(
            self._read("secret_key", read_key_pair, action),
            self._read("allowed_clients", read_public_keys, action),
        )

    def for_connecting(self, address: str) -> ClientKeys | None:
        """The keys with which to connect to `address`, or None if it needs none."""
        action = f"connect to {address}"
        if not self._uses_keys(address, action, "server_key"):
            return None
        return ClientKeys(
            self._read("secret_key", read_key_pair, action),
            self._read("server_key", read_public_key, action),
        )

    def _uses_keys(self, address: str, action: str, peer_setting: str) -> bool:
        if address.startswith("ipc://"):
            return False
        has_keys = any((self.secret_key, self.server_key, self.allowed_clients))
        if is_loopback(address):
            return has_keys and self.keys_on_loopback
        if has_keys:
            return True
        if not self.insecure:
            raise InputError(
                f"will not {action} without keys, since it may reach beyond this machine; "
                f"run dstc keygen and set security.secret_key and security.{peer_setting}, "
                "or use 127.0.0.1, or on a network that you trust set security.insecure = true"
            )
        _log.warning(
            "security.insecure is set: going to %s with no encryption or authentication", action
        )
        return False

    def _read(self, setting: str, read: Callable[[Path], _Keys], action: str) -> _Keys:
        path = getattr(self, setting)
        if path is None:
            raise InputError(
                f"cannot {action}: [security] has keys, but not security.{setting}; "
                "set it as dstc keygen describes"
            )
        try:
            return read(Path(path))
        except InputError as error:
            raise InputError(f"security.{setting}: {error}") from None


LOCAL_ONLY = Security()


def is_loopback(address: str) -> bool:
    """Whether a tcp `address` names this machine by localhost or a literal. No name is resolved."""
    host = address.removeprefix("tcp://").rpartition(":")[0]
    try:
        return host == "localhost" or ipaddress.ip_address(_unbracketed(host)).is_loopback
    except ValueError:
        return False


def _unbracketed(host: str) -> str:
    """A scope after % could hold anything, so it is made to fail as an address."""
    return host.removeprefix("[").removesuffix("]").replace("%", " ")

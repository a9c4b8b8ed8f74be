"""The allow-list of a listening socket, and warnings that a peer can cause at will."""

import logging
import math
from time import monotonic

import zmq
from zmq.auth.thread import ThreadAuthenticator

_log = logging.getLogger(__name__)


class Gate:
    """Admits to the CURVE socket of `context` only the `clients`, until it is closed."""

    def __init__(
        self, context: "zmq.Context[zmq.Socket[bytes]]", clients: frozenset[bytes], address: str
    ) -> None:
        self._clients = clients
        self._address = address
        self._refused = 0
        self._warn = RareWarning(_log)
        self._authenticator = ThreadAuthenticator(context)
        self._authenticator.configure_curve_callback(credentials_provider=self)
        self._authenticator.start()

    def callback(self, _domain: str, key: bytes) -> bool:
        """Whether `key` is listed. The authenticator calls this, in its own thread."""
        if key in self._clients:
            return True
        self._refused += 1
        self._warn(
            "refused a client at %s (%d so far): its key %s is not in security.allowed_clients",
            self._address,
            self._refused,
            key.decode(),
        )
        return False

    def close(self) -> None:
        self._authenticator.stop()


_QUIET_S = 10.0


class RareWarning:
    """Called like `log.warning`, but logs at most once in ten seconds."""

    def __init__(self, log: logging.Logger) -> None:
        self._log = log
        self._due = -math.inf

    def __call__(self, message: str, *values: object) -> None:
        if (now := monotonic()) >= self._due:
            self._due = now + _QUIET_S
            self._log.warning(message, *values)

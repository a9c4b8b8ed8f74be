"""Warnings that a peer can cause at will, and that must not fill the log."""

import logging
import math
from time import monotonic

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

"""Failures that a command reports as a message, with no traceback."""


class InputError(ValueError):
    """Bad usage or input: exit status 2. The message names the cause and the remedy."""


class RunError(RuntimeError):
    """A run that failed: exit status 1. The message names the cause and the remedy."""

"""What the blocks that run a user's part have in common."""

from collections.abc import Callable
from functools import partial
from typing import Any

from dstc.blocks.base._errors import InputError, RunError


class PartError(RunError, ValueError):
    """A user's part returned something that the link cannot use."""


def part_name(maker: object) -> str:
    """What messages call a class, or a function that makes its instances."""
    made = maker.func if isinstance(maker, partial) else maker
    return str(getattr(made, "__name__", type(made).__name__))


def made_part(part: str, maker: Callable[..., Any], method: str, *arguments: object) -> Any:
    """`maker(*arguments)`, which must have `method`."""
    if not callable(getattr(instance := maker(*arguments), method, None)):
        raise InputError(f"the {part} {part_name(maker)} has no method {method}; give it one")
    return instance

"""Turns any bytes into file names that stay inside one folder."""

import os
from collections.abc import Iterator
from itertools import count

PARTIAL_PREFIX = ".dstc-partial-"
_MAX_NAME_BYTES = 255
_MAX_EXTENSION_BYTES = 32


def fit_name(name: bytes, mark: bytes = b"") -> bytes:
    """`name` with `mark` before its extension, and its stem cut to keep within 255 bytes."""
    stem, extension = os.path.splitext(name)
    if len(extension) > _MAX_EXTENSION_BYTES:
        stem, extension = name, b""
    room = _MAX_NAME_BYTES - len(mark) - len(extension)
    if len(stem) > room:
        # A UTF-8 character has up to three continuation bytes: cut before it, not through it.
        starts = (cut for cut in range(room, room - 4, -1) if stem[cut] & 0xC0 != 0x80)
        stem = stem[: next(starts, room)]
    return stem + mark + extension


def candidate_names(received: bytes) -> Iterator[str]:
    """Safe names to try in turn: "name.ext", "name (1).ext", "name (2).ext" and so on."""
    name = received.replace(b"/", b"_").replace(b"\0", b"_")
    if name in (b"", b".", b"..") or name.lower().startswith(PARTIAL_PREFIX.encode()):
        name = b"_" + name
    for number in count():
        yield os.fsdecode(fit_name(name, b" (%d)" % number if number else b""))

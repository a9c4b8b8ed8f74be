"""How a child reports to its parent: in lines of JSON on standard output."""

import json
import sys
import threading
from functools import cache
from typing import BinaryIO

from dstc.flowgraphs.app.shell import Program, Status, run

_BUFFER_BYTES = 48_000  # many cycles' reports to each wake-up of the parent, and fits in a pipe


@cache
def _pipe() -> BinaryIO:
    return open(sys.stdout.fileno(), "wb", _BUFFER_BYTES, closefd=False)


def tell(kind: str, content: object, *, flush: bool = True) -> None:
    _pipe().write(json.dumps({kind: content}, default=str).encode() + b"\n")
    if flush:
        _pipe().flush()


def run_and_tell(program: Program, stop: threading.Event, *, watched: bool) -> Status:
    def publish(status: Status) -> None:
        if watched:  # as text, which the board checks as it does any station's
            tell("monitor", json.dumps(program.message(status), default=str), flush=False)
        tell("status", status)

    return run(program, stop, publish)

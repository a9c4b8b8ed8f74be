"""What the benchmarks print."""

import os
import platform
import re
from collections.abc import Iterable, Sequence
from pathlib import Path


def machine() -> str:
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.+)", info.read_text()) if info.exists() else None
    model = named[1] if named else platform.machine()
    return f"{model}, {os.cpu_count()} cores, Python {platform.python_version()}"


def print_table(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print Markdown, each row as soon as it is known."""
    print()
    _print_row(headings)
    _print_row(["---"] * len(headings))
    for row in rows:
        _print_row(row)


def require(condition: object, failure: str) -> None:
    """Stop, because a figure for wrong output would mean nothing."""
    if not condition:
        raise SystemExit(f"benchmark failed: {failure}")


def _print_row(cells: Sequence[object]) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)

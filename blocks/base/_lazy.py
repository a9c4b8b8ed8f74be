"""Package interfaces that import on first use, so that a command loads only what it runs."""

import ast
import sys
from collections.abc import Callable
from importlib import import_module
from pathlib import Path


def export_lazily(
    package: str,
) -> tuple[Callable[[str], object], Callable[[], list[str]], list[str]]:
    """`__getattr__`, `__dir__` and `__all__` for what `package` imports if TYPE_CHECKING."""
    module = sys.modules[package]
    statements = ast.parse(Path(str(module.__file__)).read_bytes()).body
    origins = {
        alias.name: "." * line.level + str(line.module)
        for block in statements
        if isinstance(block, ast.If)
        for line in block.body
        if isinstance(line, ast.ImportFrom)
        for alias in line.names
    }

    def find(name: str) -> object:
        if name not in origins:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        value = getattr(import_module(origins[name], package), name)
        setattr(module, name, value)
        return value

    return find, lambda: sorted(origins), sorted(origins)

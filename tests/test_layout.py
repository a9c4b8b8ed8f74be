"""Packages meet only at their interfaces. import-linter holds their order."""

import ast
import configparser
from graphlib import TopologicalSorter
from importlib import import_module
from importlib.util import resolve_name
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
SOURCES = sorted(
    path for top in ("blocks", "flowgraphs", "hw_configs") for path in (ROOT / top).rglob("*.py")
)


def package_of(path):
    return ".".join(("dstc", *path.parent.relative_to(ROOT).parts))


def imports(path):
    """The dotted name of everything that the file imports."""
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package_of(path))
            yield from (f"{module}.{alias.name}" for alias in node.names)


PACKAGES = sorted({package_of(path) for path in SOURCES})


def test_no_package_imports_the_private_modules_of_another():
    trespasses = [
        f"{path.relative_to(ROOT)}: {name}"
        for path in SOURCES
        for name in imports(path)
        if name.startswith("dstc.") and "._" in name and name.split("._")[0] != package_of(path)
    ]
    assert trespasses == []


def test_no_modules_import_each_other_in_a_circle():
    """Imports inside functions and for type checking count too."""
    modules = {f"{package_of(path)}.{path.stem}": path for path in SOURCES}
    needs = {
        module: {each for name in imports(path) for each in (name, name.rpartition(".")[0])}
        for module, path in modules.items()
    }
    assert "dstc.blocks.channel._path" in needs["dstc.blocks.channel._medium"]
    TopologicalSorter(needs).prepare()  # its CycleError lists the circle


def test_blocks_need_no_pydantic():
    blocks = [path for path in SOURCES if path.is_relative_to(ROOT / "blocks")]
    assert blocks
    assert [path for path in blocks if any(n.startswith("pydantic") for n in imports(path))] == []


@pytest.mark.parametrize("name", PACKAGES)
def test_every_name_of_an_interface_resolves(name):
    package = import_module(name)
    assert [entry for entry in getattr(package, "__all__", ()) if not hasattr(package, entry)] == []


def test_the_distribution_lists_every_package():
    setup = configparser.ConfigParser()
    setup.read(ROOT / "setup.cfg")
    assert sorted(setup["options"]["packages"].split()) == PACKAGES

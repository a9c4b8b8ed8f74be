"""Finding SoapySDR's Python bindings, which come from the system and not from PyPI."""

import importlib
import importlib.util
import re
import sys
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path
from types import ModuleType

from dstc.blocks.base import RunError

_SYSTEM_FOLDER = Path("/usr/lib/python3/dist-packages")
_REINSTALL = (
    "Reinstall them; on Debian or Ubuntu: sudo apt-get install --reinstall python3-soapysdr"
)


def load_bindings() -> ModuleType:
    """The `SoapySDR` module, or a `RunError` that says how to get it."""
    try:
        return _import_or_borrow()
    except (ImportError, OSError) as error:
        raise RunError(f"SoapySDR's Python bindings do not load: {error}. {_REINSTALL}") from None


def _import_or_borrow() -> ModuleType:
    try:
        return importlib.import_module("SoapySDR")
    except ModuleNotFoundError as error:
        if error.name != "SoapySDR":
            raise
    # Only these two files: the whole folder on the path would bring in a second NumPy.
    _load_file("_SoapySDR", _system_extension())
    return _load_file("SoapySDR", _SYSTEM_FOLDER / "SoapySDR.py")


def _system_extension() -> Path:
    ours = _SYSTEM_FOLDER / f"_SoapySDR{EXTENSION_SUFFIXES[0]}"
    if ours.exists():
        return ours
    for path in sorted(_SYSTEM_FOLDER.glob("_SoapySDR.*.so")):
        if built_for := re.search(r"cpython-3(\d+)", path.name):
            version = f"3.{built_for[1]}"
            raise RunError(
                f"the system's SoapySDR bindings are for Python {version} ({path.name}), but this "
                f"is Python 3.{sys.version_info.minor}. Make the environment with "
                f"`/usr/bin/python{version} -m venv`, and install dstc-relay there."
            )
    raise RunError(
        "SoapySDR's Python bindings are not installed, and pip does not have them. On Debian or "
        "Ubuntu: sudo apt-get install python3-soapysdr, and your radio's module, such as "
        "soapysdr-module-uhd. Elsewhere, put the folder that holds SoapySDR.py on PYTHONPATH."
    )


def _load_file(name: str, path: Path) -> ModuleType:
    spec = importlib.util.spec_from_file_location(name, path)
    if spec is None or spec.loader is None:
        raise ImportError(f"{path} is not a module")
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    try:
        spec.loader.exec_module(module)
    except BaseException:
        del sys.modules[name]
        raise
    return module

"""Building the virtual SoapySDR module of tests/virtual_sdr/, and loading it alone."""

import hashlib
import json
import os
import shutil
import subprocess
from functools import cache
from pathlib import Path

import pytest

_SOURCES = Path(__file__).parents[1] / "virtual_sdr"
_BUILDS = Path(__file__).parents[2] / "build" / "virtual_sdr"
_FLAGS = ("-std=c++17", "-O1", "-Wall", "-Wno-narrowing", "-shared", "-fPIC", "-fvisibility=hidden")
_LIBRARIES = ("-lSoapySDR", "-lzmq")
_HEADERS = {"libsoapysdr-dev": "SoapySDR/Version.h", "libzmq3-dev": "zmq.h"}


def module_path():
    """The module, built if its sources have changed. Skips the test if packages are missing."""
    if missing := _missing_packages():
        pytest.skip(f"needs the Debian packages {' '.join(missing)}")
    return _build()


def soapy_variables():
    """The environment variables under which SoapySDR finds this module and no other."""
    module = module_path()
    empty = _BUILDS / "empty"
    empty.mkdir(exist_ok=True)
    return {"SOAPY_SDR_ROOT": str(empty), "SOAPY_SDR_PLUGIN_PATH": str(module)}


def soapy_environment():
    return os.environ | soapy_variables()


def device(driver="virtual", **arguments):
    """SoapySDR device arguments; module.cpp lists them."""
    return ",".join(f"{key}={value}" for key, value in {"driver": driver, **arguments}.items())


class Journal:
    """What a virtual radio that was given `log=path` has seen so far."""

    def __init__(self, path):
        self.path = path

    def entries(self, event):
        lines = self.path.read_text().split("\n")[:-1] if self.path.exists() else []
        return [entry for entry in map(json.loads, lines) if entry["event"] == event]

    def names(self, event):
        return [entry["what"] for entry in self.entries(event)]

    def values(self, setting):
        return [entry["value"] for entry in self.entries("set") if entry["what"] == setting]


@cache
def _missing_packages():
    if not shutil.which("g++"):
        return ["g++"]
    missing = [package for package, header in _HEADERS.items() if not _has_header(header)]
    if not any(Path("/usr/lib/python3/dist-packages").glob("_SoapySDR*.so")):
        missing.append("python3-soapysdr")
    return missing


def _has_header(header):
    probe = ["g++", "-E", "-x", "c++", "-include", header, os.devnull]
    return not subprocess.run(probe, capture_output=True).returncode


@cache
def _build():
    sources = b"".join(path.read_bytes() for path in sorted(_SOURCES.glob("*.[ch]pp")))
    digest = hashlib.sha256(sources + repr(_FLAGS).encode()).hexdigest()[:16]
    module = _BUILDS / f"virtual-{digest}.so"
    if not module.exists():
        _BUILDS.mkdir(parents=True, exist_ok=True)
        unfinished = module.with_suffix(f".{os.getpid()}")  # another test run may be building too
        command = ["g++", *_FLAGS, _SOURCES / "module.cpp", "-o", unfinished, *_LIBRARIES]
        done = subprocess.run(command, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        unfinished.replace(module)
    return module

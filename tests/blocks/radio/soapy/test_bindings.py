import subprocess
import sys

import pytest

from dstc.blocks.base import RunError
from dstc.blocks.radio.soapy import _bindings, _setup


@pytest.fixture
def system_folder(monkeypatch, tmp_path):
    """An interpreter that cannot import the bindings, and an empty system folder."""
    monkeypatch.setitem(sys.modules, "SoapySDR", None)
    monkeypatch.delitem(sys.modules, "_SoapySDR", raising=False)
    monkeypatch.setattr(_bindings, "_SYSTEM_FOLDER", tmp_path)
    return tmp_path


def test_missing_bindings_name_the_package(system_folder):
    with pytest.raises(RunError, match="apt-get install python3-soapysdr"):
        _bindings.load_bindings()


def test_bindings_of_another_python_name_that_python(system_folder):
    (system_folder / "_SoapySDR.cpython-39-x86_64-linux-gnu.so").touch()
    with pytest.raises(RunError, match=r"python3\.9 -m venv"):
        _bindings.load_bindings()


def test_broken_bindings_are_explained(system_folder):
    (system_folder / f"_SoapySDR{_bindings.EXTENSION_SUFFIXES[0]}").write_text("not a library")
    with pytest.raises(RunError, match="--reinstall"):
        _bindings.load_bindings()
    assert "_SoapySDR" not in sys.modules


def test_the_system_bindings_load_without_their_folder_and_share_our_constants():
    if not (_bindings._SYSTEM_FOLDER / f"_SoapySDR{_bindings.EXTENSION_SUFFIXES[0]}").exists():
        pytest.skip("python3-soapysdr is not installed for this Python")
    names = "TX RX END_BURST HAS_TIME TIMEOUT STREAM_ERROR CORRUPTION OVERFLOW NOT_SUPPORTED"
    names = [*names.split(), "TIME_ERROR", "UNDERFLOW"]
    program = (
        "import sys; from dstc.blocks.radio.soapy._bindings import load_bindings\n"
        "path = list(sys.path); module = load_bindings()\n"
        "assert sys.path == path and load_bindings() is module\n"
        "print(*(getattr(module, 'SOAPY_SDR_' + name) for name in sys.argv[1:]))"
    )
    output = subprocess.check_output([sys.executable, "-c", program, *names], text=True)
    assert [int(word) for word in output.split()] == [getattr(_setup, name) for name in names]

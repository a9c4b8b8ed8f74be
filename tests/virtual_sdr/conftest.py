"""Airs for the virtual radios, and the real libSoapySDR with no other module in it."""

from contextlib import closing

import pytest

from dstc.blocks.radio.soapy import load_bindings
from support.virtual_bench import Bench
from support.virtual_sdr import module_path, soapy_variables


@pytest.fixture(scope="session")
def soapy():
    """The bindings. Loading a module by name keeps SoapySDR from loading any by itself."""
    with pytest.MonkeyPatch.context() as patch:
        for name, value in soapy_variables().items():
            patch.setenv(name, value)
        bindings, path = load_bindings(), str(module_path())
        assert bindings.loadModule(path) == ""
    errors = dict(bindings.getLoaderResult(path))
    assert errors == dict.fromkeys(["virtual", "uhd", "lime", "bladerf"], "")
    return bindings


@pytest.fixture
def bench(soapy, tmp_path_factory):
    with closing(Bench(tmp_path_factory.mktemp("bench"))) as bench:
        yield bench

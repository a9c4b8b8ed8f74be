"""Kernels with a Numba that is not the tested one: only its public interface is used."""

import subprocess
import sys

import numba
import pytest

from dstc.blocks.base import _jit

ANOTHER_SERIES = "numba.__version__ = '0.99.0'"
RUN = """
import numba, numba.core.caching, numba.core.runtime
{change}
from dstc.blocks.base import _jit, load_kernels
from outer import scaled

results = []
load_kernels("test", lambda: results.append(scaled(7)))
print(_jit.own_compiler is not None, *results, bool(_jit.DISPATCHERS[-1].stats.cache_hits))
"""
KERNEL = "from dstc.blocks.base import kernel\n{}\n@kernel\ndef {}(x):\n    return {}\n"


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    (tmp_path / "inner.py").write_text(KERNEL.format("", "times", "2 * x"))
    (tmp_path / "outer.py").write_text(KERNEL.format("from inner import *", "scaled", "times(x)"))

    def run(change):
        script = RUN.format(change=change)
        return subprocess.check_output([sys.executable, "-Bc", script], cwd=tmp_path, text=True)

    return run


def test_the_tested_series_has_all_the_internals():
    assert (_jit.own_compiler is not None) == numba.__version__.startswith(_jit._TESTED_SERIES)


def test_a_kernel_is_cached_until_one_that_it_calls_is_edited(run, tmp_path):
    assert (run(ANOTHER_SERIES), run(ANOTHER_SERIES)) == ("False 14 False\n", "False 14 True\n")
    (tmp_path / "inner.py").write_text(KERNEL.format("", "times", "10 * x"))
    assert run(ANOTHER_SERIES) == "False 70 False\n"


def test_missing_internals_are_noticed_in_the_tested_series(run):
    assert run("del numba.core.runtime.rtsys") == "False 14 False\n"
    script = "import numba.core.caching as it; del it.IndexDataCacheFile._load_index\n"
    script += "from dstc.blocks.base import _jit; assert _jit.own_compiler is None"
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.skipif(not hasattr(numba.config, "CACHE_LOCATOR_CLASSES"), reason="Numba is too old")
def test_nothing_is_cached_if_numba_would_put_it_where_edits_go_unnoticed(run):
    change = ANOTHER_SERIES + "\nnumba.config.CACHE_LOCATOR_CLASSES = 'InTreeCacheLocator'"
    assert [run(change), run(change)] == ["False 14 False\n"] * 2

import subprocess
import sys
import tempfile

import numba
import numpy as np
import pytest

from dstc.blocks.base import _jit, kernel
from dstc.blocks.base._jit import cache_folder

find = cache_folder.__wrapped__

RUN = """
import pickle, numba
{change}
from dstc.blocks.base import _jit
from outer import scaled

print(pickle.loads(pickle.dumps(scaled))(7), bool(list(_jit.DISPATCHERS)[-1].stats.cache_hits))
"""
KERNEL = "from dstc.blocks.base import kernel\n{}\n@kernel\ndef {}(x):\n    return {}\n"


@pytest.fixture
def sources(tmp_path, monkeypatch):
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    (tmp_path / "sources").mkdir()
    (tmp_path / "sources/helper.py").write_text("")
    return tmp_path / "sources"


def test_an_edit_to_any_file_starts_a_new_cache_and_removes_the_old(sources):
    old = find(sources)
    assert (find(sources), old.parent) == (old, sources / "__pycache__")
    (sources / "helper.py").write_text("edited")
    assert [old] != [find(sources)] == list(old.parent.iterdir())


def test_a_read_only_install_caches_at_home_or_else_in_a_private_folder(sources, tmp_path):
    (sources / "__pycache__").touch()  # a file in the way stops root too
    assert find(sources).parent == tmp_path / "home/dstc-relay"
    (tmp_path / "home").rename(tmp_path / "elsewhere")
    (tmp_path / "home").touch()
    private = find(sources).parent
    assert private.parent == tmp_path
    private.chmod(0o777)
    assert find(sources) is None


@pytest.fixture
def run(sources):
    (sources / "inner.py").write_text(KERNEL.format("", "times", "2 * x"))
    (sources / "outer.py").write_text(KERNEL.format("from inner import *", "scaled", "times(x)"))

    def run(change=""):
        script = RUN.format(change=change)
        return subprocess.check_output([sys.executable, "-Bc", script], cwd=sources, text=True)

    return run


def test_a_kernel_is_cached_until_one_that_it_calls_is_edited(run, sources):
    assert (run(), run()) == ("14 False\n", "14 True\n")
    (sources / "inner.py").write_text(KERNEL.format("", "times", "10 * x"))
    assert run() == "70 False\n"


@pytest.mark.skipif(not hasattr(numba.config, "CACHE_LOCATOR_CLASSES"), reason="Numba is too old")
def test_nothing_is_cached_if_numba_would_put_it_where_edits_go_unnoticed(run):
    change = "numba.config.CACHE_LOCATOR_CLASSES = 'InTreeCacheLocator'"
    assert [run(change), run(change)] == ["14 False\n"] * 2


@kernel
def long_callee(x):
    y = np.empty_like(x)
    for n in range(len(x)):
        y[n] = x[n] * x[n - 1] + x[n - 2]
    return y


def test_a_kernel_shares_no_code_whose_rounding_would_depend_on_the_order_of_loading(monkeypatch):
    monkeypatch.setattr(_jit, "cache_folder", lambda _: None)
    assert kernel(lambda x: long_callee(long_callee(x)))(np.ones(3)).tolist() == [6, 6, 6]
    [code] = list(_jit.DISPATCHERS)[-1].inspect_llvm().values()
    assert not [line for line in code.splitlines() if " call " in line and "long_callee" in line]

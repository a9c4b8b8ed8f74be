import os
import tempfile

import pytest

from dstc.blocks.base import _jit, kernel, load_kernels

if _jit.own_compiler is None:
    pytest.skip("with this Numba the cache is not checked for damage", allow_module_level=True)

from dstc.blocks.base import _sealed_cache


def triple(x):
    return 3 * x


def zero_the_middle(content):
    quarter = len(content) // 4
    return content[:quarter] + bytes(quarter) + content[2 * quarter :]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(_jit, "cache_folder", _jit.cache_folder.__wrapped__)
    _sealed_cache._warn_once.cache_clear()
    return tmp_path


def was_cached(x=14):
    fresh = kernel(triple)
    assert fresh(x) == 3 * x
    return bool(fresh.stats.cache_hits)


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize(
    "damage",
    [lambda _: b"", lambda it: it[:-40], lambda it: bytes(len(it)), zero_the_middle],
    ids=["emptied", "cut", "zeroed", "holed"],
)
def test_a_damaged_file_is_rebuilt(folder, caplog, suffix, damage):
    assert (was_cached(), was_cached()) == (False, True)
    [path] = folder.rglob(f"*.{suffix}")
    path.write_bytes(damage(path.read_bytes()))
    assert (was_cached(), was_cached()) == (False, True)
    assert "is damaged" in caplog.text or suffix == "nbi"  # a holed index may only look stale


def test_the_code_for_other_types_is_never_run(folder):
    was_cached(), was_cached(0.5)
    for_integers, for_floats = sorted(folder.rglob("*.nbc"))
    for_floats.write_bytes(for_integers.read_bytes())
    assert not was_cached(0.5)


def test_a_cache_or_lock_that_cannot_be_written_stops_nothing(folder, monkeypatch, caplog):
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    was_cached()
    [index] = folder.rglob("*.nbi")
    index.unlink()
    index.mkdir()
    (folder / f"dstc-relay-{os.getuid()}-test.lock").mkdir()
    load_kernels("test", was_cached)
    assert "cannot keep compiled kernels" in caplog.text

import os
import resource
import shutil
import tempfile

import pytest

from dstc.blocks.base import _jit, _seal, kernel, load_kernels


def triple(x):
    return 3 * x


def zero_the_middle(content):
    quarter = len(content) // 4
    return content[:quarter] + bytes(quarter) + content[2 * quarter :]


def flip_a_bit(content):
    flipped = bytearray(content)
    flipped[len(content) // 2] ^= 1
    return flipped


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(_jit, "cache_folder", _jit.cache_folder.__wrapped__)
    _seal._warn_once.cache_clear()
    return tmp_path


def was_cached(x=14):
    fresh = kernel(triple)
    assert fresh(x) == 3 * x
    return bool(list(_jit.DISPATCHERS)[-1].stats.cache_hits)


@pytest.mark.parametrize("name", ["*.nbi", "*.nbc", "seal"])
@pytest.mark.parametrize(
    "damage",
    [lambda _: b"", lambda it: it[:-40], lambda it: bytes(len(it)), zero_the_middle, flip_a_bit],
    ids=["emptied", "cut", "zeroed", "holed", "flipped"],
)
def test_a_damaged_file_is_rebuilt(folder, caplog, name, damage):
    assert (was_cached(), was_cached()) == (False, True)
    [path] = folder.rglob(name)
    path.write_bytes(damage(path.read_bytes()))
    assert (was_cached(), was_cached()) == (False, True)
    assert caplog.text.count("is damaged") == 1


def test_the_code_for_other_types_is_never_run(folder):
    was_cached(), was_cached(0.5)
    for_integers, for_floats = sorted(folder.rglob("*.nbc"))
    for_floats.write_bytes(for_integers.read_bytes())
    assert not was_cached(0.5)


def test_adding_code_for_other_types_does_not_seal_damage(folder):
    was_cached()
    running = kernel(triple)
    running(1)
    [path] = folder.rglob("*.nbc")
    path.write_bytes(flip_a_bit(path.read_bytes()))
    running(0.5)
    assert (was_cached(0.5), was_cached()) == (True, False)


def test_a_full_disk_costs_one_warning_and_leaves_no_damage(folder, caplog):
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (2000, usual[1]))  # bytes: an index, but no code
    try:
        outcomes = was_cached(), was_cached()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)
    assert (*outcomes, was_cached(), was_cached()) == (False, False, False, True)
    [warning] = caplog.messages
    assert "cannot keep compiled kernels" in warning


def test_a_cache_or_lock_that_cannot_be_written_stops_nothing(folder, monkeypatch, caplog):
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    fresh, results = kernel(triple), []
    [place] = folder.rglob("*.triple")
    shutil.rmtree(place)
    place.touch()  # a file in the way stops root too
    (folder / f"dstc-relay-{os.getuid()}.lock").mkdir()
    load_kernels("test", lambda: results.append(fresh(14)))
    assert results == [42]
    assert "cannot keep compiled kernels" in caplog.text

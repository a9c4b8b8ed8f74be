import tempfile

import pytest

from dstc.blocks.base._jit import cache_folder

find = cache_folder.__wrapped__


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

import os
import threading
from pathlib import Path

import pytest

from dstc.blocks.base import (
    InputError,
    _reading,
    parse_json,
    read_json,
    read_lines,
    read_text,
    read_toml,
)

READERS = [read_text, read_json, read_toml, lambda *given: list(read_lines(*given))]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "input"


@pytest.mark.parametrize("read", READERS)
def test_huge_endless_and_missing_files_are_refused_by_name(read, path):
    path.touch()
    os.truncate(path, 2**31)
    for source in (path, Path("/dev/zero")):
        with pytest.raises(InputError, match=f"^{source}: .*1 MiB.*; give a sample"):
            read(source, "sample")
    for source in (path.parent, path.with_name("missing")):
        with pytest.raises(InputError, match=f"^{source}: .*; give a readable sample"):
            read(source, "sample")


def test_a_pipe_is_read_only_if_it_has_a_writer(path, monkeypatch):
    os.mkfifo(path)
    threading.Thread(target=path.write_text, args=("[1]",)).start()
    assert read_json(path, "sample") == [1]
    monkeypatch.setattr(_reading, "_PIPE_PATIENCE_MS", 1)
    with pytest.raises(InputError, match="nothing writes"):
        read_json(path, "sample")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32"])
def test_any_unicode_encoding_and_line_end_is_read(path, encoding):
    path.write_bytes('["é",\r\n\r\n\u00a01]'.encode(encoding))
    assert read_json(path, "sample") == parse_json(path.read_bytes(), path) == ["é", 1]
    assert list(read_lines(path, "sample")) == [(1, '["é",'), (3, "1]")]


def test_json_may_nest_32_levels_and_hold_four_million_values():
    assert parse_json("[" * 32 + "]" * 31 + ",1]", "sample")[1] == 1
    for text in ("[" * 33 + "]" * 33, '{"a":' * 100_000, "1" * 5000):
        with pytest.raises(InputError, match="too long or too deeply nested"):
            parse_json(text, "sample")
    with pytest.raises(InputError, match="4,000,000 values"):
        parse_json("[" + "{}," * 2_000_000 + "0]", "sample")


@pytest.mark.parametrize("form", ["{} = 1", "[{}]", "a = {{b = 1, {} = 1}}"])
@pytest.mark.parametrize("part", ["a.", '"\\"" . '])
def test_a_toml_key_of_very_many_parts_is_refused(path, form, part):
    path.write_text(form.format(part * 100_000 + "a"))
    with pytest.raises(InputError, match="too deeply nested"):
        read_toml(path, "sample")

"""Reading the files that users bring: bounded in size and nesting, however an editor saved them.

Every refusal is an InputError that starts with the file's name. `kind` is what a message calls
the file that was wanted, such as "JSON code file". Pipes and endless files are read only so far.
"""

import codecs
import json
import os
import re
import select
import stat
import tomllib
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

from dstc.blocks.base._errors import InputError

MAX_FILE_BYTES = 1 << 20  # unless the caller gives its own limit
MAX_DEPTH = 32  # lists and tables inside one another
MAX_VALUES = 4_000_000  # in a JSON document; parsed, each may take 150 bytes
_PIPE_PATIENCE_MS = 5000

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_BEFORE_QUOTES = re.compile(r"""^[^"'\n]+""", re.MULTILINE)
_CLEAN_UP_TO_COMMENT = re.compile(r"""(?:[^#"'\ufffd]|"[^"\ufffd]*"|'[^'\ufffd]*')*+#""")
_KEY_PART = r"""[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+\."""
_DEEP_KEY = re.compile(rf"(?:^|[\[{{,])(?:{_KEY_PART}){{{MAX_DEPTH}}}", re.MULTILINE)
_TOO_DEEP = f"a value is too long or too deeply nested (the limit is {MAX_DEPTH} levels)"


def read_bytes(path: Path, kind: str, max_bytes: int = MAX_FILE_BYTES) -> bytes:
    """The content of `path`."""
    with _opened(path, kind) as file:
        fits = os.fstat(file.fileno()).st_size <= max_bytes  # a pipe's size is 0
        if fits and len(data := file.read(max_bytes + 1)) <= max_bytes:
            return data
    raise InputError(f"{path}: over the limit of {_amount(max_bytes)}; give a {kind}")


def read_text(path: Path, kind: str, max_bytes: int = MAX_FILE_BYTES) -> str:
    """The text of `path`, in any Unicode encoding, with plain newlines."""
    return _decode(read_bytes(path, kind, max_bytes), path)


def read_lines(path: Path, kind: str, max_bytes: int = MAX_FILE_BYTES) -> Iterator[tuple[int, str]]:
    """The number and text of each line that is not blank. The limit is that of one line."""
    with _opened(path, kind) as file:
        encoding = _encoding(os.pread(file.fileno(), 4, 0) if file.seekable() else b"")
        with open(file.fileno(), encoding=encoding, errors="replace", closefd=False) as text:
            for number, line in enumerate(iter(partial(text.readline, max_bytes + 1), ""), 1):
                if len(line) > max_bytes:
                    limit = _amount(max_bytes)
                    raise InputError(f"{path}: line {number} is over {limit} long; give a {kind}")
                if line := line.strip():
                    yield number, line


def read_json(
    path: Path, kind: str, max_bytes: int = MAX_FILE_BYTES, *, unique_keys: bool = False
) -> Any:
    """The JSON document in `path`."""
    return parse_json(read_text(path, kind, max_bytes), path, unique_keys=unique_keys)


def parse_json(content: str | bytes, name: object, *, unique_keys: bool = False) -> Any:
    """The JSON document in `content`, which messages call `name`. The caller bounds its size."""
    text = _decode(content, name) if isinstance(content, bytes) else content
    if not text or text.isspace():
        raise InputError(f"{name}: the file is empty; restore it, or make it again")
    containers = text.count("[") + text.count("{")
    if containers + text.count(",") > MAX_VALUES:
        raise InputError(f"{name}: over the limit of {MAX_VALUES:,} values; give a smaller file")
    hook = partial(_without_repeats, name) if unique_keys else None
    try:
        try:
            document = json.loads(text, object_pairs_hook=hook)
        except json.JSONDecodeError:  # text pasted from a web page has no-break spaces
            document = json.loads(text.replace("\u00a0", " "), object_pairs_hook=hook)
    except json.JSONDecodeError as error:
        start = max(error.pos - error.colno + 1, error.pos - 40)
        line = text[start : start + 80].partition("\n")[0]
        raise InputError(
            f"{name}: line {error.lineno}, {_shown(line)}, is not valid JSON ({error.msg}); "
            "use straight double quotes, no comments, and commas only between items"
        ) from None
    except InputError:
        raise
    except (RecursionError, ValueError):
        raise InputError(f"{name}: {_TOO_DEEP}; shorten it") from None
    if containers > MAX_DEPTH:
        _check_depth(document, name)
    return document


def read_toml(path: Path, kind: str) -> dict[str, Any]:
    """The TOML document in `path`."""
    text = read_text(path, kind)
    if not text.strip():  # what a failed save leaves; running on defaults would hide it
        raise InputError(f"{path}: the file is empty; restore it, or give another {kind}")
    # Text pasted from a web page has no-break spaces. Those in quoted values are left alone.
    text = _BEFORE_QUOTES.sub(lambda start: start[0].replace("\u00a0", " "), text)
    try:
        if _DEEP_KEY.search(text):  # tomllib's time and memory grow as the square of its parts
            raise RecursionError
        document = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: {_explain_toml(str(error), text)}") from None
    except (RecursionError, ValueError):
        raise InputError(f"{path}: {_TOO_DEEP}; shorten it") from None
    _check_depth(document, path)
    return document


@contextmanager
def _opened(path: Path, kind: str) -> Iterator[BinaryIO]:
    """A plain `open` would wait for ever at a named pipe that nobody writes to."""
    try:
        with open(path, "rb", opener=lambda at, flags: os.open(at, flags | os.O_NONBLOCK)) as file:
            waiting = select.poll()
            waiting.register(file, select.POLLIN)
            is_pipe = stat.S_ISFIFO(os.fstat(file.fileno()).st_mode)
            silent = is_pipe and not waiting.poll(_PIPE_PATIENCE_MS)
            os.set_blocking(file.fileno(), True)
            if silent and not file.peek(1):  # this waits only if there is a writer
                raise InputError(f"{path}: nothing writes to this pipe; give a {kind}")
            yield file
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; give a readable {kind}") from None


def _encoding(start: bytes) -> str:
    if marked := [name for mark, name in _MARKS.items() if start.startswith(mark)]:
        return marked[0]
    if 0 in start[:2]:  # no mark, but all our formats start in ASCII
        return f"utf-{32 if start.count(0) == 3 else 16}-{'be' if start[0] == 0 else 'le'}"
    return "utf-8-sig"


def _decode(data: bytes, name: object) -> str:
    text = data.decode(_encoding(data[:4]), errors="replace")
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    try:
        if "\ufffd" in text:
            data.decode(_encoding(data[:4]))
    except UnicodeDecodeError:
        # A legacy code page does no harm in comments; anywhere else its meaning would be a guess.
        for line in re.finditer(r"^[^\n\ufffd]*+\ufffd.*", text, re.MULTILINE):
            if not _CLEAN_UP_TO_COMMENT.match(line[0]):
                number = text.count("\n", 0, line.start()) + 1
                raise InputError(
                    f"{name}: line {number}, {_shown(line[0])}, is not Unicode text; "
                    "save it as UTF-8"
                ) from None
    return text


def _check_depth(document: object, name: object) -> None:
    level = [document]
    for _ in range(MAX_DEPTH):
        level = [
            inner
            for outer in level
            if isinstance(outer, dict | list)
            for inner in (outer.values() if isinstance(outer, dict) else outer)
            if type(inner) in (dict, list)
        ]
    if level:
        raise InputError(f"{name}: {_TOO_DEEP}; shorten it")


def _without_repeats(name: object, pairs: list[tuple[str, object]]) -> dict[str, object]:
    if len(table := dict(pairs)) < len(pairs):
        [(key, _)] = Counter(key for key, _ in pairs).most_common(1)
        raise InputError(f"{name}: {_shown(key)} is given twice; remove one")
    return table


def _explain_toml(problem: str, text: str) -> str:
    """tomllib's complaint with the line that it is about, and a remedy."""
    lines = text.rstrip().split("\n")
    place = re.search(r" \(at (?:line (\d+), column \d+|end of document)\)$", problem)
    number = min(int(place[1]), len(lines)) if place and place[1] else len(lines)
    cause = (problem[: place.start()] if place else problem)[:200]
    line = lines[number - 1].strip()[:200]
    pair = re.fullmatch(r"([\w.-]+)\s*=\s*([^\s\"'#\[{][^\"'#]*?)\s*(#.*)?", line)
    if "overwrite" in cause or "twice" in cause:
        remedy = "it is given twice, so remove one"
    elif pair:
        words = pair[2].strip("\u2018\u2019\u201c\u201d")
        remedy = f'put text in straight quotes: {pair[1]} = "{words[:60]}"'
    elif "\\" in line:
        remedy = "put a path with backslashes in single quotes"
    else:
        remedy = "write [section] or key = value"
    return f"line {number}, {_shown(line)}, is not valid TOML ({cause}); {remedy}"


def _shown(text: str) -> str:
    shown = repr(text.strip()[:60])
    return shown if len(shown) <= 60 else f"{shown[:57]}..."


def _amount(size: int) -> str:
    return f"{size / 2**20:g} MiB" if size >= 2**20 else f"{size / 2**10:g} KiB"

"""Finding a profile, and reading it however an editor saved it."""

import codecs
import re
import tomllib
from pathlib import Path
from typing import Any

from dstc import hw_configs
from dstc.blocks.base import InputError
from dstc.flowgraphs.settings._names import plain, quoted, suggest

MAX_BYTES = 2**20
_SHIPPED = Path(hw_configs.__file__).parent
# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_BEFORE_QUOTES = re.compile(r"""^[^"'\n]+""", re.MULTILINE)
_CLEAN_UP_TO_COMMENT = re.compile(r"""([^#"'\ufffd]|"[^"\ufffd]*"|'[^'\ufffd]*')*#""")


def shipped_profiles() -> dict[str, Path]:
    """The file of each profile that comes with the package."""
    return {path.stem: path for path in sorted(_SHIPPED.glob("*.toml"))}


def find_profile(name_or_file: str, folder: Path) -> Path:
    """A shipped profile of that name, or else a file, relative to `folder`.

    The name wins, so that a stray file called "loopback" cannot change what a script does.
    """
    shipped = shipped_profiles()
    name = plain(name_or_file).lower()
    if name in shipped:
        return shipped[name]
    try:
        path = folder / Path(name_or_file).expanduser()
        if name and path.exists():
            return path
    except (OSError, RuntimeError) as error:
        raise InputError(f"cannot look for {quoted(name_or_file)}: {error}") from None
    if re.search(r"[./\\]", name):
        raise InputError(
            f"there is no file {path}; correct the path, or name a profile: {', '.join(shipped)}"
        )
    if name and path.with_suffix(".toml").exists():
        remedy = f"did you mean {name_or_file}.toml?"
    else:
        remedy = suggest(name, shipped)
    raise InputError(f"there is no profile or file {quoted(name_or_file)}; {remedy}")


def read_text(path: Path, kind: str) -> str:
    """The text of the small file `path`, which messages call a `kind`, with plain newlines."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; give a readable {kind}") from None
    if len(data) > MAX_BYTES:
        raise InputError(f"{path}: over the limit of {MAX_BYTES >> 20} MiB; give a {kind}")
    return re.sub(r"\r{0,2}\n|\r", "\n", _decode(data, path))


def read_profile(path: Path) -> dict[str, Any]:
    """The TOML document in `path`."""
    text = read_text(path, "TOML file")
    if not text.strip():  # what a failed save leaves; running on the defaults would hide it
        raise InputError(f"{path}: the file is empty; restore it, or name a profile such as ideal")
    # Text pasted from a web page has no-break spaces. Those in quoted values are left alone.
    text = _BEFORE_QUOTES.sub(lambda start: start[0].replace("\u00a0", " "), text)
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: {_explain(str(error), text)}") from None
    except (RecursionError, ValueError):
        raise InputError(f"{path}: a value is too long or too deeply nested; shorten it") from None


def _decode(data: bytes, path: Path) -> str:
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and 0 in data[:2]:  # no mark, but TOML and JSON start in ASCII
        encoding = f"utf-{32 if data[:4].count(0) == 3 else 16}-{'be' if data[0] == 0 else 'le'}"
    try:
        return data.decode(encoding)
    except UnicodeDecodeError:
        text = data.decode(encoding, errors="replace")
    # A legacy code page does no harm in comments; anywhere else its meaning would be a guess.
    for number, line in enumerate(text.splitlines(), start=1):
        if "\ufffd" in line and not _CLEAN_UP_TO_COMMENT.match(line):
            raise InputError(
                f"{path}: line {number}, {quoted(line)}, is not Unicode text; save it as UTF-8"
            )
    return text


def _explain(problem: str, text: str) -> str:
    """tomllib's complaint with the line that it is about, and a remedy."""
    lines = text.rstrip().split("\n")
    place = re.search(r" \(at (?:line (\d+), column \d+|end of document)\)$", problem)
    number = min(int(place[1]), len(lines)) if place and place[1] else len(lines)
    cause = problem[: place.start()] if place else problem
    line = lines[number - 1].strip()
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
    return f"line {number}, {quoted(line)}, is not valid TOML ({cause}); {remedy}"

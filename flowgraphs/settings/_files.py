"""Finding a profile by its name or path."""

import re
from pathlib import Path

from dstc import hw_configs
from dstc.blocks.base import InputError
from dstc.flowgraphs.settings._names import plain, quoted, suggest

_SHIPPED = Path(hw_configs.__file__).parent


def shipped_profiles() -> dict[str, Path]:
    """The file of each profile that comes with the package."""
    return {path.stem: path for path in sorted(_SHIPPED.glob("*.toml"))}


def is_shipped(name_or_file: str) -> bool:
    return plain(name_or_file).lower() in shipped_profiles()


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

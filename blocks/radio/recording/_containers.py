"""Finding a recording's metadata and data: as a pair of files, in an archive, or raw.

The sigmf package would unpack a compressed archive into memory, so archives are streamed here.
"""

import tarfile
import zipfile
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from pathlib import Path, PurePath
from typing import IO, NamedTuple

from dstc.blocks.base import InputError
from dstc.blocks.radio.recording._metadata import Metadata, parse_metadata

_META, _DATA = ".sigmf-meta", ".sigmf-data"
_ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip", ".tar", ".tar.gz", ".tar.xz", ".zip")


class Contents(NamedTuple):
    metadata: Metadata | None  # None for a raw file
    data: IO[bytes]
    size: int  # bytes


def open_contents(path: Path, stack: ExitStack) -> Contents:
    """What `path` names: either file of a pair or their stem, an archive, or a raw file."""
    if path.is_dir():
        found = sorted(path.glob(f"*{_META}"))
        if len(found) != 1:
            names = ", ".join(meta.name for meta in found) or "none"
            raise InputError(f"{path} is a folder; name one recording in it (it holds {names})")
        path = found[0]
    if path.name.lower().endswith(_ARCHIVES):
        return _open_archive(path, stack)
    stem = path.with_suffix("") if path.suffix.lower() in (_META, _DATA) else path
    meta_path = path if path.suffix.lower() == _META else Path(f"{stem}{_META}")
    if meta_path != path and not meta_path.exists():
        return Contents(None, stack.enter_context(path.open("rb")), path.stat().st_size)
    metadata = parse_metadata(meta_path.read_bytes(), meta_path)
    data_path = meta_path.with_name(_data_name(meta_path.name, metadata))
    return Contents(metadata, stack.enter_context(data_path.open("rb")), data_path.stat().st_size)


def _data_name(meta_name: str, metadata: Metadata) -> str:
    return PurePath(metadata.about.dataset or "").name or PurePath(meta_name).stem + _DATA


def _open_archive(path: Path, stack: ExitStack) -> Contents:
    if path.suffix.lower() == ".zip":
        packed = stack.enter_context(zipfile.ZipFile(path))
        sizes = {member.filename: member.file_size for member in packed.infolist()}
        return _choose_members(path, sizes, packed.open)
    tar = stack.enter_context(tarfile.open(path))  # noqa: SIM115
    sizes = {member.name: member.size for member in tar if member.isfile()}
    return _choose_members(path, sizes, tar.extractfile)


def _choose_members(
    path: Path, sizes: Mapping[str, int], open_member: Callable[[str], IO[bytes] | None]
) -> Contents:
    # macOS adds a "._" twin to every file that it archives.
    metas = [name for name in sizes if name.endswith(_META) and PurePath(name).name[:2] != "._"]
    if len(metas) != 1 or (meta_file := open_member(metas[0])) is None:
        raise InputError(f"{path} holds {len(metas)} recordings; unpack it and name one")
    metadata = parse_metadata(meta_file.read(), f"{metas[0]} in {path}")
    name = metas[0].removesuffix(PurePath(metas[0]).name) + _data_name(metas[0], metadata)
    if name not in sizes or (data := open_member(name)) is None:
        raise InputError(f"{path} lacks the data file {name}")
    return Contents(metadata, data, sizes[name])

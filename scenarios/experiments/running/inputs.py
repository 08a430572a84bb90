"""The files and folders that a scenario names: their digests, and their copies in a run's folder."""

import contextlib
import hashlib
import os
import shutil
from pathlib import Path

from scenarios.results.folder import holds_a_run


def file_digest(path: Path) -> str:
    """Of a file's content, or of the names and contents of a folder's files."""
    if path.is_dir():
        listing = [(name.as_posix(), file_digest(path / name)) for name in _files_in(path)]
        return hashlib.sha256(ascii(listing).encode()).hexdigest()
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def copy_input(source: Path, copy: Path) -> None:
    for name in _files_in(source) if source.is_dir() else [Path()]:
        (copy / name).parent.mkdir(parents=True, exist_ok=True)
        with contextlib.suppress(shutil.SameFileError):
            shutil.copyfile(source / name, copy / name)


def _files_in(folder: Path) -> list[Path]:
    """Without hidden files, and without results, which may be written inside their own input."""
    found = []
    for parent, subfolders, names in os.walk(folder):
        subfolders[:] = [name for name in subfolders if name[0] != "." and not holds_a_run(Path(parent, name))]
        found += [Path(parent, name) for name in names if name[0] != "."]
    return sorted(path.relative_to(folder) for path in found if path.is_file())

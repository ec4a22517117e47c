"""Write files whole or not at all, and never over another unasked."""

import os
import tempfile
from collections.abc import Callable, Iterable, Mapping
from itertools import count
from pathlib import Path

from xtiming._typing import PathLike


def refuse_existing(paths: Iterable[Path], how: str = "pass overwrite=True") -> None:
    """Raise FileExistsError if any of `paths` is taken."""
    for path in paths:
        if os.path.lexists(path):
            raise FileExistsError(f"{path} already exists. Choose another name, or {how}.")


def write_files(
    writers: Mapping[Path, Callable[[Path], object]], *, overwrite: bool = False
) -> list[Path]:
    """Call each writer with a scratch path, then move all the files into place.

    The paths share one folder, which is created if need be. If a writer fails, no file changes.
    """
    paths = list(writers)
    if not overwrite:
        refuse_existing(paths)
    for path in paths:
        if path.is_dir():
            raise IsADirectoryError(f"{path} is a folder. Choose another name.")
    folder = paths[0].parent
    if folder.is_file():
        raise NotADirectoryError(f"{folder} is a file, not a folder. Choose another name.")
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder, prefix=".xtiming-") as scratch:
        for path, write in writers.items():
            write(Path(scratch, path.name))
        for path in paths:
            os.replace(Path(scratch, path.name), path)
    return paths


def unused_paths(stem: PathLike, *suffixes: str) -> list[Path]:
    """`stem` with each suffix, numbered (`stem-2`, ...) until none of them exists."""
    names = (f"{stem}" if n == 1 else f"{stem}-{n}" for n in count(1))
    candidates = ([Path(name + suffix) for suffix in suffixes] for name in names)
    return next(paths for paths in candidates if not any(map(os.path.lexists, paths)))

"""Write files completely or not at all, and never replace a file unless asked to."""

import itertools
import os
import shutil
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from uuid import uuid4

from xtiming._typing import PathLike


def refuse_existing(paths: Iterable[Path], advice: str = "pass overwrite=True") -> None:
    """Raise FileExistsError if any of the paths exists."""
    for path in paths:
        if os.path.lexists(path):
            raise FileExistsError(f"{path} already exists. Choose another name, or {advice}.")


def write_files(
    writers: Mapping[Path, Callable[[Path], object]], *, overwrite: bool = False
) -> list[Path]:
    """Call each writer with a temporary path, and then move all the files into place.

    The paths must share one folder, which is created if necessary. If a writer fails, no file
    changes.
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
    # A folder from `tempfile` is private, and on Windows the files would stay so after the move.
    temporary_folder = folder / f".xtiming-{uuid4().hex}"
    temporary_folder.mkdir()
    try:
        for path, write in writers.items():
            write(temporary_folder / path.name)
        for path in paths:
            os.replace(temporary_folder / path.name, path)
    finally:
        shutil.rmtree(temporary_folder, ignore_errors=True)
    return paths


def unused_paths(stem: PathLike, *suffixes: str) -> list[Path]:
    """Return `stem` with each suffix. If any of those exists, try ``stem-2``, and so on."""
    numbers = itertools.count(2)
    name = f"{stem}"
    while any(os.path.lexists(name + suffix) for suffix in suffixes):
        name = f"{stem}-{next(numbers)}"
    return [Path(name + suffix) for suffix in suffixes]

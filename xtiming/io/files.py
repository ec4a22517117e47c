"""Find the files that users name, check them, and unpack those that are compressed."""

import glob
import os
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from xtiming._messages import printable
from xtiming._progress import progress
from xtiming._typing import PathLike
from xtiming.io.compression import UnpackedFile, find_opener, unpack

#: How many files are unpacked at the same time.
_READ_AHEAD = 4
_HEAD_BYTES = 80


@dataclass(frozen=True, eq=False)
class File:
    """A file that exists and is not empty."""

    path: Path
    #: The first bytes, after unpacking.
    head: bytes
    size: int
    #: The contents, if the file is compressed.
    unpacked: UnpackedFile | None = None

    @property
    def name(self) -> str:
        return printable(self.path)

    @property
    def is_fits(self) -> bool:
        return self.head.startswith(b"SIMPLE  =")

    def open(self) -> IO[bytes]:
        return self.path.open("rb") if self.unpacked is None else self.unpacked.open()

    def read_bytes(self) -> bytes:
        with self.open() as handle:
            return handle.read()


def is_path(source: object) -> bool:
    return isinstance(source, str | os.PathLike)


def expand_patterns(sources: Any, argument: str = "paths") -> list[Any]:
    """Make a list of one source or several, with patterns such as ``*.lc`` expanded."""
    if not isinstance(sources, list | tuple | Iterator):
        sources = [sources]
    expanded: list[Any] = []
    for source in sources:
        if not is_path(source):
            expanded.append(source)
            continue
        name = os.path.expanduser(source)
        matches = [] if os.path.lexists(name) else sorted(glob.glob(name))
        expanded += [Path(match) for match in matches or [name]]
    if not expanded:
        raise ValueError(
            f"{argument} is empty. Check the folder and the pattern that made the list."
        )

    real_paths = [source.resolve() for source in expanded if isinstance(source, Path)]
    if len(set(real_paths)) < len(real_paths):
        repeated = next(path for path in real_paths if real_paths.count(path) > 1)
        raise ValueError(
            f"{repeated} is given twice, which would count its photons twice. Give it once."
        )
    return expanded


def load_file(name: PathLike) -> File:
    """Check a file, and unpack it if it is compressed."""
    path = Path(os.path.expanduser(name))
    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist. Check the name and the working folder.")
    if not path.is_file():
        raise IsADirectoryError(f"{path} is not a file. Name the files, as in '{path}/*.evt'.")
    with path.open("rb") as handle:
        head = handle.read(_HEAD_BYTES)

    opener = find_opener(head)
    if opener is None:
        file = File(path, head, path.stat().st_size)
    else:
        unpacked = unpack(path, opener)
        file = File(path, unpacked.open().read(_HEAD_BYTES), unpacked.size, unpacked)
    if file.size == 0:
        raise ValueError(f"{file.name} is empty. Download or extract it again.")
    return file


def _load_if_path(source: Any) -> Any:
    return load_file(source) if is_path(source) else source


def load_files(sources: Sequence[Any]) -> Iterator[Any]:
    """Load each path in turn, while other cores unpack the next few. Tables pass unchanged."""
    with ThreadPoolExecutor(_READ_AHEAD) as pool, progress(len(sources), "files") as advance:
        loading: deque[Future[Any]] = deque()
        for index in range(len(sources)):
            for source in sources[index + len(loading) : index + _READ_AHEAD]:
                loading.append(pool.submit(_load_if_path, source))
            yield loading.popleft().result()
            advance(1)

"""Find and unpack the files that users name."""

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
from xtiming.io.unpacked import Unpacked, opener_for, unpack

_READ_AHEAD = 4


@dataclass(frozen=True, eq=False)
class File:
    """A file that exists and is not empty. `unpacked` holds the contents of a compressed one."""

    path: Path
    head: bytes
    size: int
    unpacked: Unpacked | None = None

    @property
    def name(self) -> str:
        return printable(self.path)

    @property
    def is_fits(self) -> bool:
        return self.head.startswith(b"SIMPLE  =")

    def opened(self) -> IO[bytes]:
        return self.path.open("rb") if self.unpacked is None else self.unpacked.opened()

    def contents(self) -> bytes:
        with self.opened() as handle:
            return handle.read()


def is_path(source: Any) -> bool:
    return isinstance(source, str | os.PathLike)


def listed(sources: Any, argument: str = "paths") -> list[Any]:
    """One source or several as a list, with patterns such as `*.lc` expanded."""
    several = isinstance(sources, list | tuple | Iterator)
    result: list[Any] = []
    for source in sources if several else [sources]:
        if not is_path(source):
            result.append(source)
            continue
        path = os.path.expanduser(source)
        matches = [] if os.path.lexists(path) else sorted(glob.glob(path))
        result += [Path(match) for match in matches or [path]]
    if not result:
        raise ValueError(
            f"{argument} is empty. Check the folder and the pattern that made the list."
        )
    real = [path.resolve() for path in result if isinstance(path, Path)]
    if len(set(real)) < len(real):
        twice = next(path for path in real if real.count(path) > 1)
        raise ValueError(
            f"{twice} is given twice, which would count its photons twice. Give it once."
        )
    return result


def load(source: str | os.PathLike[str]) -> File:
    """Check a file, and unpack it if it is compressed."""
    path = Path(os.path.expanduser(source))
    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist. Check the name and the working folder.")
    if not path.is_file():
        raise IsADirectoryError(f"{path} is not a file. Name the files, as in '{path}/*.evt'.")
    with path.open("rb") as handle:
        head = handle.read(80)
    if (opener := opener_for(head)) is None:
        file = File(path, head, path.stat().st_size)
    else:
        unpacked = unpack(path, opener)
        file = File(path, unpacked.opened().read(80), unpacked.size, unpacked)
    if not file.size:
        raise ValueError(f"{file.name} is empty. Download or extract it again.")
    return file


def load_each(sources: Sequence[Any]) -> Iterator[Any]:
    """`load` each path, unpacking the next few on other cores. Other sources pass through."""
    with ThreadPoolExecutor(_READ_AHEAD) as pool, progress(len(sources), "files") as advance:
        ahead: deque[Future[Any]] = deque()
        for index in range(len(sources)):
            for source in sources[index + len(ahead) : index + _READ_AHEAD]:
                ahead.append(pool.submit(lambda s: load(s) if is_path(s) else s, source))
            yield ahead.popleft().result()
            advance(1)

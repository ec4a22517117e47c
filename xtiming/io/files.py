"""Find and unpack the files that users name."""

import bz2
import glob
import gzip
import lzma
import os
import zlib
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from xtiming._memory import require_memory
from xtiming._messages import printable
from xtiming._progress import progress

_OPENERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
_PIECE = 2**26
_READ_AHEAD = 4


@dataclass(frozen=True, eq=False)
class File:
    """A file that exists and is not empty. `unpacked` holds the contents of a compressed one."""

    path: Path
    head: bytes
    size: int
    unpacked: bytes | None = None

    @property
    def name(self) -> str:
        return printable(self.path)

    @property
    def is_fits(self) -> bool:
        return self.head.startswith(b"SIMPLE  =")

    def contents(self) -> bytes:
        return self.path.read_bytes() if self.unpacked is None else self.unpacked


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
    opener = next((o for magic, o in _OPENERS.items() if head.startswith(magic)), None)
    if opener is None:
        file = File(path, head, path.stat().st_size)
    else:
        unpacked = _unpack(path, opener)
        file = File(path, unpacked[:80], len(unpacked), unpacked)
    if not file.size:
        raise ValueError(f"{file.name} is empty. Download or extract it again.")
    return file


def _unpack(path: Path, opener: Any) -> bytes:
    pieces: list[bytes] = []
    try:
        with opener(path) as stream:
            while piece := stream.read(_PIECE):
                pieces.append(piece)
                require_memory(
                    _PIECE * len(pieces),
                    f"Unpacking more of {path}",
                    "Decompress the file first; a plain event file is read piece by piece.",
                )
    except (EOFError, OSError, zlib.error, lzma.LZMAError) as error:
        raise ValueError(
            f"{path} is truncated or damaged, and cannot be decompressed ({error}). "
            "Download it again."
        ) from None
    return b"".join(pieces)


def load_each(sources: Sequence[Any]) -> Iterator[Any]:
    """`load` each path, unpacking the next few on other cores. Other sources pass through."""
    with ThreadPoolExecutor(_READ_AHEAD) as pool, progress(len(sources), "files") as advance:
        ahead: deque[Future[Any]] = deque()
        for index in range(len(sources)):
            for source in sources[index + len(ahead) : index + _READ_AHEAD]:
                ahead.append(pool.submit(lambda s: load(s) if is_path(s) else s, source))
            yield ahead.popleft().result()
            advance(1)

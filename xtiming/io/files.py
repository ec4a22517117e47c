"""Find the files that users name, check them, and unpack those that are compressed."""

import glob
import os
import re
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from xtiming._messages import printable
from xtiming._progress import progress
from xtiming._typing import PathLike
from xtiming.io.compression import UnpackedFile, find_opener, peek, unpack

#: How many files are unpacked at the same time.
_READ_AHEAD = 4
_HEAD_BYTES = 80
#: This much of a compressed file is looked at before the rest is unpacked.
_PEEK_BYTES = 2**16
_FITS_SIGNATURE = b"SIMPLE  ="
#: Kinds of compression that are not read, with the command that unpacks each.
_OTHER_SIGNATURES = {
    b"PK\x03\x04": "unzip",
    b"\x1f\x9d": "uncompress",
    b"\x28\xb5\x2f\xfd": "unzstd",
}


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
        return self.head.startswith(_FITS_SIGNATURE)

    def open(self) -> IO[bytes]:
        return self.path.open("rb") if self.unpacked is None else self.unpacked.open()

    def read_bytes(self) -> bytes:
        with self.open() as handle:
            return handle.read()


def is_path(source: object) -> bool:
    return isinstance(source, str | os.PathLike)


def _escape_existing_folder(pattern: str) -> str:
    """Brackets in the name of a folder that exists are part of its name, and not a pattern."""
    for folder in Path(pattern).parents:
        if glob.escape(str(folder)) != str(folder) and folder.is_dir():
            return os.path.join(glob.escape(str(folder)), Path(pattern).relative_to(folder))
    return pattern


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
        matches = [] if os.path.lexists(name) else sorted(glob.glob(_escape_existing_folder(name)))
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


def load_file(name: PathLike, *, may_be_text: bool = False) -> File:
    """Check a file, and unpack it if it is compressed."""
    path = Path(os.path.expanduser(name))
    if not path.exists():
        raise FileNotFoundError(f"{path} does not exist. Check the name and the working folder.")
    if not path.is_file():
        raise IsADirectoryError(f"{path} is not a file. Name the files, as in '{path}/*.evt'.")
    with path.open("rb") as handle:
        head = handle.read(_HEAD_BYTES)

    for signature, command in _OTHER_SIGNATURES.items():
        if head.startswith(signature):
            raise ValueError(
                f"{printable(path)} is compressed in a way that xtiming does not read. Unpack it "
                f"with {command}. If it is a spreadsheet, save it as CSV."
            )
    opener = find_opener(head)
    if opener is None:
        file = File(path, head, path.stat().st_size)
    else:
        _refuse_other_contents(path, peek(path, opener, _PEEK_BYTES), may_be_text=may_be_text)
        unpacked = unpack(path, opener)
        file = File(path, unpacked.open().read(_HEAD_BYTES), unpacked.size, unpacked)
    if file.size == 0:
        raise ValueError(f"{file.name} is empty. Download or extract it again.")
    return file


def _refuse_other_contents(path: Path, start: bytes, *, may_be_text: bool) -> None:
    """Refuse a large compressed file from its `start`, since unpacking it could fill the disk."""
    if len(start) < _PEEK_BYTES or start.startswith(_FITS_SIGNATURE):
        return
    characters = start.replace(b"\0", b"")  # in UTF-16, every second byte is zero
    has_numbers = re.search(rb"\d", characters) is not None
    is_binary = re.search(rb"[\x01-\x08\x0e-\x12]", characters[:200]) is not None
    if not may_be_text or is_binary or not has_numbers:
        wanted = "a FITS file or a table of numbers" if may_be_text else "a FITS file"
        raise ValueError(
            f"{printable(path)} is not {wanted}: unpacked, it begins with {start[:16]!r}. Check "
            "the name. If it is an archive of several files, unpack it first."
        )


def load_files(sources: Sequence[Any], *, may_be_text: bool = False) -> Iterator[Any]:
    """Load each path in turn, while other cores unpack the next few. Tables pass unchanged."""

    def load_if_path(source: Any) -> Any:
        return load_file(source, may_be_text=may_be_text) if is_path(source) else source

    with ThreadPoolExecutor(_READ_AHEAD) as pool, progress(len(sources), "files") as advance:
        loading: deque[Future[Any]] = deque()
        for index in range(len(sources)):
            for source in sources[index + len(loading) : index + _READ_AHEAD]:
                loading.append(pool.submit(load_if_path, source))
            yield loading.popleft().result()
            advance(1)

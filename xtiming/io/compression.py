"""Unpack compressed files: into memory if they are small, and otherwise into a temporary file.

The temporary file has no name, so it disappears when it is closed, however the process ends.
"""

import bz2
import io
import lzma
import os
import tempfile
import threading
import weakref
import zlib
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from typing import IO, Any

#: Contents smaller than this many bytes are kept in memory.
MAX_IN_MEMORY = 2**24
_BYTES_PER_READ = 2**21


def _open_gzip(path: Path) -> Any:
    from isal import igzip  # twice as fast as Python's own gzip

    return igzip.open(path)


_OPENERS_BY_SIGNATURE: dict[bytes, Callable[[Path], Any]] = {
    b"\x1f\x8b": _open_gzip,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
}


def find_opener(first_bytes: bytes) -> Callable[[Path], Any] | None:
    """Return the function that opens this kind of compressed file; None for a plain file."""
    for signature, opener in _OPENERS_BY_SIGNATURE.items():
        if first_bytes.startswith(signature):
            return opener
    return None


class UnpackedFile:
    """The contents of a compressed file. Several threads can read them at the same time."""

    def __init__(self, contents: IO[bytes] | bytes) -> None:
        self._contents = contents
        self._lock = threading.Lock()
        if isinstance(contents, bytes):
            self.size = len(contents)
        else:
            self.size = contents.seek(0, os.SEEK_END)
            weakref.finalize(self, contents.close)

    def __reduce__(self) -> tuple[Any, ...]:
        return UnpackedFile, (self.open().read(),)

    def read_into(self, buffer: memoryview, offset: int) -> int:
        """Fill `buffer` with the bytes from `offset` on, and return how many there were."""
        if isinstance(self._contents, bytes):
            piece = memoryview(self._contents)[offset : offset + len(buffer)]
            buffer[: len(piece)] = piece
            return len(piece)
        if hasattr(os, "preadv"):  # forked processes share the file's position, so do not use it
            return os.preadv(self._contents.fileno(), [buffer], offset)
        with self._lock:
            self._contents.seek(offset)
            return int(self._contents.readinto(buffer))  # type: ignore[attr-defined]

    def open(self) -> IO[bytes]:
        """Return a file object that keeps its own position."""
        if isinstance(self._contents, bytes):
            return io.BytesIO(self._contents)
        return io.BufferedReader(_Reader(self))


class _Reader(io.RawIOBase):
    def __init__(self, source: UnpackedFile) -> None:
        self._source = source
        self._position = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        origins = {os.SEEK_SET: 0, os.SEEK_CUR: self._position, os.SEEK_END: self._source.size}
        self._position = origins[whence] + offset
        return self._position

    def readinto(self, buffer: Any) -> int:
        count = self._source.read_into(memoryview(buffer).cast("B"), self._position)
        self._position += count
        return count


def peek(path: Path, opener: Callable[[Path], Any], size: int) -> bytes:
    """Unpack only the first bytes of a file."""
    with opener(path) as stream:
        return _read_piece(stream, path, size)


def unpack(path: Path, opener: Callable[[Path], Any]) -> UnpackedFile:
    """Unpack a file. A second thread writes each piece while the next one is being unpacked."""
    with opener(path) as stream, ExitStack() as close_on_failure:
        piece = _read_piece(stream, path, MAX_IN_MEMORY)
        if len(piece) < MAX_IN_MEMORY:
            return UnpackedFile(piece)
        try:
            temporary = close_on_failure.enter_context(tempfile.TemporaryFile(prefix="xtiming-"))
            with ThreadPoolExecutor(1) as writer:
                while piece:
                    writing = writer.submit(temporary.write, piece)
                    piece = _read_piece(stream, path, _BYTES_PER_READ)
                    writing.result()
            temporary.flush()
        except OSError as error:
            raise OSError(
                f"{path} could not be unpacked into {tempfile.gettempdir()} ({error}). Point "
                "TMPDIR at a folder with more room, or decompress the file first."
            ) from None
        close_on_failure.pop_all()
        return UnpackedFile(temporary)


def _read_piece(stream: Any, path: Path, size: int) -> bytes:
    from isal import igzip_lib

    isal_error: Any = igzip_lib.IsalError
    try:
        return bytes(stream.read(size))
    except (EOFError, OSError, zlib.error, isal_error, lzma.LZMAError) as error:
        raise ValueError(
            f"{path} is truncated or damaged, and cannot be decompressed ({error}). "
            "Download it again."
        ) from None

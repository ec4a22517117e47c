"""The contents of a compressed file: in memory if small, else in a temporary file without a name.

A file without a name is gone once it is closed, however the process ends.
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

_PIECE = 2**21
IN_MEMORY = 2**24  # bytes


def _open_gzip(path: Path) -> Any:
    from isal import igzip  # twice as fast as Python's own

    return igzip.open(path)


def opener_for(head: bytes) -> Callable[[Path], Any] | None:
    """How to unpack a file that begins so; None if it is not compressed."""
    openers: dict[bytes, Any] = {b"\x1f\x8b": _open_gzip, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}
    return next((opener for magic, opener in openers.items() if head.startswith(magic)), None)


class Unpacked:
    """Bytes that any thread can read from any place."""

    def __init__(self, store: IO[bytes] | bytes) -> None:
        self._store, self._lock = store, threading.Lock()
        if isinstance(store, bytes):
            self.size = len(store)
        else:
            self.size = store.seek(0, os.SEEK_END)
            weakref.finalize(self, store.close)

    def __reduce__(self) -> tuple[Any, ...]:
        return Unpacked, (self.opened().read(),)

    def read_into(self, buffer: memoryview, offset: int) -> int:
        """Fill as much of a buffer of bytes as there is from `offset` on."""
        if isinstance(self._store, bytes):
            piece = memoryview(self._store)[offset : offset + len(buffer)]
            buffer[: len(piece)] = piece
            return len(piece)
        with self._lock:
            self._store.seek(offset)
            return int(self._store.readinto(buffer))  # type: ignore[attr-defined]

    def opened(self) -> IO[bytes]:
        """A reader with a position of its own."""
        if isinstance(self._store, bytes):
            return io.BytesIO(self._store)
        return io.BufferedReader(_Reader(self))


class _Reader(io.RawIOBase):
    def __init__(self, source: Unpacked) -> None:
        self._source, self._at = source, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._at = offset + (0, self._at, self._source.size)[whence]
        return self._at

    def readinto(self, buffer: Any) -> int:
        count = self._source.read_into(memoryview(buffer).cast("B"), self._at)
        self._at += count
        return count


def unpack(path: Path, opener: Callable[[Path], Any]) -> Unpacked:
    """Unpack a file, and write one piece while the next is being unpacked."""
    with opener(path) as stream, ExitStack() as on_failure:
        piece = _next(stream, path, IN_MEMORY)
        if len(piece) < IN_MEMORY:
            return Unpacked(piece)
        try:
            store = on_failure.enter_context(tempfile.TemporaryFile(prefix="xtiming-"))
            with ThreadPoolExecutor(1) as writer:
                while piece:
                    written = writer.submit(store.write, piece)
                    piece = _next(stream, path, _PIECE)
                    written.result()
            store.flush()
        except OSError as error:
            raise OSError(
                f"{path} could not be unpacked into {tempfile.gettempdir()} ({error}). Point "
                "TMPDIR at a folder with more room, or decompress the file first."
            ) from None
        on_failure.pop_all()
        return Unpacked(store)


def _next(stream: Any, path: Path, size: int) -> bytes:
    from isal import igzip_lib

    isal_error: Any = igzip_lib.IsalError
    try:
        return bytes(stream.read(size))
    except (EOFError, OSError, zlib.error, isal_error, lzma.LZMAError) as error:
        raise ValueError(
            f"{path} is truncated or damaged, and cannot be decompressed ({error}). "
            "Download it again."
        ) from None

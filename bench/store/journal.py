"""An append-only file of framed records, which survives being cut at any byte."""

import os
import struct
import threading
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from zlib_ng.zlib_ng import crc32

from bench.errors import InputError

MAGIC = b"hil-bench journal "
HEADER = MAGIC + b"1\n"
FRAME = struct.Struct("<4sBII")  # mark, kind, payload length, CRC-32 of all but the mark
KIND_AND_LENGTH = struct.Struct("<BI")
MARK = b"\xb7REC"
SYNC_INTERVAL = 0.5  # s
SEARCH_BLOCK = 1 << 20


def _crc(kind: int, payload: bytes) -> int:
    return crc32(payload, crc32(KIND_AND_LENGTH.pack(kind, len(payload))))


class JournalWriter:
    """Each record goes to the operating system at once. A thread syncs it to the disk."""

    def __init__(self, path: Path) -> None:
        self._file = path.open("xb", buffering=0)
        self.size = 0
        self._failure: OSError | None = None
        self._closing = threading.Event()
        self._write(HEADER)
        self._syncer = threading.Thread(target=self._keep_synced, daemon=True)
        self._syncer.start()

    def append(self, kind: int, payload: bytes) -> None:
        """After one OSError every call raises it, so that nothing follows a torn record."""
        if self._failure is not None:
            raise self._failure
        try:
            self._write(FRAME.pack(MARK, kind, len(payload), _crc(kind, payload)) + payload)
        except OSError as error:
            self._failure = error
            raise

    def close(self) -> None:
        self._closing.set()
        self._syncer.join()
        with self._file:
            os.fsync(self._file.fileno())
        if self._failure is not None:
            raise self._failure

    def _write(self, data: bytes) -> None:
        written = self._file.write(data)
        while written < len(data):
            written += self._file.write(data[written:])
        self.size += written

    def _keep_synced(self) -> None:
        while not self._closing.wait(SYNC_INTERVAL):
            try:
                os.fsync(self._file.fileno())
            except OSError as error:
                self._failure = error


@dataclass
class JournalReader:
    """Yields each whole record as kind and payload. Afterwards `damaged` counts the bytes that
    were skipped between records; a torn end is not damage."""

    path: Path
    start: int = len(HEADER)
    end: int | None = None
    damaged: int = 0

    def __iter__(self) -> Iterator[tuple[int, bytes]]:
        with self.path.open("rb") as file:
            header = file.read(len(HEADER))
            if not HEADER.startswith(header):
                problem = "is of a newer format" if header.startswith(MAGIC) else "is not a journal"
                raise InputError(f"{self.path} {problem}")
            end = os.fstat(file.fileno()).st_size if self.end is None else self.end
            at = whole_until = file.seek(self.start)
            while at + FRAME.size <= end:
                mark, kind, length, crc = FRAME.unpack(file.read(FRAME.size))
                if mark == MARK and at + FRAME.size + length <= end:
                    payload = file.read(length)
                    if _crc(kind, payload) == crc:
                        self.damaged += at - whole_until
                        at = whole_until = at + FRAME.size + length
                        yield kind, payload
                        continue
                at = file.seek(_next_mark(file, at + 1, end))


def _next_mark(file: BinaryIO, at: int, end: int) -> int:
    while at < end:
        file.seek(at)
        if (found := file.read(SEARCH_BLOCK + len(MARK)).find(MARK)) >= 0:
            return at + found
        at += SEARCH_BLOCK
    return end

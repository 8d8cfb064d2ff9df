"""The short segments that this process last read or wrote, decoded. Most steps read what the last few did."""

import threading
from collections import OrderedDict

import polars as pl

MOST_ROWS = 150_000  # of one segment; a large day's are longer, and pass through without pushing these out
_MOST_BYTES, _LEAST_BYTES_EACH = 96 * 2**20, 32 * 2**10


class RecentFrames:
    """By digest, so an entry is never out of date."""

    def __init__(self) -> None:
        self._frames: OrderedDict[str, tuple[pl.DataFrame, int]] = OrderedDict()
        self._bytes, self._lock = 0, threading.Lock()

    def get(self, digest: str) -> pl.DataFrame | None:
        with self._lock:
            if digest not in self._frames:
                return None
            self._frames.move_to_end(digest)
            frame, _ = self._frames[digest]
            return frame.clone()

    def keep(self, digest: str, frame: pl.DataFrame) -> None:
        size = max(int(frame.estimated_size()), _LEAST_BYTES_EACH)
        with self._lock:
            if digest not in self._frames:
                self._frames[digest] = (frame.clone(), size)
                self._bytes += size
            while self._bytes > _MOST_BYTES:
                _, (_, freed) = self._frames.popitem(last=False)
                self._bytes -= freed

    def forget(self) -> None:
        with self._lock:
            self._frames.clear()
            self._bytes = 0

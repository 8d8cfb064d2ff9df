"""The short frames that this process last read, wrote or derived. Most steps read what the last few did."""

import threading
from collections import OrderedDict
from collections.abc import Hashable

import polars as pl

MOST_ROWS = 150_000  # of one segment; a large day's are longer, and pass through without pushing these out
_MOST_BYTES, _LEAST_BYTES_EACH = 96 * 2**20, 32 * 2**10


class RecentFrames:
    """Each key holds the digests of the segments that its frame was made from, so an entry is never out of date."""

    def __init__(self) -> None:
        self._frames: OrderedDict[Hashable, tuple[pl.DataFrame, int]] = OrderedDict()
        self._bytes, self._lock = 0, threading.Lock()

    def get(self, key: Hashable) -> pl.DataFrame | None:
        with self._lock:
            if key not in self._frames:
                return None
            self._frames.move_to_end(key)
            frame, _ = self._frames[key]
            return frame.clone()

    def keep(self, key: Hashable, frame: pl.DataFrame) -> None:
        size = max(int(frame.estimated_size()), _LEAST_BYTES_EACH)
        with self._lock:
            if key not in self._frames:
                self._frames[key] = (frame.clone(), size)
                self._bytes += size
            while self._bytes > _MOST_BYTES:
                _, (_, freed) = self._frames.popitem(last=False)
                self._bytes -= freed

    def forget(self) -> None:
        with self._lock:
            self._frames.clear()
            self._bytes = 0

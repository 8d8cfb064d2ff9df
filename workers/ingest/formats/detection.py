"""Tells a file's format from its content, whatever its name says, and keeps unpacking within the limits."""

import gzip
import io
import re
import zlib
from collections.abc import Callable
from typing import IO, Any

from contracts import limits
from contracts.configuration import Feed
from contracts.errors import FileRefused
from workers.ingest.formats.camt import camt_tables
from workers.ingest.formats.delimited import delimited_table
from workers.ingest.formats.fix import fix_table
from workers.ingest.formats.records import json_lines_table, json_table, parquet_table
from workers.ingest.formats.table import Table
from workers.ingest.formats.workbooks import html_tables, workbook_tables

Opener = Callable[[], IO[bytes]]
_HTML = re.compile(rb"<(!doctype html|html|table|head|body|meta|style|div)\b", re.IGNORECASE)
_FIX = re.compile(rb"^[^\n,;\"{]*8=FIX[.T][0-9.]+[\x01|]9=", re.MULTILINE)


class _Unpacked(io.RawIOBase):
    """The ratio is checked against what has been read so far, so a file that swells is stopped early."""

    def __init__(self, packed: IO[bytes]) -> None:
        self._packed, self._gzip = packed, gzip.GzipFile(fileobj=packed)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        try:
            count = self._gzip.readinto(buffer)
        except (gzip.BadGzipFile, EOFError, zlib.error) as error:
            raise FileRefused(f"its gzip data is damaged or cut short: {error}") from None
        most = min(limits.UNPACKED_BYTES, max(limits.UNPACKED_FREELY_BYTES, self._packed.tell() * limits.UNPACK_RATIO))
        if self._gzip.tell() > most:
            raise FileRefused(f"it unpacks to more than {most // limits.MIB:,} MiB, the limit for its size")
        return count


def read_tables(open_file: Opener, size: int, feed: Feed) -> list[Table]:
    """The file's tables: one, unless it is a workbook, a web page or a bank statement."""
    if size > limits.FILE_BYTES:
        raise FileRefused(f"it is larger than the limit of {limits.FILE_BYTES // limits.MIB:,} MiB; split it")
    if open_file().read(2) != b"\x1f\x8b":
        return _tables(open_file, feed)

    def unpacked() -> IO[bytes]:
        return io.BufferedReader(_Unpacked(open_file()))

    ahead = unpacked()  # unpacking alone finds a file that swells far sooner than reading its rows would
    for _ in range(limits.UNPACKED_FREELY_BYTES // limits.MIB + 1):
        ahead.read(limits.MIB)
    return _tables(unpacked, feed)


def _tables(open_stream: Opener, feed: Feed) -> list[Table]:
    start = open_stream().read(4096)
    text = start.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    if not text and len(start) < 4096:
        raise FileRefused("it is empty")
    if start.startswith(b"PAR1"):
        return [parquet_table(open_stream())]
    if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return workbook_tables(_whole(open_stream), feed)
    if text.startswith(b"<") and b"<BkToCstmr" not in text and _HTML.search(text):
        return html_tables(_whole(open_stream), feed)
    if re.match(rb"<[?!a-zA-Z][^>]*>\s*<|<!DOCTYPE|<\?xml", text):
        return camt_tables(_whole(open_stream), feed)
    if text.startswith(b"{"):
        return [json_lines_table(open_stream)]
    if re.match(rb"\[\s*[{\]]", text):
        return [json_table(_whole(open_stream))]
    if _FIX.search(text):
        return [fix_table(open_stream)]
    if start.startswith((b"%PDF", b"\x89PNG", b"\xff\xd8\xff", b"SQLite format")):
        raise FileRefused("it is not a table; the formats are CSV, Excel, Parquet, JSON Lines, HTML, FIX and camt")
    return [delimited_table(open_stream, feed)]


def _whole(open_stream: Opener) -> bytes:
    stream, content = open_stream(), bytearray()
    while piece := stream.read(8 * limits.MIB):
        content += piece
        if len(content) > limits.DOCUMENT_BYTES:
            raise FileRefused(f"this format is limited to {limits.DOCUMENT_BYTES // limits.MIB} MiB; save it as CSV")
    return bytes(content)

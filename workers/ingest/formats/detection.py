"""Tells a file's format from its content, whatever its name says."""

import codecs
import io
import re
import zipfile
from collections.abc import Callable
from functools import partial
from typing import IO

from contracts import limits
from contracts.configuration import Feed
from contracts.errors import FileRefused
from workers.ingest.formats import archives
from workers.ingest.formats.archives import GZIP_MARK, ZIP_MARK
from workers.ingest.formats.camt import camt_tables
from workers.ingest.formats.delimited import delimited_table
from workers.ingest.formats.fix import fix_table
from workers.ingest.formats.html import html_tables
from workers.ingest.formats.records import json_lines_table, json_table, parquet_table
from workers.ingest.formats.table import Table, table_of
from workers.ingest.formats.workbooks import XLS_MARK, is_workbook, is_xml_workbook, workbook_tables

Opener = Callable[[], IO[bytes]]
FeedFor = Callable[[str], Feed]
_HTML = re.compile(rb"<(!doctype html|html|table|head|body|meta|style|div)\b", re.IGNORECASE)
_FIX = re.compile(rb"^[^\n,;\"{]*8=FIX[.T][0-9.]+[\x01|]9=", re.MULTILINE)
_UTF16_MARKS = (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
_START_BYTES = 4096
_NO_DATA = re.compile(r"(?i)(?:^|/)(?:readme|l[eé][ae]me)[^/]*$|\.(?:toml|md|pdf|png|jpe?g|docx?|sig|asc|md5|sha256)$")


def read_tables(open_file: Opener, size: int, feed: Feed, feed_for: FeedFor | None = None) -> list[Table]:
    """The file's tables: one, unless it is a workbook, a web page, a bank statement or a zip.

    `feed_for` gives the feed of a file inside a zip, by its name.
    """
    if size > limits.FILE_BYTES:
        raise FileRefused(f"it is larger than the limit of {limits.FILE_BYTES // limits.MIB:,} MiB; split it")
    if open_file().read(len(ZIP_MARK)) == ZIP_MARK:
        archive = archives.open_zip(_whole(open_file))
        if not is_workbook(archive):
            return _zip_tables(archive, size, feed, feed_for)
    return _tables(_gunzipped(open_file), feed)


def _gunzipped(open_file: Opener) -> Opener:
    if open_file().read(len(GZIP_MARK)) != GZIP_MARK:
        return open_file

    def unpacked() -> IO[bytes]:
        return io.BufferedReader(archives.Gunzipped(open_file()))

    ahead = unpacked()  # unpacking alone finds a file that swells far sooner than reading its rows would
    for _ in range(limits.UNPACKED_FREELY_BYTES // limits.MIB + 1):
        ahead.read(limits.MIB)
    return unpacked


def _zip_tables(archive: zipfile.ZipFile, size: int, feed: Feed, feed_for: FeedFor | None) -> list[Table]:
    """Each file is read by the feed that its own name matches, else by the zip's."""

    def open_member(member: zipfile.ZipInfo) -> IO[bytes]:
        return io.BufferedReader(archives.Unzipped(archive, member))

    tables, most = [], archives.unpacking_limit(size)
    unpacked = archives.unpacked_size(archive)
    for member in archives.files_in(archive):
        name, opener = member.filename, partial(open_member, member)
        own = feed_for(name.rpartition("/")[2]) if feed_for else feed
        own = feed if own.files == "*" else own
        if _NO_DATA.search(name) or not member.file_size:
            tables.append(table_of("a zip", []))
            tables[-1].left_out = f"{name} holds no rows and was left out"
            continue
        try:
            unpacked += _unpacks_to(opener, most - unpacked)
            if unpacked > most:
                raise archives.swollen(most)
            found = _tables(_gunzipped(opener), own)
        except FileRefused as refusal:
            raise FileRefused(f"in {name}: {refusal.reason}", refusal.line, refusal.column) from None
        for table in found:
            table.member, table.feed = name, own
        tables += found
    return tables


def _unpacks_to(open_file: Opener, enough: int) -> int:
    """The bytes that a packed file inside a zip adds to it. Counting stops once there are more than `enough`."""
    start, size = open_file().read(len(ZIP_MARK)), 0
    if start.startswith(GZIP_MARK):
        stream = io.BufferedReader(archives.Gunzipped(open_file()))
        start = stream.peek(len(ZIP_MARK))
        if start.startswith(ZIP_MARK):
            raise FileRefused("it is packed three times over; unpack it")
        while size <= enough and (piece := stream.read(limits.MIB)):
            size += len(piece)
    return archives.unpacked_size(archives.open_zip(_whole(open_file))) if start == ZIP_MARK else size


def _tables(open_stream: Opener, feed: Feed) -> list[Table]:
    start = open_stream().read(_START_BYTES)
    text = start.replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    is_markup = text.startswith(b"<")
    if not text and len(start) < _START_BYTES:
        raise FileRefused("it is empty")
    if start.startswith(b"PAR1"):
        return [parquet_table(open_stream())]
    if start.startswith(ZIP_MARK) and not is_workbook(archives.open_zip(_whole(open_stream))):
        raise FileRefused("it is a zip inside another packed file; unpack it")
    is_excel_2003 = is_markup and is_xml_workbook(text) and b"<html" not in text
    if start.startswith((ZIP_MARK, XLS_MARK)) or is_excel_2003:
        return workbook_tables(_whole(open_stream), feed)
    if is_markup and b"BkToCstmr" not in text and _HTML.search(text):
        tables = html_tables(_whole(open_stream), feed)
        if not tables:
            raise FileRefused("it is a web page with no table in it")
        return tables
    if re.match(rb"<[?!a-zA-Z][^>]*>\s*<|<!DOCTYPE|<\?xml", text):
        return camt_tables(_whole(open_stream), feed)
    if text.startswith(b"{"):
        return [json_lines_table(open_stream)]
    if re.match(rb"\[\s*[{\]]", text):
        return [json_table(_whole(open_stream))]
    if _FIX.search(text):
        return [fix_table(partial(_from_utf16, open_stream) if start.startswith(_UTF16_MARKS) else open_stream)]
    if start.startswith(
        (b"%PDF", b"\x89PNG", b"\xff\xd8\xff", b"SQLite format", b"Rar!", b"7z\xbc\xaf", b"PK\x05\x06")
    ):
        raise FileRefused("it is not a table; the formats are CSV, Excel, Parquet, JSON Lines, HTML, FIX, camt and zip")
    return [delimited_table(open_stream, feed)]


def _from_utf16(open_stream: Opener) -> IO[bytes]:
    """A log that a Windows shell has saved."""
    return io.BytesIO(_whole(open_stream).decode("utf-16", "replace").encode())


def _whole(open_stream: Opener) -> bytes:
    stream, content = open_stream(), bytearray()
    while piece := stream.read(8 * limits.MIB):
        content += piece
        if len(content) > limits.DOCUMENT_BYTES:
            raise FileRefused(f"this format is limited to {limits.DOCUMENT_BYTES // limits.MIB} MiB; save it as CSV")
    return bytes(content)

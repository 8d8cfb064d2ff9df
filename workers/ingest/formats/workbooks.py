"""Workbooks of every sort, as tables."""

import io
import zipfile
from collections.abc import Iterator

from contracts import limits
from contracts.configuration import Feed
from contracts.errors import FileRefused
from workers.ingest.formats.archives import ZIP_MARK, open_zip, read_member, swollen, unpacked_size
from workers.ingest.formats.markup import check_tags
from workers.ingest.formats.spreadsheets.grid import Allowance, Grid, tables_of
from workers.ingest.formats.spreadsheets.ods import ods_grids
from workers.ingest.formats.spreadsheets.xlsb import xlsb_grids
from workers.ingest.formats.spreadsheets.xlsx import xlsx_grids
from workers.ingest.formats.spreadsheets.xml_2003 import NAMESPACE, xml_2003_grids
from workers.ingest.formats.table import Table

XLS_MARK = b"\xd0\xcf\x11\xe0"
_ODS_NAMESPACE = b"urn:oasis:names:tc:opendocument:xmlns:office"


def is_workbook(archive: zipfile.ZipFile) -> bool:
    names = set(archive.namelist())
    return (
        bool(names & {"xl/workbook.xml", "xl/workbook.bin", "[Content_Types].xml"})
        or {"mimetype", "content.xml"} <= names
    )


def is_xml_workbook(start: bytes) -> bool:
    return (NAMESPACE.encode() in start and b"Workbook" in start) or _ODS_NAMESPACE in start


def workbook_tables(content: bytes, feed: Feed) -> list[Table]:
    allowance = Allowance(len(content))
    try:
        return tables_of(_grids(content, allowance), "a workbook", feed, allowance)
    except (FileRefused, KeyboardInterrupt, SystemExit, MemoryError):
        raise
    except BaseException as error:  # each reader has errors of its own, and a panic in the Rust one is no Exception
        raise FileRefused(f"it is not a workbook that can be read: {error}") from None


def _grids(content: bytes, allowance: Allowance) -> Iterator[Grid]:
    if content.startswith(XLS_MARK):
        from workers.ingest.formats.spreadsheets.xls import xls_grids  # few files need xlrd

        if "EncryptedPackage".encode("utf-16-le") in content:
            raise FileRefused("it is protected by a password; send it without one")
        return xls_grids(content, allowance)
    if not content.startswith(ZIP_MARK):
        return ods_grids(content, allowance) if _ODS_NAMESPACE in content[:4096] else xml_2003_grids(content, allowance)
    archive = open_zip(content)
    if unpacked_size(archive) > limits.DOCUMENT_BYTES:
        raise swollen(limits.DOCUMENT_BYTES)
    names = archive.namelist()
    if "content.xml" in names:
        sheets = read_member(archive, "content.xml")
        check_tags(sheets, len(content))
        return ods_grids(sheets, allowance)
    # calamine believes no declared size, so it is given a copy that holds only what was declared.
    parts = {name: read_member(archive, name) for name in names if name.endswith((".xml", ".rels", ".bin"))}
    copy = io.BytesIO()
    with zipfile.ZipFile(copy, "w") as checked:
        for name, part in parts.items():
            check_tags(part, len(content))
            checked.writestr(name, part)
    if "xl/workbook.bin" in parts:
        return xlsb_grids(copy.getvalue(), parts, allowance)
    if "xl/workbook.xml" not in parts:
        raise FileRefused("it is an Office document, but not a workbook")
    return xlsx_grids(copy.getvalue(), parts, allowance)

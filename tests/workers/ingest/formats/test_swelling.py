"""Small files that would fill the memory are refused, by a process whose memory is capped."""

import gzip
import json
import struct
import subprocess
import sys
import zlib

import pytest

from tests.support.command import ROOT
from tests.support.workbooks import ods_of, unzipped, xls, xlsx, xml_2003, zipped

SHEET = "xl/worksheets/sheet1.xml"
READER = """
import json, resource, sys
from pathlib import Path
from contracts.configuration import Feed
from contracts.errors import FileRefused
from workers.ingest.formats.detection import read_tables
import python_calamine

used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 400 * 2**20,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (30, 30))
for path in Path(sys.argv[1]).iterdir():
    try:
        read_tables(lambda: path.open("rb"), path.stat().st_size, Feed())
        reason = "read"
    except FileRefused as refusal:
        reason = refusal.reason
    print(json.dumps([path.name, reason]), flush=True)
"""


def with_rows(rows, **others):
    start = '<worksheet xmlns="http://schemas.openxmlformats.org/spreadsheetml/2006/main"><sheetData>'
    return zipped(unzipped(xlsx(a=[["a"]])) | {SHEET: f"{start}{rows}</sheetData></worksheet>"} | others)


def understated(name, declared):
    """A workbook whose directory gives 100 bytes for a part of 1 GiB."""
    packer = zlib.compressobj(wbits=-15)
    mebibyte = packer.compress(b" " * 2**20) + packer.flush(zlib.Z_FULL_FLUSH)
    data, content, directory = mebibyte * 1024 + packer.flush(), b"", b""
    parts = {each: (0, part, len(part)) for each, part in unzipped(xlsx(a=[["a"]])).items()} | {
        name: (8, data, declared)
    }
    for each, (method, packed, size) in parts.items():
        shared = struct.pack("<HHHHHIIIHH", 20, 0, method, 0, 33, zlib.crc32(packed), len(packed), size, len(each), 0)
        directory += b"PK\1\2\x14\0" + shared + struct.pack("<HHHII", 0, 0, 0, 0, len(content)) + each.encode()
        content += b"PK\3\4" + shared + each.encode() + packed
    end = struct.pack("<HHHHIIH", 0, 0, len(parts), len(parts), len(directory), len(content), 0)
    return content + directory + b"PK\5\6" + end


def tangled_xls():
    """Each entry of its directory links twice to the next, so a reader that follows both takes 2^59 steps."""
    content = xls(a=[["a"]])
    first, table = struct.unpack_from("<I24xI", content, 48)
    last = len(content) // 512 - 1
    chain = {first: last} | {last + step: last + step + 1 for step in range(14)} | {last + 14: -2}
    data = bytearray(content + bytes(512 * 15))
    for sector, following in chain.items():
        struct.pack_into("<i", data, 512 * (table + 1) + 4 * sector, following)
    struct.pack_into("<i", data, 512 * (first + 1) + 128 + 68, 4)
    for entry in range(4, 64):
        link = entry + 1 if entry < 63 else -1
        struct.pack_into("<3i", data, 512 * (last + 1) + 128 * (entry - 4) + 68, link, link, -1)
    return bytes(data)


def swelling_files():
    blank, cell = (
        b"\n" * 2**24,
        '<table:table-cell table:number-columns-repeated="{}"><text:p>1</text:p></table:table-cell>',
    )
    row = '<table:table><table:table-row table:number-rows-repeated="{}">{}</table:table-row></table:table>'
    long_text = f"<sst><si><t>{'x' * 30000}</t></si></sst>"
    packed, workbook = gzip.compress(blank, 6), with_rows("", filler=blank)
    return {
        "zip": (understated(SHEET, 2**30), "unpacks to more than"),
        "understated": (understated("xl/sharedStrings.xml", 100), "damaged"),
        "gzips in a zip": (zipped({f"{number}.gz": packed for number in range(99)}), "unpacks to more than"),
        "workbooks in a zip": (zipped({f"{number}.xlsx": workbook for number in range(99)}), "unpacks to more than"),
        "zip in a zip": (zipped({"a.zip": zipped({"a.csv": blank})}), "a zip inside"),
        "many files": (zipped({f"{number}.csv": "a" for number in range(1001)}), "1,000 files"),
        "far cell": (with_rows('<row><c r="A1"><v>1</v></c><c r="XFD1048576"><v>1</v></c></row>'), "spans more"),
        "far row": (
            with_rows(f'<row>{"<c><v>1</v></c>" * 400}</row><row r="999999"><c><v>1</v></c></row>'),
            "spans more",
        ),
        "one text everywhere": (
            with_rows(
                ("<row>" + '<c t="s"><v>0</v></c>' * 100 + "</row>") * 999, **{"xl/sharedStrings.xml": long_text}
            ),
            "texts unpack",
        ),
        "ods rows": (ods_of(row.format(10**9, cell.format(400))), "spans more"),
        "ods columns": (ods_of(row.format(1, cell.format(10**12))), "spans more"),
        "ods tags": (ods_of("<a/>" * 10**7), "too many to read"),
        "ods tags with attributes": (ods_of('<a b="" c="" d="" e="" f=""/>' * 2 * 10**6), "too many to read"),
        "xls directory": (tangled_xls(), "no tree"),
        "xml index": (xml_2003(a=[["a"]]).replace(b'Index="1"', b'Index="2000000000"'), "spans more"),
        "html spans": (b"<table>" + b"<tr><td colspan=500 rowspan=0>1" * 5000, "spans more"),
    }


@pytest.mark.skipif(sys.platform != "linux", reason="it caps the address space as Linux does")
def test_files_that_swell_are_refused_under_a_cap_on_memory(tmp_path):
    files = swelling_files()
    for name, (content, _) in files.items():
        (tmp_path / name).write_bytes(content)
    done = subprocess.run([sys.executable, "-c", READER, tmp_path], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr[-1000:]
    reasons = dict(map(json.loads, done.stdout.splitlines()))
    assert {name: reasons[name] for name, (_, cause) in files.items() if cause not in reasons[name]} == {}

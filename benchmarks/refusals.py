"""How long, and how much memory, it takes to refuse input past the limits: `python -m benchmarks.refusals`."""

import gzip
import tempfile
import zipfile
from collections.abc import Callable
from pathlib import Path

import polars as pl
import xlsxwriter

from benchmarks.timing import CUADRE, measure
from contracts import limits

HEADER = b"trade_id,trade_date,instrument,buyer,seller,quantity,price\n"
AIM_SECONDS, AIM_MIB = 10, 1024


def gzipped(start: bytes, filler: bytes) -> Callable[[Path], object]:
    """About 4 GiB when unpacked."""
    return lambda path: path.write_bytes(gzip.compress(start) + gzip.compress(filler * (2**24 // len(filler))) * 256)


def swelling_workbook(path: Path) -> None:
    with (
        zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("xl/sharedStrings.xml", "w") as part,
    ):
        for _ in range(64):
            part.write(b" " * 2**24)


def far_cell(path: Path) -> None:
    with xlsxwriter.Workbook(path) as book:
        sheet = book.add_worksheet()
        sheet.write(0, 0, "a")
        sheet.write(1_048_575, 16_383, "b")


def nested_entities(path: Path) -> None:
    entities = "".join(f'<!ENTITY e{level} "{f"&e{level - 1};" * 10}">' for level in range(1, 10))
    path.write_text(f'<?xml version="1.0"?><!DOCTYPE d [<!ENTITY e0 "ha">{entities}]><Document>&e9;</Document>')


def swelling_parquet(path: Path) -> None:
    columns = (pl.repeat("1", 60_000_000).alias(name) for name in HEADER.decode().strip().split(","))
    pl.LazyFrame().select(columns).sink_parquet(path)


def too_large(path: Path) -> None:
    with path.open("wb") as file:
        file.truncate(limits.FILE_BYTES + 1)


INPUTS: dict[str, Callable[[Path], object]] = {
    "gzip of one endless line": gzipped(HEADER, b"9"),
    "gzip of blank lines": gzipped(HEADER, b"\n"),
    "gzip of one trade, again and again": gzipped(HEADER, b"1,2025-03-12,X,A,B,1,1\n"),
    "gzip of XML": gzipped(b'<?xml version="1.0"?><Document>', b"<a/>"),
    "gzip of HTML": gzipped(b"<table>", b"<tr><td>1</td></tr>"),
    "gzip of JSON Lines": gzipped(b"", b"{}\n"),
    "gzip of FIX": gzipped(b"", b"8=FIX.4.4|9=5|35=0|10=000|"),
    "a workbook that swells": swelling_workbook,
    "a workbook with one far cell": far_cell,
    "Parquet that swells": swelling_parquet,
    "nested XML entities": nested_entities,
    "20 million bad rows": lambda path: path.write_bytes(HEADER + b"x\n" * 20_000_000),
    "a million columns": lambda path: path.write_bytes(b"a," * 10**6 + b"\n"),
    "a file past the size limit": too_large,
}


def main() -> None:
    for title, write in INPUTS.items():
        with tempfile.TemporaryDirectory() as scratch:
            write(path := Path(scratch, "trades"))
            seconds, peak = measure([*CUADRE, "run", path, "--out", Path(scratch, "out")], status=1)
            reason = pl.read_csv(Path(scratch, "out", "rejections.csv"))["reason"][0]
        verdict = "met" if seconds < AIM_SECONDS and peak < AIM_MIB else "MISSED"
        print(f"{title}: {seconds:.1f} s, {peak:,.0f} MiB: {verdict}; {reason[:110]}", flush=True)


if __name__ == "__main__":
    main()

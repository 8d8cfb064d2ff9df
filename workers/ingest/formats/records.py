"""Formats that name their own columns: Parquet, JSON Lines and a JSON list of objects."""

import io
import json
import shutil
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from typing import IO, Any

import polars as pl

from contracts import limits
from contracts.errors import FileRefused
from workers.ingest.formats.decoding import Decoder
from workers.ingest.formats.table import NATIVE_POINT, Chunk, Row, Table, chunk_of, native, table_of

_PARQUET_ROWS = 250_000
_MOST_PARQUET_ROWS = 500_000_000


def parquet_table(stream: IO[bytes]) -> Table:
    """A row's line is its number, from 1."""
    copy = tempfile.NamedTemporaryFile(suffix=".parquet")  # noqa: SIM115 - lives as long as the table
    shutil.copyfileobj(stream, copy)
    copy.flush()

    def guarded(read: Callable[[pl.LazyFrame], pl.LazyFrame]) -> pl.DataFrame:
        try:
            return read(pl.scan_parquet(copy.name, glob=False)).collect()
        except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
            raise FileRefused(f"it is not a Parquet file that can be read: {str(error).splitlines()[0]}") from None

    schema = guarded(lambda scan: scan.head(0)).schema
    height = guarded(lambda scan: scan.select(pl.len())).item()
    if height > min(_MOST_PARQUET_ROWS, max(1_000_000, copy.tell() * 10)):
        raise FileRefused(f"it unpacks to {height:,} rows, too many for its size")

    def read(offset: int) -> pl.DataFrame:
        cells = [_as_text(pl.nth(index), dtype).alias(f"c{index}") for index, dtype in enumerate(schema.dtypes())]
        frame = guarded(lambda scan: scan.slice(offset, _PARQUET_ROWS).select(cells))
        return frame.with_columns(
            line=pl.int_range(pl.len(), dtype=pl.Int64) + offset + 1, error=pl.lit(None, pl.String)
        )

    def body(header_line: int, width: int) -> Iterator[Chunk]:
        return (partial(read, offset) for offset in range(0, height, _PARQUET_ROWS))

    return Table("Parquet", [(0, schema.names())], body)


def _as_text(cells: pl.Expr, dtype: pl.DataType) -> pl.Expr:
    if dtype.is_float() or dtype.is_decimal():
        return cells.cast(pl.String).str.strip_suffix(".0").str.replace(".", NATIVE_POINT, literal=True)
    if dtype == pl.Time:
        return cells.dt.to_string("%H:%M:%S%.f")
    if dtype.is_nested() or dtype in (pl.Binary, pl.Duration):
        return pl.when(cells.is_not_null()).then(pl.lit(f"a value of type {dtype.base_type()}\0"))
    return cells.cast(pl.String)


def _parse(text: str | bytes) -> Any:
    return json.loads(text, parse_float=native, parse_int=str, parse_constant=str)


def _cells(record: dict[str, Any], names: list[str]) -> list[str | None]:
    values = (record.get(name) for name in names)
    texts = (value if value is None or isinstance(value, str) else json.dumps(value) for value in values)
    return [text and text.encode(errors="backslashreplace").decode() for text in texts]


def _records(block: bytes, first_line: int) -> Iterator[tuple[int, Any]]:
    for line, text in enumerate(block.split(b"\n")[:-1], first_line):
        if text.strip():
            try:
                yield line, _parse(text)
            except (ValueError, RecursionError):
                yield line, None


def _rows(records: list[tuple[int, Any]], names: list[str]) -> tuple[list[Row], dict[int, str]]:
    errors = {line: "it is not a JSON object" for line, record in records if not isinstance(record, dict)}
    return [(line, ["?"] if line in errors else _cells(record, names)) for line, record in records], errors


def _names(records: Iterator[tuple[int, Any]]) -> list[str]:
    names: dict[str, None] = {}
    for _, record in records:
        names.update(dict.fromkeys(record) if isinstance(record, dict) else {})
        if len(names) > limits.COLUMNS:
            raise FileRefused(f"it has more than the limit of {limits.COLUMNS} columns")
    return list(names)


def json_lines_table(open_stream: Callable[[], IO[bytes]]) -> Table:
    def blocks() -> Iterator[tuple[bytes, int]]:
        line = 1
        for block in Decoder().blocks(open_stream(), 8 * limits.MIB):
            yield block, line
            line += block.count(b"\n")

    names = _names(record for block, line in blocks() for record in _records(block, line))

    def read(block: bytes, line: int) -> pl.DataFrame:
        rows, errors = _rows(list(_records(block, line)), names)
        return chunk_of(rows, len(names), errors)

    header = [name.encode(errors="replace").decode() for name in names]
    return Table("JSON Lines", [(0, header)], lambda *_: (partial(read, *each) for each in blocks()))


def json_table(content: bytes) -> Table:
    """A row's line is its place in the list, from 1."""
    decoder = Decoder()
    try:
        records = list(enumerate(_parse(b"".join(decoder.blocks(io.BytesIO(content), len(content) + 1))), 1))
    except (ValueError, RecursionError) as error:
        raise FileRefused(f"it is not valid JSON: {error}", getattr(error, "lineno", None)) from None
    names = _names(iter(records))
    rows, errors = _rows(records, names)
    table = table_of("JSON", rows, errors=errors)
    if decoder.name not in ("UTF-8", "UTF-16"):
        table.notes.append(f"it is not UTF-8, and was read as {decoder.name}")
    table.head = [(0, [name.encode(errors="replace").decode() for name in names])]
    return table

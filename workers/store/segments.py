"""A segment's bytes: one Parquet file."""

import io
from collections.abc import Mapping, Sequence
from functools import cache

import polars as pl

Schema = Mapping[str, pl.DataType]


def encode(frame: pl.DataFrame) -> memoryview:
    buffer = io.BytesIO()
    frame.write_parquet(buffer, compression="zstd", compression_level=1, statistics=False)
    return buffer.getbuffer()


@cache
def _empty_cell(name: str, dtype: pl.DataType) -> pl.Series:
    return pl.Series(name, [None], dtype)


def conformed(frame: pl.DataFrame, schema: Schema, columns: Sequence[str] | None = None) -> pl.DataFrame:
    """A column that was declared after the segment was written comes back empty."""
    if not columns and frame.columns == list(schema) and frame.dtypes == list(schema.values()):
        return frame

    def typed(name: str) -> pl.Series:
        held: pl.Series | None = frame.get_column(name, default=None)
        if held is None:
            return _empty_cell(name, schema[name]).new_from_index(0, frame.height)
        return held if held.dtype == schema[name] else held.cast(schema[name])

    return pl.DataFrame([typed(name) for name in columns or schema])


def decode(blobs: list[bytes], schema: Schema, columns: Sequence[str] | None = None) -> pl.DataFrame:
    """Several segments in one read, which is many times quicker than one by one."""
    try:
        scan = pl.scan_parquet(blobs, schema=dict(schema), missing_columns="insert", extra_columns="ignore")
        return scan.select(list(columns or schema)).collect().rechunk()
    except pl.exceptions.SchemaError:  # a column was written with another type than it has now
        return pl.concat(conformed(pl.read_parquet(blob), schema, columns) for blob in blobs)

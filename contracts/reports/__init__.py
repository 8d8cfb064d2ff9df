"""Reports. Each is declared once, in a module of this package; files, routes, tables and reference docs follow."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cache
from typing import Any

import polars as pl

from contracts.columns import Column, Type
from contracts.discovery import import_modules
from contracts.errors import UsageError

Rows = pl.DataFrame | Iterable[Mapping[str, Any]]

_REPORTS: dict[str, "Report"] = {}


@dataclass(eq=False)
class Report:
    name: str
    about: str
    service: str
    columns: tuple[Column, ...]
    key: tuple[str, ...]  # what picks out a row, in the order in which rows are sorted and `explain` takes them
    spanish: str = ""
    owners: tuple[str, ...] = ()  # a participant sees the rows that name it in one of these columns
    masked: tuple[str, ...] = ()  # columns blanked for a participant, unless they hold its own code
    public: bool = False  # whether participants and the issuer see every row
    issuer_sees: bool = False
    exported: bool = True  # whether `cuadre run` writes it out

    def __post_init__(self) -> None:
        if _REPORTS.setdefault(self.name, self) is not self:
            raise ValueError(f"the report {self.name} is declared twice")
        if unknown := {*self.key, *self.owners, *self.masked} - set(self.schema):
            raise ValueError(f"the report {self.name} has no column {', '.join(unknown)}")

    @property
    def place(self) -> int:
        """The order of declaration, which puts a service's main reports first."""
        return list(_REPORTS).index(self.name)

    @property
    def schema(self) -> dict[str, pl.DataType]:
        return {column.name: _dtype(column) for column in self.columns}

    def conform(self, rows: Rows) -> pl.DataFrame:
        """The declared columns, typed and in order. Exact figures must come rounded: none is rounded here."""
        schema = self.schema
        if not isinstance(rows, pl.DataFrame):
            records = list(rows)
            if not records:
                return pl.DataFrame(schema=schema)
            rows = pl.from_dicts(records, infer_schema_length=None)
        return pl.DataFrame([self._typed(rows, column, schema[column.name]) for column in self.columns])

    def _typed(self, rows: pl.DataFrame, column: Column, dtype: pl.DataType) -> pl.Series:
        if column.name not in rows.columns and (column.optional or rows.is_empty()):
            return pl.repeat(None, rows.height, dtype=dtype, eager=True).alias(column.name)
        given = rows[column.name]
        if given.dtype.is_float() and column.type is not Type.STATISTIC:
            raise TypeError(f"{self.name}.{column.name} is exact and cannot take a float")
        typed = given.cast(dtype)
        if given.dtype != dtype and given.dtype.is_decimal() and (typed.cast(given.dtype) != given).any():
            raise ValueError(f"{self.name}.{column.name} would lose decimals; round it where the rule says")
        return typed


def _dtype(column: Column) -> pl.DataType:
    if column.type is Type.NUMBER and column.places is not None:
        return pl.Decimal(38, column.places)
    return column.dtype


@cache
def all_reports() -> dict[str, Report]:
    import_modules(__name__)
    return dict(sorted(_REPORTS.items()))


def report_named(name: str) -> Report:
    reports = all_reports()
    if name not in reports:
        near = get_close_matches(name, reports, 1)
        hint = f"did you mean {near[0]}?" if near else "`cuadre report` lists them"
        raise UsageError(f"there is no report named {name!r}; {hint}")
    return reports[name]

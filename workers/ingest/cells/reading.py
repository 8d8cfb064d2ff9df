"""Reads a column of text cells into its type: the common spellings in bulk, each other distinct one by itself."""

import re
import unicodedata
from collections.abc import Sequence
from datetime import date
from functools import lru_cache
from typing import Any, NamedTuple

import polars as pl

from contracts import limits
from contracts.columns import NUMERIC, Column, Type, fold
from contracts.factors import is_constant
from workers.ingest.cells.currency_names import currency_named
from workers.ingest.cells.dates import read_moment, read_time
from workers.ingest.cells.numbers import read_number, read_plain_numbers
from workers.ingest.cells.style import Style
from workers.ingest.formats.table import IN_FULL, MERGED, NATIVE_POINT, THEN_TIME, UNCOMPUTED, shown, unmarked

_FLAGS = dict.fromkeys(("true", "yes", "y", "1", "si", "s", "x", "verdadero"), True)
_FLAGS |= dict.fromkeys(("false", "no", "n", "0", "falso"), False)
# A spreadsheet's errors in any language (#N/D, #¡REF!, #NAME?, Err:502, ####), and other programs' empty values.
_ERROR = re.compile(r"(?i)#(?:.*[!?]|n/[ad]\b.*|#+|getting_data|error)|err:[0-9]+")
_NOTHING = frozenset(
    {"n/a", "n/d", "n.a.", "n.d.", "s/d", "nan", "null", "none", "undefined", "\\n", "(blank)", "(en blanco)", "<na>"}
)
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200c\u200d\u2060\ufeff\u200e\u200f"))
_PLAIN_ID = rf"^(?:[0-9]{{1,{limits.CODE_LENGTH}}}|[A-Z0-9][A-Za-z0-9_-]{{0,{limits.CODE_LENGTH - 2}}}[0-9])$"


def read_cell(cell: str, column: Column, style: Style) -> Any:
    """The value, None for an empty cell, or a ValueError that gives the reason."""
    text = cell.translate(_INVISIBLE).strip()
    if MERGED in text and column.type in (Type.MONEY, Type.WHOLE):
        raise ValueError(f"{shown(text)} is merged over several rows, so this row's own part of it is not known")
    text = text.replace(MERGED, "")
    if not text.strip(THEN_TIME):
        return None
    if UNCOMPUTED in text:
        raise ValueError("it is a formula with no stored result; open the workbook, let it calculate and save it")
    if column.type is not Type.TEXT and _ERROR.fullmatch(text):
        raise ValueError(f"{shown(text)} is a spreadsheet's error, and stands for a missing value")
    if len(text) > limits.TEXT_LENGTH:
        raise ValueError(f"{shown(text)} is longer than the limit of {limits.TEXT_LENGTH} characters")
    if "\ufffd" in text:
        raise ValueError(f"{shown(text)} has bytes that are not in the file's encoding; set encoding in a feed")
    if column.type in NUMERIC:
        return read_number(text, column, style.decimal, style.scale)
    if column.type in (Type.DATE, Type.MOMENT):
        return _date_or_moment(text, column, style)
    if column.type is Type.TIME:
        return read_time(text, style.month_first, style.zone, style.written_in)
    if column.type is Type.TEXT:
        return " ".join(re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", unmarked(text)).split())
    if _is_a_dash(text) and column.type is not Type.CHOICE:
        if column.required:
            raise ValueError(f"{shown(text)} stands for a missing value")
        return None
    code = _code(text)
    if column.type is Type.FLAG:
        return _chosen(code, _FLAGS, "true or false")
    if column.type is Type.CHOICE:
        spellings = {fold(each): value for value, others in column.choices.items() for each in (value, *others)}
        return _chosen(code, spellings, f"one of {', '.join(column.choices)}")
    if column.type in (Type.CURRENCY, Type.ASSET):
        if currency := currency_named(code):
            return currency
        if column.type is Type.CURRENCY:
            raise ValueError(f"{shown(text)} is not an ISO 4217 currency code")
    return code


def _date_or_moment(text: str, column: Column, style: Style) -> date | None:
    if column.type is Type.DATE:
        return read_moment(text, style.month_first, style.zone, style.written_in, THEN_TIME not in text).date()
    if text.endswith(THEN_TIME) and ":" not in text:
        if not column.required:
            return None
        raise ValueError("its time of day is empty")
    return read_moment(text, style.month_first, style.zone, style.written_in, style.midnights_are_dates)


def _is_a_dash(text: str) -> bool:
    """Or any other mark that people put where there is nothing to say."""
    return not text.strip("-\u2010\u2011\u2012\u2013\u2014\u2212_.?*\u2026 ")


@lru_cache(maxsize=2**14)  # every piece of a large file has the same codes
def _code(text: str) -> str:
    code = unicodedata.normalize("NFKC", text).replace(NATIVE_POINT, ".").replace(IN_FULL, "")
    if len(code) > limits.CODE_LENGTH:
        raise ValueError(f"{shown(text)} is longer than the limit of {limits.CODE_LENGTH} characters")
    if not code.isprintable():
        raise ValueError(f"{shown(text)} has a control character")
    if code.lower() in _NOTHING and code not in ("NAN", "NONE"):
        raise ValueError(f"{shown(text)} stands for a missing value")
    if re.fullmatch(r"\d([.,]\d+)?[eE]\+\d+", code):
        raise ValueError(f"{shown(text)} has lost digits in a spreadsheet; save that column as text")
    # Programs that hold whole numbers as floats write 12 as 12.0, and Excel keeps leading zeros as ="007".
    found = re.fullmatch(r'(\d+)\.0|="(.+)"', code)
    return found[1] or found[2] if found else code


def _chosen(code: str, spellings: dict[str, Any], expected: str) -> Any:
    if fold(code) not in spellings:
        raise ValueError(f"{shown(code)} is not {expected}")
    return spellings[fold(code)]


class ReadColumn(NamedTuple):
    values: pl.Series
    errors: pl.Series | None = None  # each cell's reason for refusal, if any was refused
    distinct: Sequence[Any] = ()  # the values that were read one by one


def read_column(cells: pl.Series, column: Column, style: Style) -> ReadColumn:
    bulk = _read_in_bulk(cells, column, style)
    if bulk is not None and bulk.null_count() == cells.null_count():
        return ReadColumn(bulk)
    left = cells if bulk is None else cells.filter(bulk.is_null())
    distinct = (left.head(1) if is_constant(left) else left.unique()).drop_nulls()
    values, reasons = [], {}
    for cell in distinct:
        try:
            values.append(read_cell(cell, column, style))
        except ValueError as error:
            values.append(None)
            reasons[cell] = str(error)
    if bulk is None and column.dtype == pl.String and values == distinct.to_list():
        return ReadColumn(cells, None, values)
    read = pl.Series(values, dtype=column.dtype)
    if bulk is None and len(distinct) == 1 and not cells.has_nulls():
        result = read.new_from_index(0, len(cells))
    else:
        result = cells.replace_strict(distinct, read, default=None, return_dtype=column.dtype)
    errors = cells.replace_strict(reasons, default=None, return_dtype=pl.String) if reasons else None
    return ReadColumn(result if bulk is None else bulk.fill_null(result), errors, values)


def _read_in_bulk(cells: pl.Series, column: Column, style: Style) -> pl.Series | None:
    """Only for columns whose cells mostly differ."""
    if len(cells) < 16 or style.scale or style.written_in:
        return None
    if column.type in NUMERIC:
        return read_plain_numbers(cells, column, style.decimal)
    if column.type is Type.ID:
        plain = cells.str.contains(_PLAIN_ID)
        return cells if plain.all() else cells.set(~plain.fill_null(False), None)
    if column.type is Type.TIME:
        shape = r"^(?:[0-9]{4}-[0-9]{2}-[0-9]{2}[T ])?((?:[01][0-9]|2[0-3]):[0-5][0-9]:[0-5][0-9](?:\.[0-9]{1,6})?)$"
        if cells.str.contains(r"^[0-2][0-9]:[0-5][0-9]:[0-5][0-9]$").all():
            return cells.str.to_time("%H:%M:%S", strict=False)
        return cells.str.extract(shape).str.to_time("%H:%M:%S%.f", strict=False)
    return None

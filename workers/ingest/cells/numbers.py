"""Numbers as people write them, and the evidence that says which mark is a file's decimal one."""

import re
import unicodedata
from dataclasses import dataclass
from decimal import ROUND_HALF_UP, Context, Decimal

import polars as pl

from contracts import limits
from contracts.columns import Column, Type
from contracts.errors import FileRefused
from contracts.money import NUMBER_PLACES
from workers.ingest.formats.table import NATIVE_POINT, shown

_OTHER = {".": ",", ",": "."}
_NAMES = {".": "point", ",": "comma"}
_LIMITS = {Type.WHOLE: limits.WHOLE, Type.MONEY: limits.AMOUNT, Type.NUMBER: limits.NUMBER}
_EITHER = r"^[-+(]?[1-9][0-9]{0,2}[.,][0-9]{3}\)?\s*%?$"
_PERCENT_COLUMNS = re.compile(r"percent", re.IGNORECASE)
_FLOAT_DIGITS = Context(prec=15)
_EXACT = Context(prec=80)


def _shape(decimal: str) -> str:
    mark, group = re.escape(decimal), f"[{_OTHER[decimal]} '\u00a0\u202f]"
    whole = f"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:{group}[0-9]{{2,3}})*{group}[0-9]{{3}})"
    if decimal == ",":  # groups of two are South Asian, and those come with a decimal point
        whole = whole.replace("{2,3}", "{3}")
    return f"(?:{whole}(?:{mark}[0-9]*)?|{mark}[0-9]+)(?:[eE][-+]?[0-9]{{1,3}})?"


_SHAPES = {decimal: re.compile(_shape(decimal)) for decimal in _OTHER}


def places_of(column: Column) -> int:
    if column.places is not None:
        return column.places
    return {Type.WHOLE: 0, Type.MONEY: 2}.get(column.type, NUMBER_PLACES)


def read_number(cell: str, column: Column, decimal: str) -> Decimal | int:
    text = unicodedata.normalize("NFKC", cell).replace("\u2212", "-").strip()
    if text.endswith("%") and (_PERCENT_COLUMNS.search(column.about) or column.name in ("rate", "yield")):
        text = text[:-1].rstrip()
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    negative, digits = text.startswith("-"), text[1:] if text[:1] in ("+", "-") else text
    mark = "." if NATIVE_POINT in digits else decimal
    digits = digits.replace(NATIVE_POINT, ".")
    if len(digits) > 60 or not _SHAPES[mark].fullmatch(digits):
        if len(digits) <= 60 and _SHAPES[_OTHER[mark]].fullmatch(digits):
            raise ValueError(f"{shown(cell)} does not fit the decimal {_NAMES[decimal]} of the rest of the file")
        raise ValueError(f"{shown(cell)} is not a number")
    value = Decimal("-" * negative + re.sub(f"[{_OTHER[mark]} ']", "", digits).replace(",", "."))
    if abs(value) >= _LIMITS[column.type]:
        raise ValueError(f"{shown(cell)} is past the limit of {_LIMITS[column.type]:,}")
    places = places_of(column)
    rounded = value.quantize(Decimal(1).scaleb(-places), ROUND_HALF_UP, _EXACT)
    # 6.6180000000000003 is how a program prints the double nearest to 6.618.
    if rounded != value and not column.rounds and _FLOAT_DIGITS.plus(value) != rounded:
        raise ValueError(
            f"{shown(cell)} " + (f"has more than {places} decimals" if places else "is not a whole number")
        )
    if (rounded <= 0 and column.sign == "positive") or (rounded < 0 and column.sign == "not negative"):
        raise ValueError(
            f"{shown(cell)} must be " + ("more than zero" if column.sign == "positive" else "zero or more")
        )
    return int(rounded) if column.type is Type.WHOLE else rounded


def read_plain_numbers(cells: pl.Series, column: Column, decimal: str) -> pl.Series:
    """The common spellings, a column at a time. Whatever this leaves empty goes to `read_number`."""
    places, most = places_of(column), len(str(_LIMITS[column.type])) - 1
    if column.type is Type.WHOLE:
        values = cells.cast(pl.Int64, strict=False)
        if values.null_count() == cells.null_count():
            return values.set((values <= 0) | (values >= limits.WHOLE), None)
    fraction = f"[0-9]{{0,{places}}}0*"
    fits = cells.str.contains(f"^[0-9]{{1,{most}}}(?:{re.escape(decimal)}{fraction})?$")
    text = cells.str.replace(",", ".", literal=True) if decimal == "," else cells
    if not fits.all():
        grouped = f"[1-9][0-9]{{0,2}}(?:{re.escape(_OTHER[decimal])}[0-9]{{3}}){{1,3}}"
        fits = cells.str.contains(
            f"^(?:(?:[0-9]{{1,{most}}}|{grouped})(?:{re.escape(decimal)}{fraction})?"
            f"|[0-9]{{1,{most}}}{NATIVE_POINT}{fraction})$"
        )
        text = cells.str.replace_many([_OTHER[decimal], decimal, NATIVE_POINT], ["", ".", "."])
        text = text.set(~fits.fill_null(False), None)
    values = text.cast(pl.Decimal(38, places) if column.type is Type.WHOLE else column.dtype, strict=False)
    return pl.select(pl.when(pl.lit(values).to_physical() != 0).then(values)).to_series().cast(column.dtype)


@dataclass
class DecimalEvidence:
    """Counts the cells that only one style can read. `2.435` and `2,435` say nothing: either could."""

    points: int = 0
    commas: int = 0
    doubt: tuple[int, str, str] | None = None  # the first such cell that matters: line, column, text

    def add(self, cells: pl.Series, lines: pl.Series, column: Column, separator: str | None) -> None:
        marked = cells.str.contains_any([".", ","])
        if not marked.any():
            return
        text, lines = cells.filter(marked).str.strip_chars(), lines.filter(marked)
        either = text.str.contains(_EITHER)
        telling = text.filter(~either).head(2000)
        point, comma = (telling.str.contains(f"^[-+(]?{_shape(mark)}\\)?\\s*%?$") for mark in ".,")
        self.points += int((point & ~comma).sum())
        self.commas += int((comma & ~point).sum())
        if separator == ",":  # such files use a point, so a price of 6.638 and a quantity of "9,730" are no surprise
            either &= text.str.contains("." if column.type is Type.WHOLE else ",", literal=True)
            if column.type is Type.WHOLE:
                either &= text.str.ends_with("000")  # any other is refused by row, as no whole number
        if self.doubt is None and either.any():
            self.doubt = (lines.filter(either)[0], column.name, text.filter(either)[0])

    @property
    def mark(self) -> str | None:
        return None if self.points == self.commas else "." if self.points > self.commas else ","

    def refusal(self) -> FileRefused:
        assert self.doubt is not None
        line, column, text = self.doubt
        return FileRefused(
            f"{text!r} is ambiguous: nothing in the file says whether its mark is for decimals or for thousands. "
            'Give --decimal "." or --decimal ",", or set decimal in a [[feeds]] block of cuadre.toml',
            line,
            column,
        )

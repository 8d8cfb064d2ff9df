"""Numbers as people write them, and the evidence that says which mark is a file's decimal one."""

import re
import unicodedata
from collections import Counter
from dataclasses import dataclass, field, replace
from decimal import ROUND_HALF_UP, Context, Decimal

import polars as pl

from contracts import limits
from contracts.columns import Column, Type
from contracts.errors import FileRefused
from contracts.money import NUMBER_PLACES
from workers.ingest.cells.currency_names import WORDS, split_currency
from workers.ingest.formats.table import IN_FULL, NATIVE_POINT, shown

_OTHER = {".": ",", ",": "."}
_NAMES = {".": "point", ",": "comma"}
_LIMITS = {Type.WHOLE: limits.WHOLE, Type.MONEY: limits.AMOUNT, Type.NUMBER: limits.NUMBER}
_EITHER = r"^[-+(]?[1-9][0-9]{0,2}[.,][0-9]{3}\)?\s*%?$"
_PERCENT_COLUMNS = re.compile(r"percent", re.IGNORECASE)
_FLOAT_DIGITS = Context(prec=15)
_EXACT = Context(prec=80)
_APOSTROPHES = "\u00b4\u2019\u2018`"  # Peru marks millions with one
_SPELLINGS = str.maketrans({"\u2212": "-", IN_FULL: None} | dict.fromkeys(_APOSTROPHES, "'"))
_NOISY_DIGITS = 13  # nobody types this many
_DIGITS_SHOWN = 7  # the most that a spreadsheet or printf shows before an exponent, unless told otherwise
_WEIGHED = 2000  # cells of a column that count as evidence at one time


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


def read_number(cell: str, column: Column, decimal: str, scale: Decimal | None = None) -> Decimal | int:
    """`scale` is what 1 stands for, where the header says that the figures are in thousands or the like."""
    text = split_currency(cell.strip())[0]
    text = unicodedata.normalize("NFKC", text.translate(_SPELLINGS)).strip()
    if text.endswith("%"):
        if not _is_in_percent(column):
            raise ValueError(f"{shown(cell)} is a percentage, which {column.name} is not")
        text, scale = text.removesuffix("%").rstrip(), None
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text.removeprefix("(").removesuffix(")")
    sign, digits = (text[0], text[1:]) if text.startswith(("+", "-")) else ("", text)
    mark = "." if NATIVE_POINT in digits else decimal
    digits = digits.replace(NATIVE_POINT, ".")
    if len(digits) > 60 or not _SHAPES[mark].fullmatch(digits):
        if len(digits) <= 60 and _SHAPES[_OTHER[mark]].fullmatch(digits):
            raise ValueError(f"{shown(cell)} does not fit the decimal {_NAMES[decimal]} of the rest of the file")
        raise ValueError(f"{shown(cell)} is not a number")
    value = Decimal(sign + re.sub(f"[{_OTHER[mark]} ']", "", digits).replace(",", "."))
    has_lost_digits = _has_lost_digits(digits, value, column)
    if scale is not None and IN_FULL not in cell:
        value = _EXACT.multiply(value, scale)
    if abs(value) >= _LIMITS[column.type]:
        raise ValueError(f"{shown(cell)} is past the limit of {_LIMITS[column.type]:,}")
    if has_lost_digits:
        raise ValueError(f"{shown(cell)} has lost digits in a spreadsheet; widen that column or give it a format")
    rounded = _to_its_places(cell, value, column)
    if rounded <= 0 and column.sign == "positive":
        raise ValueError(f"{shown(cell)} must be more than zero")
    if rounded < 0 and column.sign == "not negative":
        raise ValueError(f"{shown(cell)} must be zero or more")
    return int(rounded) if column.type is Type.WHOLE else rounded


def _is_in_percent(column: Column) -> bool:
    return bool(_PERCENT_COLUMNS.search(column.about)) or column.name.endswith(("rate", "yield"))


def _has_lost_digits(digits: str, value: Decimal, column: Column) -> bool:
    """A spreadsheet writes 123456789012 as 1.23457E+11. A program's `3e3` or `1e+05` is exact."""
    written = value.as_tuple()
    rounded_for_show = "E+" in digits or ("e+" in digits and len(written.digits) > 2)
    is_short = len(written.digits) <= _DIGITS_SHOWN
    last_place_needed = -2 if column.type is Type.MONEY and is_short else 0
    return rounded_for_show and int(written.exponent) > last_place_needed


def _rounded(value: Decimal, places: int) -> Decimal:
    return value.quantize(Decimal(1).scaleb(-places), ROUND_HALF_UP, _EXACT)


def _to_its_places(cell: str, value: Decimal, column: Column) -> Decimal:
    places = places_of(column)
    rounded = _rounded(value, places)
    # 6.6180000000000003 is how a program prints the double nearest to 6.618.
    if rounded == value or column.rounds or _FLOAT_DIGITS.plus(value) == rounded:
        return rounded
    # A difference keeps the binary error of its larger terms: 125000.10 - 124000 is 1000.1000000000058.
    meant = _rounded(value, min(places, 8))
    noise = Decimal("1e-5") if places <= 2 else Decimal("1e-10")
    if len(value.as_tuple().digits) >= _NOISY_DIGITS and abs(value - meant) < noise:
        return _rounded(meant, places)
    if places:
        raise ValueError(f"{shown(cell)} has more than {places} decimals")
    raise ValueError(f"{shown(cell)} is not a whole number")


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
    # For each decimal mark, the cells that it would read oddly: as a price in thousands, or a count with decimals.
    _odd: Counter[str] = field(default_factory=Counter)
    _commas_separate: bool = False

    def add(self, cells: pl.Series, lines: pl.Series, column: Column, separator: str | None) -> None:
        marked = cells.str.contains_any([".", ","])
        if not marked.any():
            return
        text, lines = cells.filter(marked), lines.filter(marked)
        if text.str.contains("[^0-9.,]").any():
            text = text.str.replace_all(f"[{_APOSTROPHES}]", "'").str.strip_chars()
            text = text.str.replace(rf"^([-+(]?)\s*{WORDS}", "$1").str.replace(rf"([0-9])\s*{WORDS}$", "$1")
        either = text.str.contains(_EITHER)
        telling = text.filter(~either).head(_WEIGHED)
        point, comma = (telling.str.contains(f"^[-+(]?{_shape(mark)}\\)?\\s*%?$") for mark in ".,")
        self.points += int((point & ~comma).sum())
        self.commas += int((comma & ~point).sum())
        self._commas_separate = separator == ","
        if either.any():
            self._add_doubtful(text.filter(either), lines.filter(either), column)

    def _add_doubtful(self, text: pl.Series, lines: pl.Series, column: Column) -> None:
        has = {mark: text.str.contains(mark, literal=True) for mark in _OTHER}
        is_count = column.type is Type.WHOLE or (column.type is Type.MONEY and not column.rounds)
        for mark in _OTHER:
            if is_count or column.type is Type.NUMBER:
                odd = has[mark] if is_count else has[_OTHER[mark]]
                self._odd[mark] += int(odd.head(_WEIGHED).sum())
        matters = has["."] | has[","]
        if self._commas_separate:
            # Such files use a point, so a price of 6.638 and a quantity of "9,730" are no surprise. Of counts with
            # a point, those that do not end in zeros are refused by row, for their decimals.
            round_count = has["."] & text.str.contains(r"000\)?$" if column.type is Type.WHOLE else r"0\)?$")
            matters = round_count if column.type is Type.WHOLE else has[","] | (round_count & is_count)
        if self.doubt is None and matters.any():
            self.doubt = (lines.filter(matters)[0], column.name, text.filter(matters)[0])

    @property
    def mark(self) -> str | None:
        """Nothing while the evidence is even, or is an odd cell or few against many that it would read oddly."""
        if self.points == self.commas:
            return None
        mark, lead = "." if self.points > self.commas else ",", abs(self.points - self.commas)
        against_the_separator = self._commas_separate and mark == ","
        if against_the_separator and self._odd[mark] >= lead:
            return None
        outweighed = self._odd[mark] > (1 if lead == 1 else lead * 10)
        return None if outweighed else mark

    def joined(self, other: "DecimalEvidence") -> "DecimalEvidence":
        """With the telling cells of other columns."""
        return replace(self, points=self.points + other.points, commas=self.commas + other.commas)

    def refusal(self) -> FileRefused:
        assert self.doubt is not None
        line, column, text = self.doubt
        return FileRefused(
            f"{text!r} is ambiguous: nothing in the file says whether its mark is for decimals or for thousands. "
            'Give --decimal "." or --decimal ",", or set decimal in a [[feeds]] block of cuadre.toml',
            line,
            column,
        )

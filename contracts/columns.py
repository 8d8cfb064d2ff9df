"""A column of an input kind or of a report: its name, type and meaning."""

import re
import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from enum import Enum
from functools import lru_cache
from typing import Literal

import polars as pl

from contracts.money import MONEY_DTYPE, NUMBER_DTYPE


class Type(Enum):
    ID = "id"
    CODE = "code"
    PARTICIPANT = "participant"
    INSTRUMENT = "instrument"
    CURRENCY = "currency"
    ASSET = "currency or instrument"
    CHOICE = "choice"
    TEXT = "text"
    FLAG = "yes or no"
    WHOLE = "whole number"
    MONEY = "amount"
    NUMBER = "decimal"
    DATE = "date"
    TIME = "time"
    MOMENT = "date and time"
    # Reports only. A figure is an exact number held as text, for a column whose decimals differ by row.
    FIGURE = "figure"
    STATISTIC = "statistic"


NUMERIC = frozenset({Type.WHOLE, Type.MONEY, Type.NUMBER, Type.FIGURE, Type.STATISTIC})
_DTYPES: dict[Type, pl.DataType] = {
    Type.FLAG: pl.Boolean(),
    Type.WHOLE: pl.Int64(),
    Type.MONEY: MONEY_DTYPE,
    Type.NUMBER: NUMBER_DTYPE,
    Type.DATE: pl.Date(),
    Type.TIME: pl.Time(),
    Type.MOMENT: pl.Datetime("us"),
    Type.STATISTIC: pl.Float64(),
}


@dataclass(frozen=True)
class Column:
    name: str
    type: Type
    about: str = ""
    aliases: tuple[str, ...] = ()  # other headers; the first is the Spanish term
    optional: bool = False
    default: str | None = None  # what an empty cell stands for, as a file would write it
    choices: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # each value and its other spellings
    sign: Literal["positive", "not negative", "any"] = "positive"
    places: int | None = None  # input: the most decimals accepted; report: the decimals written
    rounds: bool = False  # input: extra decimals are rounded half up instead of refused

    @property
    def dtype(self) -> pl.DataType:
        return _DTYPES.get(self.type, pl.String())

    @property
    def required(self) -> bool:
        return not self.optional and self.default is None


def schema_of(columns: Iterable[Column]) -> dict[str, pl.DataType]:
    return {column.name: column.dtype for column in columns}


@lru_cache(maxsize=4096)
def fold(text: str) -> str:
    """A header or a choice without its case, accents, spacing and punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKD", text).casefold())

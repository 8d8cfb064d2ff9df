"""Input kinds. Each is declared once, in a module of this package; readers, routes and reference docs follow."""

from dataclasses import dataclass, field
from difflib import get_close_matches
from functools import cache

import polars as pl

from contracts.amending import CANCELLED, READ_AFRESH, Amending
from contracts.columns import Column, Type, schema_of
from contracts.correctable import EVERY_COLUMN, Correctable
from contracts.discovery import import_modules
from contracts.errors import UsageError

# What the books add to every stored row. `seq` is the journal entry that took it in, `superseded` the one that
# replaced it, and `effective` its own time, or the clock's at its arrival if that was later. `counts_from` is set
# on a correction or a backdated row: the time from which a restatement counts it.
ORIGIN: dict[str, pl.DataType] = {
    "file": pl.Int64(),
    "line": pl.Int64(),
    "seq": pl.Int64(),
    "superseded": pl.Int64(),
    "effective": pl.Datetime("us"),
    "counts_from": pl.Datetime("us"),
}
ROW_STATUS = Column(
    "row_status",
    Type.CHOICE,
    "To withdraw a row, send it again with this.",
    ("estado de la fila",),
    optional=True,
    choices={CANCELLED: ("canceled", "anulada", "anulado", "cancelada", "cancelado")},
)

_KINDS: dict[str, "Kind"] = {}


@dataclass(eq=False)
class Kind:
    name: str
    about: str
    columns: tuple[Column, ...]
    identity: tuple[str, ...] = ()  # empty: the whole row
    corrects_by: tuple[str, ...] = ()  # where the whole row is the identity: what a correction must match
    repeats_without: str | None = None  # equal rows of one file are separate while this column is empty
    dated_by: tuple[str, ...] = ()  # the row's own time: a date or a moment, then perhaps a time of day
    due_by: str | None = None  # the date on which the row settles
    cancelled_by: str | None = None  # a column in which `cancelled` withdraws an earlier row with the same identity
    activity: bool = False  # whether new books start their clock on its first day
    bulk: bool = False  # may run to millions of rows, so it is taken in piece by piece
    rank: int = 50  # within one submission, lower ranks go in first: rows are checked against those
    derived: dict[str, pl.DataType] = field(default_factory=dict)  # stored columns that intake works out
    not_compared: tuple[str, ...] = ()  # columns in which a resent row may differ and still be the same row
    aliases: tuple[str, ...] = ()  # other starts of a file's name; the first is the Spanish term
    sent_by: tuple[str, ...] = ("feed",)  # the roles, besides operator, that may send it in live mode
    sender: str | None = None  # the column that names the participant, where one may send it
    needs_approval: bool = False  # whether a second operator must approve it in live mode
    amending: Amending = READ_AFRESH
    yields_header: bool = False  # whether a header that fits both it and another kind is taken as the other's
    other_names: tuple[str, ...] = ()  # that a flag, a feed or a route may call it by
    correctable: Correctable = field(default_factory=Correctable)  # by default, nothing is
    compared_as: dict[str, str] = field(default_factory=dict)  # the derived column that keeps a column as it was sent

    def __post_init__(self) -> None:
        self._added: list[tuple[Column, ...]] = []
        if self.amending.has_row_status:
            self.columns += (ROW_STATUS,)
            self.cancelled_by = ROW_STATUS.name
        if _KINDS.setdefault(self.name, self) is not self:
            raise ValueError(f"the kind {self.name} is declared twice")

    def add_columns(self, *columns: Column) -> None:
        """Give a shared kind optional columns that only one service reads."""
        for column in columns:
            if not column.optional or column.name in self.schema:
                raise ValueError(f"{self.name}.{column.name} must be optional and new")
        own = self.columns[: len(self.columns) - sum(map(len, self._added))]
        self._added = sorted([*self._added, columns], key=lambda added: added[0].name)  # whichever is imported first
        self.columns = own + tuple(column for added in self._added for column in added)

    @property
    def schema(self) -> dict[str, pl.DataType]:
        return schema_of(self.columns) | self.derived | ORIGIN

    @property
    def compared_columns(self) -> dict[str, str]:
        """The columns in which two versions of a row can differ, each with the stored column that is compared."""
        stored = {column.name: self.compared_as.get(column.name, column.name) for column in self.columns}
        return {name: compared for name, compared in stored.items() if compared not in self.not_compared}

    @property
    def matched_by(self) -> tuple[str, ...]:
        """What a correction has in common with the row that it replaces."""
        return self.corrects_by or self.identity or tuple(self.compared_columns)

    @property
    def correctable_columns(self) -> tuple[str, ...]:
        if self.correctable.columns != EVERY_COLUMN:
            return self.correctable.columns
        return tuple(name for name in self.compared_columns if name not in (*self.matched_by, self.cancelled_by))

    def is_cancelled(self) -> pl.Expr:
        return pl.col(self.cancelled_by).eq_missing(CANCELLED) if self.cancelled_by else pl.lit(False)

    def own_time(self) -> pl.Expr:
        if not self.dated_by:
            return pl.lit(None, pl.Datetime("us"))
        start = pl.col(self.dated_by[0]).cast(pl.Datetime("us"))
        if len(self.dated_by) == 1:
            return start
        return start + (pl.col(self.dated_by[1]).to_physical().fill_null(0) // 1000).cast(pl.Duration("us"))


@cache
def all_kinds() -> dict[str, Kind]:
    import_modules(__name__)
    for kind in _KINDS.values():
        if unknown := kind.correctable.named - set(kind.schema):
            raise ValueError(f"{kind.name}.correctable: {sorted(unknown)}")
    return dict(sorted(_KINDS.items()))


def kind_named(name: str) -> Kind:
    kinds = all_kinds()
    for kind in kinds.values():
        if name in kind.other_names:
            return kind
    if name not in kinds:
        near = get_close_matches(name, kinds, 1)
        hint = f"did you mean {near[0]}?" if near else f"the kinds are {', '.join(kinds)}"
        raise UsageError(f"there is no kind named {name!r}; {hint}")
    return kinds[name]

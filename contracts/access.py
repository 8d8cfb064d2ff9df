"""Who may send which kinds and see which rows. Whatever is not granted here is denied."""

from dataclasses import dataclass
from typing import Literal, get_args

import polars as pl

from contracts.kinds import Kind, all_kinds
from contracts.reports import Report
from contracts.reports.general import NOTICES

Role = Literal["operator", "supervisor", "issuer", "feed", "participant"]
ROLES: tuple[Role, ...] = get_args(Role)
STAFF: tuple[Role, ...] = ("operator", "supervisor")
MASK = "***"
# Columns of a report that a role reads which are still not for it. A bidder's shortfall gives its deposit away.
_WITHHELD = {("issuer", "award_settlements"): ("shortfall",)}


@dataclass(frozen=True)
class Caller:
    name: str
    role: str
    participant: str | None = None
    kinds: tuple[str, ...] = ()  # a feed's own
    anonymous: bool = False  # whether it showed no key, so that its name proves nothing

    @property
    def is_staff(self) -> bool:
        return self.role in STAFF

    def may_send(self, kind: Kind) -> bool:
        if self.role == "operator":
            return True
        if self.role == "supervisor" or self.role not in kind.sent_by:
            return False
        if self.role == "feed":
            return kind.name in self.kinds
        return self.role == "issuer" or kind.sender is not None

    @property
    def sendable(self) -> tuple[str, ...]:
        return tuple(name for name, kind in all_kinds().items() if self.may_send(kind))

    def may_read(self, report: Report) -> bool:
        if self.role == "participant":
            return report.public or bool(report.owners)
        return self.is_staff or (self.role == "issuer" and (report.public or report.issuer_sees or report is NOTICES))

    def withheld(self, report: Report) -> tuple[str, ...]:
        """The columns that it never sees, whoever they name."""
        return _WITHHELD.get((self.role, report.name), ())

    def visible(self, report: Report, rows: pl.DataFrame) -> pl.DataFrame:
        """The rows that it may see, masked. Filter after this, or a filter would reveal what the mask hides."""
        if not self.may_read(report):
            return rows.clear()
        rows = rows.with_columns(pl.lit(None, rows.schema[name]).alias(name) for name in self.withheld(report))
        sees_every_row = self.is_staff or (self.role == "issuer" and report is not NOTICES)
        if sees_every_row:
            return rows
        if not report.public:
            rows = rows.filter(pl.any_horizontal(pl.col(report.owners) == pl.lit(self.participant, pl.String)))
        return rows.with_columns(self._masked(name, rows.schema[name]) for name in report.masked)

    def _masked(self, column: str, dtype: pl.DataType) -> pl.Expr:
        if dtype != pl.String:
            return pl.lit(None, dtype).alias(column)
        is_harmless = pl.col(column).is_null() | (pl.col(column) == self.participant)
        return pl.when(is_harmless).then(column).otherwise(pl.lit(MASK))

"""The settlement fund's quarterly report for the board, and each participant's statement (Cap. IX, DV 01)."""

import re
from datetime import date, datetime, time

import polars as pl

from api.shared.disclosure import Disclosure
from api.shared.output import workbook
from api.shared.reading import books_as_of, filtered, read_report
from contracts.access import Caller
from contracts.calendar import DAY, add_months
from contracts.errors import UsageError
from contracts.reports import Report
from contracts.reports import fund as reports
from workers.fund.settlement.steps.statements import quarter_of
from workers.runtime.engine.clock import books_now
from workers.runtime.toolkit.context import Context
from workers.store.database import Database

Sheet = tuple[str, Report, pl.DataFrame]


class Quarter:
    """The books as they stood at a quarter's end, or at the clock if it has not ended."""

    def __init__(self, database: Database, name: str | None = None) -> None:
        self.books: Context = books_now(database)
        self.name = (name or quarter_of(self.books.today)).upper().replace("-", "")
        if not (parts := re.fullmatch(r"((?:19|20|21)\d\d)Q([1-4])", self.name)):
            raise UsageError(f"{name!r} is not a quarter such as 2025Q3")
        year, quarter = map(int, parts.groups())
        self.first = date(year, quarter * 3 - 2, 1)
        self.last = add_months(self.first, 3) - DAY
        if self.first > self.books.today:
            raise UsageError(f"{self.name} has not begun; the books stand at {self.books.today}")
        if self.last < self.books.today:
            self.books = books_as_of(database, datetime.combine(self.last, time.max))

    def during(self, title: str, report: Report) -> Sheet:
        rows = read_report(self.books, report, self.first, self.last)
        return title, report, filtered(report, rows, {}, self.first, self.last)

    def at_end(self, title: str, report: Report) -> Sheet:
        return title, report, read_report(self.books, report)

    def latest_size(self) -> Sheet:
        return "Size", reports.FUND_SIZE, read_report(self.books, reports.FUND_SIZE).tail(1)

    def board_report(self) -> bytes:
        summary = read_report(self.books, reports.FUND_QUARTERS).filter(quarter=self.name)
        return workbook(
            [
                ("Summary", reports.FUND_QUARTERS, summary),
                self.at_end("Accounts", reports.FUND_ACCOUNTS),
                self.during("Bills", reports.FUND_BILLS),
                self.during("Uses", reports.FUND_USES),
                self.during("Repayments", reports.FUND_REPAYMENTS),
                self.at_end("Still owed", reports.FUND_DEBTS),
                self.during("Investments", reports.FUND_LIMITS),
                self.at_end("Breaches", reports.FUND_BREACHES),
                self.latest_size(),
                self.during("Movements", reports.FUND_MOVEMENTS),
            ]
        )

    def statements(self) -> dict[str, bytes]:
        """For each participant, its own rows and no other's name."""
        sheets = [
            self.at_end("Account", reports.FUND_ACCOUNTS),
            self.during("Movements", reports.FUND_MOVEMENTS),
            self.during("Contributions", reports.FUND_CONTRIBUTIONS),
            self.during("Bills", reports.FUND_BILLS),
            self.during("Uses", reports.FUND_USES),
            self.during("Repayments", reports.FUND_REPAYMENTS),
            self.at_end("Still owed", reports.FUND_DEBTS),
        ]
        size, members = self.latest_size(), sorted({code for _, _, rows in sheets for code in rows["participant"]})
        return {member: workbook([*(self._own(sheet, member) for sheet in sheets), size]) for member in members}

    def _own(self, sheet: Sheet, member: str) -> Sheet:
        title, report, rows = sheet
        return title, report, Disclosure(self.books, Caller(member, "participant", member)).rows(report, rows)

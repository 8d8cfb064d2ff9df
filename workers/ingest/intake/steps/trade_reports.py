"""FIX reports are read against the listed instruments, and against the reports of earlier files."""

from collections import defaultdict
from datetime import date, datetime, time
from functools import cache

import polars as pl

from contracts.kinds.trading import TRADES
from workers.ingest.formats.fix import DropCopy, fix_table
from workers.ingest.formats.fix_register import Register, ReportedTrade, keys_of
from workers.ingest.formats.fix_report import TradeReport
from workers.ingest.formats.fix_terms import Listed, Securities
from workers.ingest.formats.table import Table
from workers.ingest.intake.tables import in_standard_style, resolves
from workers.runtime.toolkit.intake_context import IntakeContext
from workers.store.draft import Span

_STATE = "fix_reports"  # by trade date: each id that a report has used, and its trade
_SCHEMA = dict.fromkeys(("key", "trade_id", "time", "buyer", "seller"), pl.String)
_MOST_RAISED = 100


def _day(trade_date: str) -> date | None:
    """Nothing for one that is no date; its row is rejected for that."""
    try:
        return date.fromisoformat(trade_date)
    except ValueError:
        return None


def _keys_by_day(reports: list[TradeReport]) -> dict[date, set[str]]:
    found = defaultdict(set)
    for report in reports:
        for trade_date, key in keys_of(report):
            found[trade_date].add(key)
    days = {trade_date: _day(trade_date) for trade_date in sorted(found)}
    return {day: found[trade_date] for trade_date, day in days.items() if day}


class BooksRegister(Register):
    def __init__(self, books: IntakeContext) -> None:
        super().__init__()
        self._books, self._raised = books, 0
        self._recalled: dict[tuple[date, str], ReportedTrade] = {}  # so that all of a trade's keys share one record
        self._securities_on, self._held_on = cache(self._listed_on), cache(self._trade_ids_on)
        self.keeps_first_time = not books.facts.options.correct

    def _listed_on(self, trade_date: str) -> Securities:
        listed = self._books.instruments(_day(trade_date))
        rows = listed.select("instrument", "isin", pl.col("class") == "debt", "currency").iter_rows()
        return Securities((Listed(*row) for row in rows), self._books.config.currency)

    def _trade_ids_on(self, trade_date: str) -> set[str]:
        day = _day(trade_date)
        return set(
            self._books.rows(TRADES, ["trade_id"], first=day, last=day, cancelled=True)["trade_id"] if day else ()
        )

    def securities(self, trade_date: str) -> Securities:
        return self._securities_on(trade_date)

    def is_held(self, trade_date: str, trade_id: str) -> bool:
        return trade_id in self._held_on(trade_date)

    def cancels_nothing(self, trade: ReportedTrade, trade_date: str) -> None:
        self._raised += 1
        if self._raised <= _MOST_RAISED:
            self._books.attention(
                "unknown_trade_cancelled",
                f"{self._books.facts.name} cancels trade {trade.trade_id} of {trade_date}, which the books do not "
                "have. If it stands under another id or date, cancel that one.",
            )

    def recall(self, reports: list[TradeReport]) -> None:
        for day, keys in _keys_by_day(reports).items():
            if frames := self._books.recall_frames(_STATE, first=day, last=day):
                stored = pl.concat(frames).filter(pl.col("key").is_in(list(keys)))
                for key, trade_id, first_time, buyer, seller in stored.iter_rows():
                    trade = self._recalled.setdefault((day, trade_id), ReportedTrade(trade_id, first_time))
                    trade.buyer, trade.seller = trade.buyer or buyer, trade.seller or seller
                    self.trades.setdefault((day.isoformat(), key), trade)

    def remember(self, reports: list[TradeReport]) -> None:
        draft = self._books.snapshot.draft
        for day, keys in _keys_by_day(reports).items():
            trades = ((key, self.trades.get((day.isoformat(), key))) for key in sorted(keys))
            rows = [(key, each.trade_id, each.time, each.buyer, each.seller) for key, each in trades if each]
            midnight = datetime.combine(day, time.min)
            frame = pl.DataFrame(rows, schema=_SCHEMA, orient="row")
            self._books.save_frame(_STATE, f"{draft.seq:09d}.{len(draft.parts):05d}", frame, Span(midnight, midnight))


@resolves(DropCopy)
def read_against_the_books(books: IntakeContext, tables: list[Table]) -> list[Table]:
    resolved = []
    for table in tables:
        assert isinstance(table.source, DropCopy)
        again = fix_table(table.source.open_stream, lambda: BooksRegister(books))
        again.member, again.feed = table.member, in_standard_style(table.feed or books.feed_for(books.facts.name))
        resolved.append(again)
    return resolved

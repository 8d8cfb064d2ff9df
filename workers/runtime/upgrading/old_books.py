"""The postings that earlier format versions made, and what their restatements found."""

from functools import cached_property

import polars as pl
from sqlmodel import col, select

from contracts.accounts import PRICE_DIFFERENCE
from contracts.cover import difference_id
from contracts.reports.securities import FAILED_TRADES
from workers.runtime.restating.postings import DIFFERENCES
from workers.runtime.toolkit.context import Context
from workers.store.balances import PAGE
from workers.store.snapshot import Snapshot, stack
from workers.store.tables import Journal

_WITH_BOOK = PAGE | {"book": pl.String()}


class OldBooks:
    def __init__(self, books: Context) -> None:
        database = books.snapshot.database
        self.last_seq = min(database.inherited_through, books.snapshot.seq)
        self.books = Context(Snapshot(database, self.last_seq), books.now)
        self.names = self.books.snapshot.names("ledger")
        self._restatements = list(self.books.snapshot.parts("state", DIFFERENCES).values())

    def postings(self, book: str) -> pl.DataFrame:
        return self.books.ledger.postings(book)

    def as_rules_gave(self, book: str) -> pl.DataFrame:
        """The postings with, in place of each restatement's, what its rerun had changed. Those are `restated`."""
        first_made = self.postings(book).filter(~pl.col("seq").is_in([part.seq for part in self._restatements]))
        changes = (self.books.snapshot.load(part, _WITH_BOOK).with_columns(seq=part.seq) for part in self._restatements)
        changed = stack(changes, _WITH_BOOK).filter(book=book).drop("book").cast({"seq": pl.Int64})
        return pl.concat([first_made.with_columns(restated=False), changed.with_columns(restated=True)])

    @cached_property
    def failed_trades(self) -> pl.DataFrame:
        return self.books.stored(FAILED_TRADES)

    @cached_property
    def last_of_version_1(self) -> int:
        """Its entries' facts have no revision."""
        later = select(Journal.seq).where(col(Journal.facts).contains('"revision"')).order_by(col(Journal.seq)).limit(1)
        with self.books.snapshot.database.read() as session:
            first_later = session.exec(later).first()
        return self.last_seq if first_later is None else first_later - 1

    def with_difference_ids(self, postings: pl.DataFrame) -> pl.DataFrame:
        """Version 1 posted price differences with no holder. This gives them their id."""
        lacks_id = (pl.col("account") == PRICE_DIFFERENCE) & pl.col("holder").is_null()
        if postings.filter(lacks_id).is_empty():
            return postings
        executed = self.failed_trades.filter(pl.col("price_difference") > 0).to_dicts()
        ids = {
            f"{each[side]} {each['trade_id']}": difference_id(each) for each in executed for side in ("buyer", "seller")
        }
        id = pl.format("{} {}", "participant", "reference").replace_strict(ids, default=None, return_dtype=pl.String)
        return postings.with_columns(holder=pl.when(lacks_id).then(id).otherwise("holder"))

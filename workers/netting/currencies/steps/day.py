"""Reads a settlement day from the books: the trades that a cycle takes up, the funds and the nominations."""

from dataclasses import dataclass
from datetime import date, datetime
from functools import cached_property

import polars as pl
from pydantic import BaseModel

from contracts.accounts import FX
from contracts.kinds.fx import FX_TRADES, NOMINATIONS
from contracts.kinds.trading import FUNDING
from contracts.kinds.trading import TRADE_KEY as TRADE_KEY
from contracts.money import MONEY_DTYPE, cents, money
from contracts.ordering import newest_first
from contracts.reports.fx import FX_FAILED_TRADES
from workers.netting.currencies.bilateral import NETTED, PURSE, needs_of
from workers.netting.currencies.sets import NettingSets
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.funding import available
from workers.store.snapshot import stack

BOOK = FX
CYCLES = (1, 2, 3)
SETTLED = "fx_settled"
_SETTLED_SCHEMA: dict[str, pl.DataType] = {"trade_date": pl.Date(), "trade_id": pl.String(), "cycle": pl.Int64()}


class FxDay(BaseModel):
    """How far a settlement day has got."""

    announced: int = 0
    closed: int = 0
    assume_funded: bool = False


def progress_of(books: Context, day: date) -> FxDay:
    return books.recall(FxDay, str(day)) or FxDay()


def cut_off(books: Context, cycle: int, day: date | None = None) -> datetime:
    return books.moment(f"fx.cut_off_{cycle}", day)


def settled_trades(books: Context, first: date | None = None, last: date | None = None) -> pl.DataFrame:
    """Trade date, id and cycle of the trades that settled in the cycles of those days."""
    return stack(books.recall_frames(SETTLED, first=first, last=last), _SETTLED_SCHEMA)


def outcomes(books: Context, first: date | None = None, last: date | None = None) -> pl.DataFrame:
    """Trade date, id, cycle and `outcome` of the trades due on those days that no cycle will take up again."""
    failed = books.stored(FX_FAILED_TRADES, first=first, last=last)
    return pl.concat(
        [
            settled_trades(books, first, last).with_columns(outcome=pl.lit("settled")),
            failed.select(*TRADE_KEY, cycle=pl.lit(None, pl.Int64), outcome="status"),
        ]
    )


def not_among(trades: pl.DataFrame, others: pl.DataFrame) -> pl.DataFrame:
    if trades.is_empty() or others.is_empty():
        return trades
    day = trades["trade_date"].min()
    if day == trades["trade_date"].max():  # the id alone is much quicker to match
        return trades.filter(~pl.col("trade_id").is_in(others.filter(trade_date=day)["trade_id"].implode()))
    return trades.join(others, on=TRADE_KEY, how="anti")


def deposits(books: Context) -> pl.DataFrame:
    """Today's currency funding, whether or not it has taken effect."""
    return books.rows(FUNDING, first=books.today, last=books.today, future=True).filter(service=BOOK)


@dataclass
class Cycle:
    """One of today's cycles, as it stands at the clock."""

    books: Context
    number: int
    assume_funded: bool

    @property
    def is_last(self) -> bool:
        return self.number == CYCLES[-1]

    @cached_property
    def trades(self) -> pl.DataFrame:
        """Its own feed's trades, and those that earlier cycles left."""
        books, day, columns = self.books, self.books.today, [*TRADE_KEY, "time", *NETTED]
        begun = [part for part in books.input_parts(FX_TRADES, due=day) if (part.first_at or books.now) <= books.now]
        pieces = books.pieces(FX_TRADES, columns, due=day, future=True, parts=begun)
        due = stack((piece.filter(pl.col("feed") <= self.number) for piece in pieces), FX_TRADES.schema, columns)
        return not_among(due, settled_trades(books, day, day))

    @cached_property
    def funds(self) -> pl.DataFrame:
        """Participant, currency and `available`, which is empty where it is assumed to have all that it needs."""
        promised = deposits(self.books).rename({"asset": "currency"})
        funds = available(self.books, BOOK).rename({"asset": "currency"})
        if not self.assume_funded:
            return funds
        people, currencies = (
            pl.concat([self.trades[one].unique(), self.trades[other].unique()]).unique().to_frame(name)
            for name, one, other in (("participant", "buyer", "seller"), ("currency", "currency", "fx_currency"))
        )
        assumed = people.join(currencies, how="cross").join(promised, on=PURSE, how="anti")
        assumed = assumed.with_columns(available=pl.lit(None, MONEY_DTYPE))
        return pl.concat([funds.join(assumed, on=PURSE, how="anti"), assumed])

    @cached_property
    def positions(self) -> pl.DataFrame:
        return self.sets.positions()

    def cover(self, positions: pl.DataFrame) -> pl.DataFrame:
        """Per payer and currency: needs, available, to_pay, and whether its funding is `assumed`."""
        needs = needs_of(positions).cast({"needs": MONEY_DTYPE})
        found = needs.join(self.funds.with_columns(known=True), on=PURSE, how="left", maintain_order="left")
        found = found.with_columns(assumed=pl.col("known").is_not_null() & pl.col("available").is_null())
        available = pl.when("assumed").then("needs").otherwise(pl.col("available").fill_null(0))
        return found.with_columns(available=available, to_pay=money((cents("needs") - cents(available)).clip(0)))

    @cached_property
    def nominations(self) -> pl.DataFrame:
        """Those for which this is the first cut-off that they meet."""
        books, eve = self.books, self.books.calendar.add(self.books.today, -1)
        since = cut_off(books, self.number - 1) if self.number > 1 else cut_off(books, CYCLES[-1], eve)
        rows = books.rows(NOMINATIONS, first=eve, future=True)
        return rows.filter(pl.col("effective").is_between(since, books.now, closed="right"))

    @cached_property
    def ordered(self) -> pl.DataFrame:
        """The trades, newest first, flagged where their buyer or their seller has nominated them."""
        trades = newest_first(self.trades).with_row_index("index")
        for side in ("buyer", "seller") if self.nominations.height else ():
            named = trades.filter(pl.col("trade_id").is_in(self.nominations["trade_id"].implode()))
            named = named.join(self.nominations, left_on=["trade_id", side], right_on=["trade_id", "participant"])
            named = named.filter(pl.col("trade_date_right").fill_null(pl.col("trade_date")) == pl.col("trade_date"))
            trades = trades.with_columns(pl.col("index").is_in(named["index"].implode()).alias(f"{side}_nominated"))
        return trades.drop("index")

    @property
    def nominators(self) -> set[str]:
        return set(self.nominations["participant"])

    @cached_property
    def sets(self) -> NettingSets:
        return NettingSets(self.ordered, self.funds)

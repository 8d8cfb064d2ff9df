"""Keeps the register from day to day: opening balances, and the trades that settle in it (1.6, 1.18)."""

from dataclasses import replace

import polars as pl

from contracts.accounts import (
    CUSTODY,
    FUNDS,
    OPENING_BALANCE,
    REGISTER,
    SECURITIES,
    THROUGH_REGISTER,
    TRADE_SETTLED,
    Nature,
    describing,
)
from contracts.amending import Restatable
from contracts.bonds.amortisation import WHOLE
from contracts.custody import own_holder
from contracts.kinds.auctions import AUCTIONS
from contracts.kinds.bonds import HOLDINGS, TRADE_HOLDERS
from contracts.kinds.trading import RESOLUTIONS, TRADE_KEY, TRADES
from contracts.money import cents, divide_half_up, money
from contracts.reports import Rows
from contracts.reports import bonds as reports
from contracts.reports.securities import FAILED_TRADES
from workers.auction.bonds.steps.accounts import ACCOUNT, custody_postings, holdings, keeps_custody, post_with_issuer
from workers.auction.bonds.strips import is_strip_of
from workers.runtime.restating import restatable
from workers.runtime.toolkit.bonds import listed_bonds, shares_left
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.flows import DAY_END, Flow
from workers.runtime.toolkit.intake_context import IntakeContext, refuse
from workers.runtime.toolkit.register import (
    HELD_BY,
    Register,
    bond_states,
    holders_nets,
    immovable,
    settled_today,
    with_holders,
)
from workers.runtime.toolkit.registry import admit, prepare, step, view
from workers.runtime.toolkit.shortfalls import as_far_as_allowed, owe_overdrafts

_SIDES = {"buy": "buyer", "sell": "seller"}
_RESTATED = Restatable.REGISTER


def _has_settled_gross(books: Context) -> bool:
    if not keeps_custody(books) or not books.has_rows(RESOLUTIONS, last=books.today):
        return False
    return books.today in books.stored(FAILED_TRADES).filter(status="settled_gross")["resolved_at"].dt.date()


OPENING = Flow(
    "custody_opening", REGISTER, "Opening custody balances", on_rows=(HOLDINGS,), rank=40, restated=_RESTATED
)
# A settlement moves the register itself. These follow it for what a correction has changed since.
AFTER_CYCLE = Flow(
    "custody_after_cycle",
    REGISTER,
    "Custody of settled bond trades",
    at="securities.cut_off",
    wanted=lambda books: books.restating and keeps_custody(books),
    after=("securities",),
    rank=60,
    restated=_RESTATED,
)
AFTER_SECOND = replace(AFTER_CYCLE, name="custody_after_second_process", at="cavali.second_cut_off")
AFTER_GROSS = Flow(
    "custody_after_gross",
    REGISTER,
    "Custody of bond trades settled gross",
    at=DAY_END,
    days="all",
    wanted=_has_settled_gross,
    after=("securities",),
    restated=_RESTATED,
)


@restatable(_RESTATED, REGISTER)
def has_register(books: Context) -> bool:
    """Or whether bonds have settled outside it, since a debt in those bears their income too."""
    has_bonds = books.snapshot.parts("ledger", SECURITIES) and books.instrument_versions["maturity"].is_not_null().any()
    return keeps_custody(books) or books.has_rows(HOLDINGS) or bool(has_bonds)


@prepare(HOLDINGS)
def check_holding(books: IntakeContext, rows: pl.DataFrame) -> pl.DataFrame:
    listed = books.instrument_versions.sort("valid_from").unique("instrument", keep="last")
    unlisted = ~pl.col("instrument").is_in(listed["instrument"].implode()) & ~is_strip_of(listed["instrument"])
    rows = refuse(rows, unlisted, "instrument", pl.format("{} is not listed among the instruments", "instrument"))
    life = listed.filter(pl.col("class") == "debt").select("instrument", "issue_date", "maturity")
    rows = rows.join(life, on="instrument", how="left", maintain_order="left")
    held, day = pl.col("quantity") > 0, pl.col("date")
    rows = refuse(
        rows, held & (day < pl.col("issue_date")), "date", pl.format("it is not issued until {}", "issue_date")
    )
    rows = refuse(rows, held & (day > pl.col("maturity")), "date", pl.format("it was redeemed on {}", "maturity"))
    issues = books.rows(AUCTIONS).filter(operation="issue").join(life, on="instrument")
    issued_here = issues.filter(day <= pl.col("issue_date"), day >= (books.run.start or day))["instrument"]
    reason = "it is first issued by an auction in these books, so it has no opening balance"
    rows = refuse(rows, held & pl.col("instrument").is_in(issued_here.implode()), "instrument", reason)
    return rows.drop("issue_date", "maturity").with_columns(holder=own_holder("participant", books.participants()))


@step(OPENING)
def open_accounts(books: Context) -> None:
    new = books.new_rows(HOLDINGS).select(*ACCOUNT, amount="quantity")
    post_with_issuer(books, OPENING_BALANCE, new.rename({"instrument": "asset"}).with_columns(account=pl.lit(CUSTODY)))
    terms = listed_bonds(books).filter(pl.col("class") == "debt")
    unpayable = terms.filter(~is_strip_of(terms["instrument"])).drop_nulls("fault").join(new, "instrument", "semi")
    for code, fault in unpayable.select("instrument", "fault").iter_rows():
        books.attention("terms_missing", f"{code} is in custody but {fault}, so nothing will be paid on it.")


@admit(TRADE_HOLDERS)
def check_trade_holder(books: IntakeContext, rows: pl.DataFrame) -> pl.DataFrame:
    """After the trade's cycle, only the venue or an operator may still name a holder."""
    first, last = rows.select(first=pl.col("trade_date").min(), last=pl.col("trade_date").max()).row(0)
    trades = books.rows(TRADES, [*TRADE_KEY, "buyer", "seller", "settlement_date"], first=first, last=last)
    sides = pl.concat(
        trades.select(*TRADE_KEY, "settlement_date", participant=who, side=pl.lit(side)) for side, who in _SIDES.items()
    )
    rows = rows.join(sides, on=[*TRADE_KEY, "participant", "side"], how="left", maintain_order="left")
    due = pl.col("settlement_date")
    rows = refuse(rows, due.is_null(), "trade_id", pl.format("{} is not on that side of such a trade", "participant"))
    if books.facts.options.sender:
        days = rows["settlement_date"].drop_nulls().unique()
        closed = [day for day in days if books.has_passed(books.moment("securities.cut_off", day))]
        rows = refuse(rows, due.is_in(closed), "trade_id", "it is late: the trade's cycle has closed")
    return rows.drop("settlement_date")


@step(AFTER_CYCLE)
@step(AFTER_SECOND)
def follow_the_cycle(books: Context) -> None:
    _follow_settlements(books)


@step(AFTER_GROSS)
def follow_gross_settlements(books: Context) -> None:
    _follow_settlements(books)


def _follow_settlements(books: Context) -> None:
    """Post what today's settled trades come to as they stand now, less what has been posted for them."""
    register = Register(books)
    columns = [*TRADE_KEY, "instrument", "buyer", "seller", "quantity"]
    settled = settled_today(books, pl.col("instrument").is_in(register.instruments), columns)
    for code in sorted(immovable(books, settled["instrument"]).keys() & set(settled["instrument"])):
        books.veto(f"a trade in {code} settled on {books.today}, when it could not have moved")
    posted = books.ledger.postings(REGISTER, books.today, books.today)
    posted = posted.filter(Nature.REGISTERED_TRADE.is_posted()).select(*HELD_BY, -pl.col("amount"))
    changes = pl.concat([holders_nets(with_holders(books, settled)), posted])
    changes = changes.group_by(HELD_BY).agg(money(cents("amount").sum())).filter(pl.col("amount") != 0).sort(HELD_BY)
    register.bring_in(
        _delivered_from_funding(books, changes.filter(pl.col("amount") < 0)).with_columns(-pl.col("amount"))
    )
    legs = changes.with_columns(account=pl.lit(CUSTODY), **describing(TRADE_SETTLED), at=books.now)
    reason = "securities were delivered that the register, as corrected, did not hold"
    as_far_as_allowed(books, REGISTER, legs, reason)
    if books.restating:  # the settlement is final, though its seller's corrected holding did not cover it
        overdrawn = register.balances.filter(pl.col("balance") < 0, account=CUSTODY)
        owe_overdrafts(books, REGISTER, overdrawn.with_columns(amount=-pl.col("balance")), reason)


def _delivered_from_funding(books: Context, deliveries: pl.DataFrame) -> pl.DataFrame:
    """Only what really came from outside the register is brought in. Whatever else a correction asks for is owed."""
    posted = books.ledger.postings(SECURITIES, books.today, books.today).filter(pl.col("amount") < 0, account=FUNDS)
    paid_for = books.ledger.postings(SECURITIES, books.today, books.today).filter(account=THROUGH_REGISTER)
    outside = posted.join(paid_for, on="asset", how="anti")
    return deliveries.join(outside, on=["participant", "asset"], how="semi")


@view(reports.CUSTODY)
def custody(books: Context) -> Rows:
    if not keeps_custody(books):
        return []
    if row := books.trace.focus(reports.CUSTODY):
        own = custody_postings(books).filter(**{name: row[name] for name in ACCOUNT})
        for memo, amount in own.group_by("memo", maintain_order=True).agg(pl.col("amount").sum()).iter_rows():
            books.trace.say(f"{memo}: {amount:+,}")
        books.trace.inputs("Its postings", own.select("at", "memo", "reference", "account", "amount"))
    return _with_principal(books, holdings(books))


def _with_principal(books: Context, held: pl.DataFrame) -> pl.DataFrame:
    left = {code: int(share * WHOLE) for code, share in shares_left(books, books.today).items()}
    millionths = pl.col("instrument").replace_strict(left, default=None, return_dtype=pl.Int64)
    return held.with_columns(principal=money(divide_half_up(cents("quantity") * millionths, WHOLE)))


@view(reports.BOND_STATES)
def states_of_bonds(books: Context) -> Rows:
    return bond_states(books, books.today).with_columns(
        whole_register=pl.col("instrument").is_in(Register(books).whole)
    )

"""Keeps custody from day to day: opening balances, settled bond trades, pledges and strips (1.6, 1.15, 1.18)."""

from collections import defaultdict
from collections.abc import Mapping
from decimal import Decimal
from typing import Any

import polars as pl

from contracts.bonds.schedule import coupons
from contracts.bonds.terms import with_bond_terms
from contracts.custody import BOOK, CUSTODY, ISSUER, PLEDGED, own_holder
from contracts.kinds.bonds import CUSTODY_ORDERS, HOLDINGS, TRADE_HOLDERS
from contracts.kinds.trading import RESOLUTIONS, TRADES
from contracts.money import MONEY_DTYPE, ZERO, cents, money, show_amount
from contracts.ordering import id_order
from contracts.reports import Rows
from contracts.reports import bonds as reports
from contracts.reports.securities import FAILED_TRADES, WITHDRAWALS
from workers.auction.bonds.steps.accounts import (
    ACCOUNT,
    OPENING_BALANCE,
    custody_postings,
    holdings,
    keeps_custody,
    post_with_issuer,
    record_date,
)
from workers.auction.bonds.steps.listing import listed_bonds
from workers.auction.bonds.strips import is_strip_of, strips_of
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.flows import DAY_END, Flow
from workers.runtime.toolkit.intake_context import IntakeContext, refuse
from workers.runtime.toolkit.registry import admit, prepare, step, view

Row = Mapping[str, Any]
Moves = dict[tuple[str, str], Decimal]  # by account and instrument
_TRADE = "bond trade settled"
_TRADE_KEY = ["trade_date", "trade_id"]
_SIDES = {"buy": "buyer", "sell": "seller"}

OPENING = Flow("custody_opening", BOOK, "Opening custody balances", on_rows=(HOLDINGS,), rank=40)
ORDERS = Flow("custody_orders", BOOK, "Pledges and strips", on_rows=(CUSTODY_ORDERS,))
AFTER_CYCLE = Flow(
    "custody_after_cycle",
    BOOK,
    "Custody of settled bond trades",
    at="securities.cut_off",
    wanted=lambda books: keeps_custody(books) and books.has_rows(TRADES, due=books.today),
    after=("securities",),
    rank=60,
)
AFTER_GROSS = Flow(
    "custody_after_gross",
    BOOK,
    "Custody of bond trades settled gross",
    at=DAY_END,
    days="all",
    wanted=lambda books: (
        keeps_custody(books) and books.has_rows(RESOLUTIONS, last=books.today) and _settled_gross(books).height > 0
    ),
    after=("securities",),
)


@prepare(HOLDINGS)
def check_holding(books: IntakeContext, rows: pl.DataFrame) -> pl.DataFrame:
    listed = books.instrument_versions["instrument"]
    unlisted = ~pl.col("instrument").is_in(listed.implode()) & ~is_strip_of(listed)
    rows = refuse(rows, unlisted, "instrument", pl.format("{} is not listed among the instruments", "instrument"))
    return rows.with_columns(holder=own_holder("participant", books.participants()))


@step(OPENING)
def open_accounts(books: Context) -> None:
    """Posts the difference from what was posted before, so that a correction reverses what it replaces."""
    terms = listed_bonds(books).filter(pl.col("class") == "debt")
    bonds = pl.col("instrument").is_in(terms["instrument"].implode()) | is_strip_of(terms["instrument"])
    stated = books.rows(HOLDINGS).filter(bonds).select(*ACCOUNT, amount="quantity")
    posted = custody_postings(books).filter(memo=OPENING_BALANCE).select(*ACCOUNT, -pl.col("amount"))
    new = pl.concat([stated, posted]).group_by(ACCOUNT).agg(money(cents("amount").sum())).filter(pl.col("amount") != 0)
    post_with_issuer(books, OPENING_BALANCE, new.rename({"instrument": "asset"}).with_columns(account=pl.lit(CUSTODY)))
    unpayable = terms.filter(~is_strip_of(terms["instrument"])).drop_nulls("fault").join(new, "instrument", "semi")
    for code, fault in unpayable.select("instrument", "fault").iter_rows():
        books.attention("terms_missing", f"{code} is in custody but {fault}, so nothing will be paid on it.")


@admit(TRADE_HOLDERS)
def check_trade_holder(books: IntakeContext, rows: pl.DataFrame) -> pl.DataFrame:
    first, last = rows.select(first=pl.col("trade_date").min(), last=pl.col("trade_date").max()).row(0)
    trades = books.rows(TRADES, [*_TRADE_KEY, "buyer", "seller", "settlement_date"], first=first, last=last)
    sides = pl.concat(
        trades.select(*_TRADE_KEY, "settlement_date", participant=who, side=pl.lit(side))
        for side, who in _SIDES.items()
    )
    rows = rows.join(sides, on=[*_TRADE_KEY, "participant", "side"], how="left", maintain_order="left")
    due = pl.col("settlement_date")
    rows = refuse(rows, due.is_null(), "trade_id", pl.format("{} is not on that side of such a trade", "participant"))
    days = rows["settlement_date"].drop_nulls().unique()
    closed = [day for day in days if books.has_passed(books.moment("securities.cut_off", day))]
    return refuse(rows, due.is_in(closed), "trade_id", "it is late: the trade's cycle has closed").drop(
        "settlement_date"
    )


def _settled_gross(books: Context) -> pl.DataFrame:
    return books.stored(FAILED_TRADES).filter(pl.col("resolved_at").dt.date() == books.today, status="settled_gross")


@step(AFTER_CYCLE)
def follow_the_cycle(books: Context) -> None:
    columns = [*_TRADE_KEY, "instrument", "buyer", "seller", "quantity"]
    due = books.rows(TRADES, columns, due=books.today, future=True)
    _transfer(books, due.join(books.stored(WITHDRAWALS, books.today), on=_TRADE_KEY, how="anti"))


@step(AFTER_GROSS)
def follow_gross_settlements(books: Context) -> None:
    _transfer(books, _settled_gross(books))


def _transfer(books: Context, settled: pl.DataFrame) -> None:
    """Move the bonds that are in custody from each seller's holder to the buyer's, once."""
    trades = settled.join(holdings(books), on="instrument", how="semi")
    trades = trades.with_columns(reference=pl.format("{} {}", *_TRADE_KEY))
    trades = trades.join(books.ledger.postings(BOOK, books.today).filter(memo=_TRADE), on="reference", how="anti")
    if trades.is_empty():
        return
    named = books.rows(TRADE_HOLDERS, first=trades.select(pl.col("trade_date").min()).item())
    face = pl.col("quantity").cast(MONEY_DTYPE)
    legs = pl.concat(
        trades.with_columns(participant=who, side=pl.lit(side), amount=face if side == "buy" else -face)
        for side, who in _SIDES.items()
    ).join(named, on=[*_TRADE_KEY, "participant", "side"], how="left")
    legs = legs.with_columns(holder=own_holder("participant", books.participants()))
    books.ledger.post(BOOK, _TRADE, legs.with_columns(account=pl.lit(CUSTODY), asset="instrument"))
    sellers = holdings(books).join(legs.filter(side="sell"), on=ACCOUNT, how="semi")
    lacking = sellers.select(*ACCOUNT, pl.col("pledged") - pl.col("quantity")).filter(pl.col("pledged") > 0)
    for participant, holder, code, quantity in lacking.iter_rows():
        text = f"Holder {holder} at {participant} has sold {show_amount(quantity, code)} more than it had free."
        books.notify(participant, "custody_overdrawn", text)
        books.attention("custody_overdrawn", text)


@step(ORDERS)
def carry_out_orders(books: Context) -> None:
    orders = books.new_rows(CUSTODY_ORDERS).with_columns(holder=own_holder("participant", books.participants()))
    orders = with_bond_terms(
        orders.with_columns(day=books.today), "day", listed_bonds(books), "strippable", "callable_from"
    )
    earlier = set(
        books.replaced_rows(CUSTODY_ORDERS)
        .join(books.stored(reports.CUSTODY_OUTCOMES).filter(status="done"), on=["participant", "order_id"], how="semi")
        .select("participant", "order_id")
        .rows()
    )
    balances: defaultdict[tuple[str, ...], Decimal] = defaultdict(lambda: ZERO)
    for *key, balance in books.ledger.balances(BOOK).iter_rows():
        balances[tuple(key)] = balance
    outcomes = []
    for order in orders.sort("at", "participant", *id_order("order_id")).iter_rows(named=True):
        who = (order["participant"], order["holder"])
        done_before = (order["participant"], order["order_id"]) in earlier
        moves = "it has been carried out; send the opposite order" if done_before else _moves(books, order)
        reason = moves if isinstance(moves, str) else _lacking(moves, who, balances)
        if reason:
            books.notify(order["participant"], "order_refused", f"Order {order['order_id']} was refused: {reason}.")
            books.attention("order_refused", f"Order {order['order_id']} of {who[0]} was refused: {reason}.")
        elif not isinstance(moves, str):
            _post_order(books, order, moves)
            for (account, code), amount in moves.items():
                balances[account, *who, code] += amount
        outcomes.append({**order, "status": "refused" if reason else "done", "reason": reason})
    books.publish(reports.CUSTODY_OUTCOMES, outcomes)


def _moves(books: Context, order: Row) -> Moves | str:
    """What the order does to its holder's accounts, or why the bond does not allow it."""
    code, quantity = order["instrument"], order["quantity"]
    if order["action"] in ("pledge", "release"):
        pledged = quantity if order["action"] == "pledge" else -quantity
        return {(CUSTODY, code): -pledged, (PLEDGED, code): pledged}
    if order["fault"] or not order["strippable"] or order["callable_from"]:
        return (
            f"{code} {order['fault'] or ('is callable' if order['callable_from'] else 'is not listed as strippable')}"
        )
    if quantity % order["face"]:
        return f"bonds are stripped in multiples of {order['face']:,}"
    coming = [each for each in coupons(order, books.today) if record_date(books, each[0]) >= books.today]
    if not coming:
        return f"the holders of the redemption of {code} are already fixed"
    sign = 1 if order["action"] == "strip" else -1
    strips = {(CUSTODY, strip): sign * amount for strip, amount in strips_of(code, quantity, coming).items()}
    return {(CUSTODY, code): -sign * quantity} | strips


def _lacking(moves: Moves, who: tuple[str, str], balances: Mapping[tuple[str, ...], Decimal]) -> str | None:
    for (account, code), amount in moves.items():
        if amount < 0 and (held := balances[account, *who, code]) < -amount:
            state = "pledged" if account == PLEDGED else "free"
            return f"it needs {show_amount(-amount, code)}, and holder {who[1]} has {held:,} {state}"
    return None


def _post_order(books: Context, order: Row, moves: Moves) -> None:
    who = {"participant": order["participant"], "holder": order["holder"]}
    legs = [who | {"account": account, "asset": code, "amount": amount} for (account, code), amount in moves.items()]
    if order["action"] in ("strip", "reconstitute"):
        legs += [{"account": ISSUER, "asset": code, "amount": -amount} for (_, code), amount in moves.items()]
    entry = pl.from_dicts(legs, infer_schema_length=None).with_columns(reference=pl.lit(order["order_id"]))
    books.ledger.post(BOOK, order["action"], entry)


@view(reports.CUSTODY)
def custody(books: Context) -> Rows:
    if not keeps_custody(books):
        return []
    if row := books.trace.focus(reports.CUSTODY):
        own = custody_postings(books).filter(**{name: row[name] for name in ACCOUNT})
        for memo, amount in own.group_by("memo", maintain_order=True).agg(pl.col("amount").sum()).iter_rows():
            books.trace.say(f"{memo}: {amount:+,}")
        books.trace.inputs("Its postings", own.select("at", "memo", "reference", "account", "amount"))
    return holdings(books)

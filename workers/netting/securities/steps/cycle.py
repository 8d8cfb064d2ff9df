"""The securities cycle at the cut-off: find who is short, settle delivery against payment, and tell everybody."""

from collections import defaultdict
from decimal import Decimal

import polars as pl

from contracts import cover
from contracts.cover import BLOCKED, FUND_COVER, CashAmount, CashShortfalls, CoverDrawn, CoverGranted
from contracts.cover import SECURITIES_BOOK as BOOK
from contracts.kinds.trading import FUNDING, TRADES
from contracts.money import MONEY_DTYPE, ZERO, cents, money
from contracts.ordering import newest_order
from contracts.reports import securities as reports
from workers.netting.securities.cover import covered_purchases, draw_in_order
from workers.netting.securities.explain import explain_position, explain_withdrawal
from workers.netting.securities.multilateral import (
    HOLDING,
    NETTED,
    cash_turnover,
    cycle_totals,
    merged,
    net_positions,
    partial_sums,
)
from workers.netting.securities.steps.intake import TRADE_KEY
from workers.netting.securities.steps.obligations import has_sums_due, sums_due
from workers.netting.securities.steps.optimal_cycle import withdraw_optimally
from workers.netting.securities.withdrawal import UNLIMITED, Deliveries, withdraw
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.flows import DAY_END, Flow
from workers.runtime.toolkit.funding import FUNDS, OUTSIDE, book_deposits, deposits_today, return_unused, unlimited
from workers.runtime.toolkit.registry import step

PROCEEDS = "proceeds"
_TRADE_COLUMNS = ["trade_id", "trade_date", "time", *NETTED]

CYCLE = Flow(
    cover.SECURITIES_CYCLE,
    "securities",
    "Securities cut-off",
    at="securities.cut_off",
    wanted=has_sums_due,
    after=("fund",),
)
CLOSE = Flow(
    "securities_close",
    "securities",
    "Return of unused securities funding",
    at=DAY_END,
    days="all",
    wanted=lambda books: books.has_rows(FUNDING, books.today, books.today),
)


def positions_at_cut_off(books: Context, sums: pl.DataFrame, grants: list[CashAmount]) -> pl.DataFrame:
    """Per holding, in hundredths: net, what is funded, the fund's grant, and the slack left if everything settles."""
    net = (pl.col("received") - pl.col("delivered")).sum()
    positions = sums.group_by(HOLDING).agg(net=net, is_cash=pl.col("debt").is_not_null().any()).sort(HOLDING)
    funded = deposits_today(books, BOOK).group_by(HOLDING).agg(funded=cents("amount").sum().cast(pl.Int64))
    schema = {"participant": pl.String(), "asset": pl.String(), "granted": MONEY_DTYPE}
    granted = pl.DataFrame([(each.participant, each.currency, each.amount) for each in grants], schema, orient="row")
    for other in (funded, granted.with_columns(cents("granted").cast(pl.Int64))):
        positions = positions.join(other, on=HOLDING, how="left", maintain_order="left")
    positions = positions.with_columns(
        pl.col("funded", "granted").fill_null(0), assumed=unlimited(books, BOOK, positions)
    )
    slack = pl.col("net") + pl.col("funded") + pl.col("granted")
    return positions.with_columns(slack=pl.when("assumed").then(UNLIMITED).otherwise(slack))


@step(CYCLE, cover.FIND_SHORTFALLS)
def find_shortfalls(books: Context) -> None:
    short = positions_at_cut_off(books, sums_due(books, books.today), []).filter("is_cash", pl.col("slack") < 0)
    rows = short.select("participant", currency="asset", amount=money(-pl.col("slack"))).iter_rows(named=True)
    books.send(CashShortfalls(shortfalls=[CashAmount(**row) for row in rows]))


@step(CYCLE, cover.SETTLE)
def settle(books: Context) -> None:
    day, sums = books.today, sums_due(books, books.today)
    grants = (books.received(CoverGranted) or CoverGranted()).grants
    positions = positions_at_cut_off(books, sums, grants)
    trades = pl.DataFrame(schema={name: TRADES.schema[name] for name in _TRADE_COLUMNS})
    if grants or (positions["slack"] < 0).any():  # a day on which all are funded never reads its trades again
        trades = _trades_newest_first(books)
    withdrawn = _withdraw(books, trades, positions)
    settled = merged([sums], less=partial_sums(withdrawn))
    moved = net_positions(settled)

    owed = moved.filter(pl.col("net") < 0).select(*HOLDING, owed=cents(-pl.col("net")).cast(pl.Int64))
    payers = owed.join(positions, on=HOLDING, maintain_order="left").with_columns(
        lacking=pl.col("owed") - pl.col("funded")
    )
    assert payers.select((pl.col("assumed") | (pl.col("lacking") <= pl.col("granted"))).all()).item(), (
        "nobody delivers what it lacks"
    )
    draws = payers.filter(~pl.col("assumed"), pl.col("lacking") > 0).select(*HOLDING, amount=money("lacking"))
    purchases = trades.filter(pl.col("buyer").is_in(draws["participant"].implode()))
    covered = _cover(purchases.join(withdrawn, on=TRADE_KEY, how="anti", maintain_order="left"), moved, draws)
    _post(books, moved, payers.filter("assumed").select(*HOLDING, amount=money("owed")), draws, covered)

    books.send(
        CoverDrawn(
            draws=[CashAmount(participant=who, currency=what, amount=sum) for who, what, sum in draws.iter_rows()]
        )
    )
    lost = withdrawn.group_by("currency").agg(withdrawn_trades=pl.len(), withdrawn=pl.col("amount").sum())
    totals = (
        cycle_totals(sums)
        .join(lost, on="currency", how="left")
        .with_columns(pl.col("withdrawn_trades", "withdrawn").fill_null(0))
    )
    books.publish(reports.CYCLES, totals.with_columns(status=pl.lit("closed")), key=day)
    books.publish(reports.SETTLEMENTS, moved, key=day)
    books.publish(reports.SETTLED_TURNOVER, cash_turnover(settled), key=day)
    books.publish(reports.COVERED_TRADES, covered, key=day)
    books.publish(reports.CASH_COVER, _cash_cover(books, payers.filter("is_cash")), key=day)
    if row := books.trace.focus(reports.SETTLEMENTS):
        explain_position(books, row, withdrawn)


def _trades_newest_first(books: Context) -> pl.DataFrame:
    """Put in order a column at a time, so that the day is never held twice."""
    trades = books.rows(TRADES, _TRADE_COLUMNS, due=books.today, future=True)
    order = newest_order(trades)
    return pl.DataFrame([trades.drop_in_place(name).gather(order) for name in _TRADE_COLUMNS])


def _withdraw(books: Context, trades: pl.DataFrame, positions: pl.DataFrame) -> pl.DataFrame:
    if not (positions["slack"] < 0).any():
        return trades.clear()
    cycle = Deliveries.of(trades, positions)
    result = by_rule = withdraw(cycle)
    if books.config.withdrawal == "optimal":
        result = withdraw_optimally(books, trades, cycle, by_rule)
    withdrawn = trades[result.trades["index"]].hstack(result.trades.drop("index"))
    books.publish(reports.WITHDRAWALS, withdrawn, key=books.today)
    books.publish(reports.FAILED_TRADES, withdrawn.with_columns(status=pl.lit("withdrawn")), key=books.today)
    books.publish(reports.SHORTFALLS, result.shortfalls.with_columns(settlement_date=books.today), key=books.today)
    if result is by_rule and (row := books.trace.focus(reports.WITHDRAWALS, reports.FAILED_TRADES)):
        explain_withdrawal(books, row, withdrawn, result.shortfalls, positions)
    return withdrawn


def _cover(settled: pl.DataFrame, moved: pl.DataFrame, draws: pl.DataFrame) -> pl.DataFrame:
    covered = [settled.clear().with_columns(blocked=pl.lit(0, pl.Int64))]
    receivable: dict[str, dict[str, int]] = {}
    for participant, currency, amount in draws.iter_rows():
        received = moved.filter(pl.col("participant") == participant, pl.col("net") > 0).select("asset", "net")
        left = receivable.setdefault(participant, {asset: int(net) for asset, net in received.iter_rows()})
        purchases = settled.filter(pl.col("seller") != participant, buyer=participant, currency=currency)
        covered.append(covered_purchases(purchases, amount, left))
    return pl.concat(covered)


def _post(
    books: Context, moved: pl.DataFrame, assumed: pl.DataFrame, draws: pl.DataFrame, covered: pl.DataFrame
) -> None:
    ledger = books.ledger
    book_deposits(books, BOOK)
    ledger.move(BOOK, "assumed funding", OUTSIDE, FUNDS, assumed)
    ledger.move(BOOK, "cover from the settlement fund", FUND_COVER, FUNDS, draws)
    account = pl.when(pl.col("net") < 0).then(pl.lit(FUNDS)).otherwise(pl.lit(PROCEEDS))
    ledger.post(BOOK, "delivery against payment", moved.select(*HOLDING, account=account, amount="net"))
    blocked = covered.select(participant="buyer", asset="instrument", amount=pl.col("blocked").cast(MONEY_DTYPE))
    ledger.move(BOOK, "securities blocked for the settlement fund", PROCEEDS, BLOCKED, blocked)
    proceeds = moved.filter(pl.col("net") > 0).select(*HOLDING, amount="net")
    if blocked.height:
        proceeds = (
            pl.concat([proceeds, blocked.with_columns(-pl.col("amount"))]).group_by(HOLDING).agg(pl.col("amount").sum())
        )
    ledger.move(BOOK, "proceeds paid out", PROCEEDS, OUTSIDE, proceeds)


def _cash_cover(books: Context, payers: pl.DataFrame) -> list[dict[str, object]]:
    offered: defaultdict[tuple[str, str], dict[str, Decimal]] = defaultdict(dict)
    deposits = deposits_today(books, BOOK).join(payers, on=HOLDING, how="semi").group_by(*HOLDING, "source")
    for participant, currency, source, amount in deposits.agg(pl.col("amount").sum()).iter_rows():
        offered[participant, currency][source] = amount
    rows: list[dict[str, object]] = []
    for participant, currency, paid, grant, assumed in payers.select(
        *HOLDING, money("owed"), money("granted"), "assumed"
    ).iter_rows():
        sources = offered[participant, currency] | {"fund": grant} | ({"cash": paid} if assumed else {})
        drawn = draw_in_order(paid, sources)
        row = {"settlement_date": books.today, "participant": participant, "currency": currency, "paid": paid}
        rows.append(row | {source: amount or ZERO for source, amount in drawn.items()})
    return rows


@step(CLOSE)
def return_unused_funding(books: Context) -> None:
    return_unused(books, BOOK)

"""The securities cycle at the cut-off: find who is short, settle delivery against payment, and tell everybody."""

from collections import defaultdict
from decimal import Decimal

import polars as pl

from contracts import cover
from contracts.accounts import CYCLE_SETTLED, FUND_COVER, FUNDS
from contracts.amending import Restatable
from contracts.cover import SECURITIES_BOOK as BOOK
from contracts.cover import CashAmount, CashShortfalls, CoverDrawn, CoverGranted
from contracts.kinds.trading import TRADE_KEY, TRADES
from contracts.lifecycles import TRADE
from contracts.money import cents, money
from contracts.ordering import newest_order
from contracts.reports import securities as reports
from workers.netting.securities.cover import draw_in_order, left_of
from workers.netting.securities.explain import explain_position, explain_withdrawal
from workers.netting.securities.multilateral import (
    HOLDING,
    cash_turnover,
    cycle_totals,
    merged,
    net_positions,
    partial_sums,
)
from workers.netting.securities.steps.blocking import block_covered
from workers.netting.securities.steps.coupon_claims import claim_for_late_trades
from workers.netting.securities.steps.delivery import deliver_against_payment, publish_settlements
from workers.netting.securities.steps.obligations import has_sums_due, sums_due
from workers.netting.securities.steps.optimal_cycle import withdraw_optimally
from workers.netting.securities.steps.positions import TRADE_COLUMNS, positions_at_cut_off, without_immovable
from workers.netting.securities.withdrawal import Deliveries, withdraw
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.flows import DAY_END, Flow
from workers.runtime.toolkit.funding import (
    deposits_today,
    has_funding_today,
    pay_out_proceeds,
    post_new_deposits,
    return_unused,
)
from workers.runtime.toolkit.overdue import watch
from workers.runtime.toolkit.register import HELD_BY, holders_nets, immovable, with_holders
from workers.runtime.toolkit.registry import step
from workers.runtime.toolkit.settling_adjustments import set_off_in_cycle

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
    wanted=lambda books: has_funding_today(books, BOOK),
    restated=Restatable.FUNDING,
)


@step(CYCLE, cover.FIND_SHORTFALLS)
def find_shortfalls(books: Context) -> None:
    sums, _ = without_immovable(books, sums_due(books, books.today))
    short = positions_at_cut_off(books, sums, []).filter("is_cash", pl.col("slack") < 0)
    rows = short.select("participant", currency="asset", amount=money(-pl.col("slack"))).iter_rows(named=True)
    books.send(CashShortfalls(shortfalls=[CashAmount(**row) for row in rows]))


@step(CYCLE, cover.SETTLE)
def settle(books: Context) -> None:
    announced = sums_due(books, books.today)
    sums, cannot_move = without_immovable(books, announced)
    grants = (books.received(CoverGranted) or CoverGranted()).grants
    post_new_deposits(books, BOOK)
    positions = positions_at_cut_off(books, sums, grants)
    trades = pl.DataFrame(schema={name: TRADES.schema[name] for name in TRADE_COLUMNS})
    if grants or (positions["slack"] < 0).any():  # a day on which all are funded never reads its trades again
        trades = _trades_newest_first(books, cannot_move, positions)
    withdrawn = _withdraw(books, trades, positions)
    settled = merged([sums], less=partial_sums(withdrawn))
    _move(books, settled, positions, trades, withdrawn)

    withdrawn = pl.concat([withdrawn, _with_reason(books, cannot_move)], how="diagonal_relaxed")
    _publish_withdrawals(books, announced, withdrawn)
    publish_settlements(books, cash_turnover(settled))
    claim_for_late_trades(books, withdrawn)
    if row := books.trace.focus(reports.SETTLEMENTS):
        explain_position(books, row, withdrawn)


def _move(
    books: Context, settled: pl.DataFrame, positions: pl.DataFrame, trades: pl.DataFrame, withdrawn: pl.DataFrame
) -> None:
    """Draw the fund's cover, deliver against payment, block what the fund paid for, and pay out the rest."""
    nets, held = net_positions(settled), _holders_nets(positions, withdrawn)
    owed = nets.filter(pl.col("net") < 0).select(*HOLDING, owed=cents(-pl.col("net")).cast(pl.Int64))
    payers = owed.join(positions.filter("is_cash"), on=HOLDING, maintain_order="left")
    lacking = payers.filter(~pl.col("assumed"), pl.col("owed") > pl.col("funded"))
    assert (lacking["owed"] - lacking["funded"] <= lacking["granted"]).all(), "nobody draws more than it was granted"
    draws = lacking.select(*HOLDING, amount=money(pl.col("owed") - pl.col("funded")))
    books.ledger.move(BOOK, "cover from the settlement fund", FUND_COVER, FUNDS, draws)
    deliver_against_payment(books, CYCLE_SETTLED, nets, held, positions.filter("assumed"))
    if draws.height:
        purchases = trades.filter(pl.col("buyer").is_in(draws["participant"].implode()))
        purchases = purchases.join(withdrawn, on=TRADE_KEY, how="anti", maintain_order="left")
        received = pl.concat([held, nets.join(held, on="asset", how="anti").rename({"net": "amount"})], how="diagonal")
        covered = block_covered(books, purchases, received.filter(pl.col("amount") > 0), draws)
        books.publish(reports.COVERED_TRADES, covered, key=books.today)
    set_off_in_cycle(books)
    pay_out_proceeds(books, BOOK)
    drawn = [CashAmount(participant=who, currency=currency, amount=amount) for who, currency, amount in draws.rows()]
    books.send(CoverDrawn(draws=drawn))
    books.publish(reports.CASH_COVER, _cash_cover(books, payers), key=books.today)


def _holders_nets(positions: pl.DataFrame, withdrawn: pl.DataFrame) -> pl.DataFrame:
    """What each holder of a registered security receives, once the withdrawn trades are out."""
    nets = positions.drop_nulls("holder").select(*HELD_BY, amount=money("net"))
    if nets.is_empty() or withdrawn.is_empty():
        return nets
    lost = holders_nets(withdrawn.drop_nulls("buyer_holder")).with_columns(-pl.col("amount"))
    return pl.concat([nets, lost]).group_by(HELD_BY).agg(money(cents("amount").sum())).sort(HELD_BY)


def _trades_newest_first(books: Context, left_out: pl.DataFrame, positions: pl.DataFrame) -> pl.DataFrame:
    """Put in order a column at a time, so that the day is never held twice."""
    trades = books.rows(TRADES, TRADE_COLUMNS, due=books.today, future=True)
    if left_out.height:
        trades = trades.join(left_out, on="instrument", how="anti")
    registered = positions.drop_nulls("holder")["asset"].unique()
    if len(registered):
        is_registered = pl.col("instrument").is_in(registered.implode())
        trades = pl.concat(
            [with_holders(books, trades.filter(is_registered)), trades.filter(~is_registered)], how="diagonal"
        )
    order = newest_order(trades)
    return pl.DataFrame([trades.drop_in_place(name).gather(order) for name in trades.columns])


def _with_reason(books: Context, cannot_move: pl.DataFrame) -> pl.DataFrame:
    """Trades in a bond that does not exist today, as withdrawals that are put down to their sellers."""
    states = immovable(books) if cannot_move.height else {}
    for instrument in sorted(cannot_move["instrument"].unique()):
        text = f"{instrument} is {states[instrument]} and cannot move, so its trades due today were withdrawn."
        books.attention("not_deliverable", text)
        row = books.trace.focus(reports.WITHDRAWALS, reports.FAILED_TRADES)
        if row and row["instrument"] == instrument:
            books.trace.say(text)
    return cannot_move.with_columns(
        round=1, cause=pl.lit("not_deliverable"), short_participant="seller", short_asset="instrument"
    )


def _publish_withdrawals(books: Context, announced: pl.DataFrame, withdrawn: pl.DataFrame) -> None:
    lost = withdrawn.group_by("currency").agg(withdrawn_trades=pl.len(), withdrawn=pl.col("amount").sum())
    totals = cycle_totals(announced).join(lost, on="currency", how="left")
    totals = totals.with_columns(pl.col("withdrawn_trades", "withdrawn").fill_null(0), status=pl.lit("closed"))
    books.publish(reports.CYCLES, totals, key=books.today)
    books.publish(reports.WITHDRAWALS, withdrawn, key=books.today)
    failed = withdrawn.with_columns(status=pl.lit(TRADE.after("pending", "withdraw")))
    books.publish(reports.FAILED_TRADES, failed, key=books.today)
    if withdrawn.height:
        watch(books, TRADE, str(books.today), books.calendar.add(books.today, 1))


def _withdraw(books: Context, trades: pl.DataFrame, positions: pl.DataFrame) -> pl.DataFrame:
    if not (positions["slack"] < 0).any():
        return trades.clear()
    cycle = Deliveries.of(trades, positions)
    result = by_rule = withdraw(cycle)
    if books.config.withdrawal == "optimal":
        result = withdraw_optimally(books, trades, cycle, by_rule)
    withdrawn = trades[result.trades["index"]].hstack(result.trades.drop("index"))
    books.publish(reports.SHORTFALLS, result.shortfalls.with_columns(settlement_date=books.today), key=books.today)
    if result is by_rule and (row := books.trace.focus(reports.WITHDRAWALS, reports.FAILED_TRADES)):
        explain_withdrawal(books, row, withdrawn, result.shortfalls, positions)
    return withdrawn


def _cash_cover(books: Context, payers: pl.DataFrame) -> list[dict[str, object]]:
    """Earlier settlements of the day drew on the sources in the same order."""
    offered: defaultdict[tuple[str, str], dict[str, Decimal]] = defaultdict(dict)
    deposits = deposits_today(books, BOOK).join(payers, on=HOLDING, how="semi").group_by(*HOLDING, "source")
    for participant, currency, source, amount in deposits.agg(pl.col("amount").sum()).iter_rows():
        offered[participant, currency][source] = amount
    rows: list[dict[str, object]] = []
    figures = payers.select(*HOLDING, money("owed"), money("funded"), money("granted"), "assumed")
    for participant, currency, paid, funded, granted, assumed in figures.iter_rows():
        sources = {"cash": paid} if assumed else left_of(offered[participant, currency], funded)
        row = {"settlement_date": books.today, "participant": participant, "currency": currency, "paid": paid}
        rows.append(row | draw_in_order(paid, sources | {"fund": granted}))
    return rows


@step(CLOSE)
def return_unused_funding(books: Context) -> None:
    return_unused(books, BOOK)

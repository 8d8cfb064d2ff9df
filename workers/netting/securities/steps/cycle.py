"""A settlement process at its cut-off: find who is short, withdraw, and settle delivery against payment."""

from collections import defaultdict
from decimal import Decimal

import polars as pl

from contracts import cover
from contracts.accounts import CYCLE_SETTLED, FUND_COVER, FUNDS, PROCEEDS
from contracts.amending import Restatable
from contracts.cover import SECURITIES_BOOK as BOOK
from contracts.cover import CashAmount, CashShortfalls, CoverDrawn, CoverGranted
from contracts.lifecycles import TRADE
from contracts.money import ZERO, cents, money
from contracts.reports import securities as reports
from contracts.reports.securities import FIRST_SETTLED, PUT_OFF
from workers.netting.securities.cover import draw_in_order, left_of
from workers.netting.securities.explain import explain_position
from workers.netting.securities.multilateral import (
    HOLDING,
    cash_turnover,
    cycle_totals,
    merged,
    net_positions,
    partial_sums,
)
from workers.netting.securities.steps.blocking import block_covered
from workers.netting.securities.steps.coupon_claims import claim_after_cycle
from workers.netting.securities.steps.defaults import open_defaults
from workers.netting.securities.steps.delivery import (
    deliver_against_payment,
    keep_for_second_process,
    publish_settlements,
    release_what_was_kept,
)
from workers.netting.securities.steps.messages import confirm_nets
from workers.netting.securities.steps.obligations import has_sums_due
from workers.netting.securities.steps.penalties import bill_penalties
from workers.netting.securities.steps.positions import positions_at_cut_off, without_immovable
from workers.netting.securities.steps.process import FIRST_SETTLED_SUMS, Process
from workers.netting.securities.steps.standing_cover import draw_on_coverage
from workers.netting.securities.steps.withdrawing import Candidates, purchases_to_cover, withdraw_from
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
from workers.runtime.toolkit.register import HELD_BY, holders_nets, immovable
from workers.runtime.toolkit.registry import step
from workers.runtime.toolkit.settlement_day import FirstProcessRun, processes_on
from workers.runtime.toolkit.settling_adjustments import set_off_in_cycle

CYCLE = Flow(
    cover.SECURITIES_CYCLE,
    "securities",
    "Securities cut-off",
    at="securities.cut_off",
    wanted=has_sums_due,
    begins_the_day=True,
    after=("fund",),
)


def _has_second_process(books: Context) -> bool:
    return processes_on(books, books.today) == 2 and has_sums_due(books)


SECOND = Flow(
    cover.SECOND_PROCESS,
    "securities",
    "Second settlement process",
    at="cavali.second_cut_off",
    wanted=_has_second_process,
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
@step(SECOND, cover.FIND_SHORTFALLS)
def find_shortfalls(books: Context) -> None:
    process = Process(books)
    if process.number == 1:
        books.save(str(process.day), FirstProcessRun(processes=processes_on(books, process.day)))
    sums, _ = without_immovable(process)
    short = positions_at_cut_off(books, sums, [], process).filter("is_cash", pl.col("slack") < 0)
    rows = short.select("participant", currency="asset", amount=money(-pl.col("slack"))).iter_rows(named=True)
    books.send(CashShortfalls(shortfalls=[CashAmount(**row) for row in rows]))


@step(CYCLE, cover.SETTLE)
@step(SECOND, cover.SETTLE)
def settle(books: Context) -> None:
    process = Process(books)
    sums, cannot_move = without_immovable(process)
    grants = (books.received(CoverGranted) or CoverGranted()).grants
    post_new_deposits(books, BOOK)
    positions = positions_at_cut_off(books, sums, grants, process)
    candidates = Candidates(process, positions, cannot_move)
    withdrawn = withdraw_from(candidates, sums, positions)
    settled = merged([sums], less=partial_sums(withdrawn))
    _move(candidates, settled, positions, withdrawn)
    _pay_out(process)

    withdrawn = pl.concat([withdrawn, _with_reason(process, cannot_move)], how="diagonal_relaxed")
    process.publish(
        reports.WITHDRAWALS, withdrawn.with_columns(outcome=pl.lit("failed" if process.is_last else PUT_OFF))
    )
    if process.is_last:
        _close(process, withdrawn)
    else:
        books.save_frame(FIRST_SETTLED_SUMS, process.day, settled.sort(pl.all()))
        totals = cycle_totals(process.announced).with_columns(status=pl.lit(FIRST_SETTLED))
        books.publish(reports.CYCLES, totals, key=process.day)
        bill_penalties(books, withdrawn, process.day)
    publish_settlements(books, cash_turnover(settled))
    confirm_nets(process, settled, has_withdrawn=withdrawn.height > 0)
    if row := books.trace.focus(reports.SETTLEMENTS):
        explain_position(books, row, withdrawn, only_first=not process.is_last)


def _move(candidates: Candidates, settled: pl.DataFrame, positions: pl.DataFrame, withdrawn: pl.DataFrame) -> None:
    """Draw the fund's cover, deliver against payment, and block what the fund paid for."""
    process, books = candidates.process, candidates.process.books
    nets, held = net_positions(settled), _holders_nets(candidates, positions, withdrawn)
    owed = nets.filter(pl.col("net") < 0).select(*HOLDING, owed=cents(-pl.col("net")).cast(pl.Int64))
    payers = draw_on_coverage(books, owed.join(positions.filter("is_cash"), on=HOLDING, maintain_order="left"))
    lacking = payers.filter(~pl.col("assumed"), pl.col("owed") > pl.col("funded"))
    assert (lacking["owed"] - lacking["funded"] <= lacking["granted"]).all(), "nobody draws more than it was granted"
    draws = lacking.select(*HOLDING, amount=money(pl.col("owed") - pl.col("funded")))
    books.ledger.move(BOOK, "cover from the settlement fund", FUND_COVER, FUNDS, draws)
    deliver_against_payment(books, CYCLE_SETTLED, nets, held, positions.filter("assumed"))
    if draws.height:
        purchases = purchases_to_cover(candidates, draws["participant"], withdrawn, nets)
        received = pl.concat([held, nets.join(held, on="asset", how="anti").rename({"net": "amount"})], how="diagonal")
        covered = block_covered(books, purchases, received.filter(pl.col("amount") > 0), draws)
        process.publish(reports.COVERED_TRADES, covered)
    drawn = [CashAmount(participant=who, currency=currency, amount=amount) for who, currency, amount in draws.rows()]
    books.send(CoverDrawn(draws=drawn))
    process.publish(reports.CASH_COVER, _cash_cover(books, payers))


def _pay_out(process: Process) -> None:
    books = process.books
    if process.is_last:
        release_what_was_kept(books)
        set_off_in_cycle(books)
    else:
        set_off_in_cycle(books, (PROCEEDS,))  # unused funding serves the second process first
        keep_for_second_process(books)
    pay_out_proceeds(books, BOOK)


def _holders_nets(candidates: Candidates, positions: pl.DataFrame, withdrawn: pl.DataFrame) -> pl.DataFrame:
    """What each holder of a registered security receives, once the withdrawn trades are out."""
    nets = positions.drop_nulls("holder").select(*HELD_BY, amount=money("net"))
    if nets.is_empty() or withdrawn.is_empty():
        return nets
    lost = holders_nets(candidates.with_holders(withdrawn).drop_nulls("buyer_holder")).with_columns(-pl.col("amount"))
    return pl.concat([nets, lost]).group_by(HELD_BY).agg(money(cents("amount").sum())).sort(HELD_BY)


def _with_reason(process: Process, cannot_move: pl.DataFrame) -> pl.DataFrame:
    """Trades in a bond that does not exist today, as withdrawals that are put down to their sellers."""
    books = process.books
    states = immovable(books, cannot_move["instrument"]) if cannot_move.height else {}
    for instrument in sorted(cannot_move["instrument"].unique()):
        text = f"{instrument} is {states[instrument]} and cannot move, so its trades due today were withdrawn."
        if process.is_last:
            books.attention("not_deliverable", text)
        row = books.trace.focus(reports.WITHDRAWALS, reports.FAILED_TRADES)
        if row and row["instrument"] == instrument:
            books.trace.say(text)
    return cannot_move.with_columns(
        round=1, cause=pl.lit("not_deliverable"), short_participant="seller", short_asset="instrument"
    )


def _close(process: Process, failed: pl.DataFrame) -> None:
    """What leaves the day's last process has failed."""
    books, day = process.books, process.day
    lost = failed.group_by("currency").agg(withdrawn_trades=pl.len(), withdrawn=pl.col("amount").sum())
    totals = cycle_totals(process.announced).join(lost, on="currency", how="left")
    totals = totals.with_columns(pl.col("withdrawn_trades", "withdrawn").fill_null(0), status=pl.lit("closed"))
    books.publish(reports.CYCLES, totals, key=day)
    books.publish(
        reports.FAILED_TRADES, failed.with_columns(status=pl.lit(TRADE.after("pending", "withdraw"))), key=day
    )
    if failed.height:
        watch(books, TRADE, str(day), books.calendar.add(day, 1))
    if failed.height and process.is_one_of_two:
        open_defaults(books, failed)
    claim_after_cycle(books)


def _cash_cover(books: Context, payers: pl.DataFrame) -> list[dict[str, object]]:
    """Earlier settlements of the day drew on the sources in the same order."""
    offered: defaultdict[tuple[str, str], dict[str, Decimal]] = defaultdict(dict)
    deposits = deposits_today(books, BOOK).join(payers, on=HOLDING, how="semi").group_by(*HOLDING, "source")
    for participant, currency, source, amount in deposits.agg(pl.col("amount").sum()).iter_rows():
        offered[participant, currency][source] = amount
    rows: list[dict[str, object]] = []
    amounts = ("owed", "unused", "kept", "granted", "from_line", "from_cash")
    figures = payers.with_columns(unused=pl.col("funded") - pl.col("kept") - pl.col("coverage"))
    for participant, currency, assumed, *figure in figures.select(
        *HOLDING, "assumed", *map(money, amounts)
    ).iter_rows():
        paid, unused, kept, granted, from_line, from_cash = figure
        sources = {"cash": paid} if assumed else left_of(offered[participant, currency], unused)
        for source, more in (("cash", kept), ("credit_line", from_line), ("deposit", from_cash)):
            sources[source] = sources.get(source, ZERO) + more
        row = {"settlement_date": books.today, "participant": participant, "currency": currency, "paid": paid}
        rows.append(row | draw_in_order(paid, sources | {"fund": granted}))
    return rows


@step(CLOSE)
def return_unused_funding(books: Context) -> None:
    return_unused(books, BOOK)

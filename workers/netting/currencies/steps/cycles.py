"""The currency day (DV 13, 3.1): three feeds announced, three cycles settled payment against payment, and the close."""

from collections.abc import Iterator
from datetime import date

import polars as pl

from contracts.accounts import PROCEEDS, Memo, Nature
from contracts.amending import Restatable
from contracts.causes import COMING_NET
from contracts.deadlines import Deadline
from contracts.kinds.fx import FX_TRADES
from contracts.lifecycles import CURRENCY_TRADE
from contracts.money import show_amount
from contracts.reports import fx as reports
from contracts.wording import plural
from workers.netting.currencies.bilateral import legs_of
from workers.netting.currencies.explain import explain_position, explain_shortfall, explain_trade
from workers.netting.currencies.shortfalls import at_risk, first_at_risk, withdraw
from workers.netting.currencies.steps.day import BOOK, CYCLES, SETTLED, TRADE_KEY, Cycle, cut_off, deposits, progress_of
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.flows import DAY_END, Flow
from workers.runtime.toolkit.funding import (
    FUNDS,
    assume,
    collect_nets,
    has_funding_today,
    pay_out_proceeds,
    post_new_deposits,
    return_unused,
)
from workers.runtime.toolkit.overdue import watch
from workers.runtime.toolkit.registry import coming_dues, step

_NAMED = 5
_FORESEEN_IN_FULL = 20_000  # in a larger cycle the notice counts the first round only; the report always has all


def _has_trades(books: Context) -> bool:
    return books.has_rows(FX_TRADES, due=books.today)


FEEDS = [Flow(f"fx_feed_{n}", BOOK, f"Currency feed {n}", f"fx.feed_{n}", wanted=_has_trades, rank=40) for n in CYCLES]
CUT_OFFS = [
    Flow(f"fx_cycle_{n}", BOOK, f"Currency cycle {n}", f"fx.cut_off_{n}", wanted=_has_trades, begins_the_day=True)
    for n in CYCLES
]
_CYCLE_OF_FLOW = {flow.name: number for flows in (FEEDS, CUT_OFFS) for number, flow in zip(CYCLES, flows, strict=True)}
CLOSE = Flow(
    "fx_close",
    BOOK,
    "Return of unused currency funding",
    at=DAY_END,
    days="all",
    wanted=lambda books: has_funding_today(books, BOOK),
    restated=Restatable.FUNDING,
)


def _cycle_of(books: Context) -> Cycle:
    return Cycle(books, _CYCLE_OF_FLOW[books.run.flow], books.run.assume_funded)


def calls_of(cycle: Cycle) -> pl.DataFrame:
    day, at = cycle.books.today, cut_off(cycle.books, cycle.number)
    return cycle.cover(cycle.positions).with_columns(settlement_date=day, cycle=cycle.number, cut_off=at)


def _in_words(ids: list[str], count: int) -> str:
    named = f"trades {', '.join(ids)}" if count > 1 else f"trade {ids[0]}"
    return f"{named} and {count - len(ids):,} more" if count > len(ids) else named


def _trades_of_each(rows: pl.DataFrame) -> Iterator[tuple[str, str]]:
    """Each participant, with the first few of its trades."""
    named = rows.group_by("participant").agg(pl.col("trade_id").head(_NAMED), pl.len())
    return ((participant, _in_words(ids, count)) for participant, ids, count in named.iter_rows())


def _amounts_of_each(rows: pl.DataFrame, column: str) -> Iterator[tuple[str, str]]:
    for participant, codes, amounts in rows.group_by("participant", maintain_order=True).agg("currency", column).rows():
        yield participant, " and ".join(map(show_amount, amounts, codes))


def announce(books: Context) -> None:
    cycle, day = _cycle_of(books), books.today
    progress, key = progress_of(books, day), f"{day}.{cycle.number}"
    if cycle.number <= max(progress.announced, progress.closed):  # its hour was moved after it had passed
        return
    books.save(str(day), progress.model_copy(update={"announced": cycle.number, "assume_funded": cycle.assume_funded}))
    if cycle.trades.is_empty():
        return
    positions = cycle.positions.filter(feed=cycle.number)
    books.publish(reports.FX_POSITIONS, positions.with_columns(settlement_date=day), key=key)
    calls = calls_of(cycle)
    books.publish(reports.FX_CALLS, calls, key=key)
    if row := books.trace.focus(reports.FX_POSITIONS):
        explain_position(books, row, cycle.trades)

    _tell_of_calls(cycle, calls)


def call_again(books: Context) -> None:
    """Whoever's need in the cycle that is under way has changed is told so (DV 13, 2)."""
    progress = progress_of(books, books.today)
    if progress.announced <= progress.closed:
        return
    cycle, key = Cycle(books, progress.announced, progress.assume_funded), f"{books.today}.{progress.announced}"
    told = books.stored(reports.FX_CALLS, key)
    calls = reports.FX_CALLS.conform(calls_of(cycle) if cycle.trades.height else [])
    needs = pl.concat([told, calls]).select("participant", "currency", "needs")
    changed = needs.filter(needs.is_unique())["participant"].unique().sort()
    if changed.is_empty():
        return
    books.publish(reports.FX_CALLS, calls, key=key)
    _tell_of_calls(cycle, calls.filter(pl.col("participant").is_in(changed.implode())))
    for participant in changed.filter(~changed.is_in(calls["participant"].implode())):
        books.notify(participant, "fx_call", f"Currency cycle {cycle.number} no longer needs anything from you.")


def _tell_of_calls(cycle: Cycle, calls: pl.DataFrame) -> None:
    books = cycle.books
    lacking = calls.filter(pl.col("to_pay") > 0)
    risked: dict[str, str] = {}
    foreseen = cycle.trades.height <= _FORESEEN_IN_FULL
    if lacking.height:
        lost = (at_risk if foreseen else first_at_risk)(cycle.sets, cycle.is_last, cycle.nominators)
        newest = lost.group_by("participant").agg(pl.col("index").bottom_k(_NAMED).sort(), pl.len())
        ids = cycle.ordered["trade_id"]
        risked = {who: _in_words(ids.gather(some).to_list(), count) for who, some, count in newest.iter_rows()}
    to_pay, fate = dict(_amounts_of_each(lacking, "to_pay")), "fail" if cycle.is_last else "roll on"
    for participant, needs in _amounts_of_each(calls, "needs"):
        text = f"Currency cycle {cycle.number} needs {needs} from you by {cut_off(books, cycle.number):%H:%M}. "
        if participant in to_pay:
            text += f"You have yet to pay in {to_pay[participant]}; if you do not, {risked[participant]} will {fate}."
            text += "" if foreseen else " More may follow; fx_at_risk lists them all."
        else:
            text += "Your funds cover that."
        books.notify(participant, "fx_call", text)


def settle(books: Context) -> None:
    cycle, day = _cycle_of(books), books.today
    progress, key = progress_of(books, day), f"{day}.{cycle.number}"
    if cycle.number <= progress.closed:
        return
    books.save(str(day), progress.model_copy(update={"closed": cycle.number}))
    if cycle.trades.is_empty():
        return
    dated: dict[str, date | int] = {"settlement_date": day, "cycle": cycle.number}
    settled, positions, rounds = cycle.trades, cycle.positions, 0
    if (cycle.cover(positions)["to_pay"] > 0).any():
        left = withdraw(cycle.sets, cycle.is_last, cycle.nominators)
        withdrawn = cycle.ordered[left.trades["index"]].hstack(left.trades).with_columns(**dated)
        stays = pl.repeat(True, settled.height, eager=True).scatter(left.trades["index"], False)
        settled = cycle.ordered.filter(stays)
        positions, rounds = left.positions, left.trades["round"][-1]
        books.publish(reports.FX_WITHDRAWALS, withdrawn, key=key)
        books.publish(reports.FX_SHORTFALLS, left.shortfalls.with_columns(**dated), key=key)
        if cycle.is_last:
            books.publish(reports.FX_FAILED_TRADES, withdrawn.with_columns(status=pl.lit("failed")), key=day)
            watch(books, CURRENCY_TRADE, str(day), books.calendar.add(day, 1))
        _tell_of_shortfalls(cycle, withdrawn, left.shortfalls)
        if row := books.trace.focus(reports.FX_SHORTFALLS):
            explain_shortfall(books, row, cycle.trades, withdrawn)

    cover = cycle.cover(positions)
    assert not (cover["to_pay"] > 0).any(), "nobody pays more than it has deposited"
    pair = (pl.min_horizontal("payer", "receiver"), pl.max_horizontal("payer", "receiver"))
    sets = positions.with_columns(reference=pl.format("feed {}: {} with {}", "feed", *pair))
    pay(books, Memo.of(Nature.EXCHANGED_NET, f"payment against payment, cycle {cycle.number}"), sets, cover)
    books.save_frame(SETTLED, key, settled.select(*TRADE_KEY, cycle=pl.lit(cycle.number, pl.Int64)))
    books.publish(reports.FX_PAYMENTS, positions.with_columns(**dated), key=key)
    out = cycle.trades.height - settled.height
    counts = {"trades": cycle.trades.height, "settled": settled.height, "rounds": rounds, "rolled": 0, "failed": 0}
    books.publish(reports.FX_CYCLES, [dated | counts | {"failed" if cycle.is_last else "rolled": out}], key=key)
    for participant, paid in _amounts_of_each(cover, "needs"):
        books.notify(participant, "fx_settled", f"Currency cycle {cycle.number} has settled. You paid {paid}.")
    if row := books.trace.focus(reports.FX_PAYMENTS):
        explain_position(books, row, settled)
    if row := books.trace.focus(reports.FX_WITHDRAWALS, reports.FX_FAILED_TRADES):
        explain_trade(books, row)


for _feed, _cut_off in zip(FEEDS, CUT_OFFS, strict=True):
    step(_feed)(announce)
    step(_cut_off)(settle)


def pay(books: Context, memo: str, payments: pl.DataFrame, cover: pl.DataFrame) -> None:
    """Payment against payment (art. 24): all the payments under one reference are one ledger entry."""
    post_new_deposits(books, BOOK)
    assumed = cover.filter("assumed").select("participant", asset="currency", amount="needs")
    assume(books, BOOK, assumed)
    collect_nets(books, BOOK, cover.select("participant", asset="currency", amount="needs"))
    legs = legs_of(payments, "reference")
    account = pl.when(pl.col("amount") < 0).then(pl.lit(FUNDS)).otherwise(pl.lit(PROCEEDS))
    books.ledger.post(BOOK, memo, legs.with_columns(account=account))
    pay_out_proceeds(books, BOOK)


def _tell_of_shortfalls(cycle: Cycle, withdrawn: pl.DataFrame, shortfalls: pl.DataFrame) -> None:
    """Art. 25: a failure is told to the participant and to the venue."""
    books, at = cycle.books, f"the cut-off of currency cycle {cycle.number}"
    sides = pl.concat(withdrawn.select("trade_id", participant=side) for side in ("buyer", "seller"))
    subject, fate = ("fx_failed", "failed") if cycle.is_last else ("fx_rolled", "rolled on to the next cycle")
    for participant, trades in _trades_of_each(sides):
        books.notify(participant, subject, f"At {at}, your {trades} {fate}.")
    defaults = dict(_amounts_of_each(shortfalls.filter(round=1), "shortfall"))
    for participant, lacking in defaults.items():
        books.notify(participant, "default" if cycle.is_last else "fx_short", f"At {at} you were short of {lacking}.")
    if not cycle.is_last:
        return
    for participant, trades in _trades_of_each(withdrawn.rename({"short_participant": "participant"})):
        how = f"was short of {defaults[participant]}" if participant in defaults else "was left short by others"
        books.notify(books.parameter("fx.venue"), "fx_failed", f"{participant} {how}, and its {trades} failed.")
    if deposits(books).is_empty():
        books.attention(
            "default",
            f"No currency funding came on {books.today}, and {plural(withdrawn.height, 'trade')} failed. "
            "Send funding rows with service fx, or use --assume-funded.",
        )
        return
    for participant, lacking in defaults.items():
        books.attention("default", f"{participant} was short of {lacking} at the last currency cut-off.")


@step(CLOSE)
def return_unused_currency(books: Context) -> None:
    return_unused(books, BOOK)


@coming_dues
def coming_needs(books: Context) -> pl.DataFrame:
    """Of the cycle that has been announced and has yet to run."""
    progress = progress_of(books, books.today)
    calls = books.stored(reports.FX_CALLS, f"{books.today}.{progress.announced}").filter(
        pl.col("cycle") > progress.closed
    )
    return calls.select(
        cause=pl.lit(COMING_NET.of(BOOK, books.today)),
        debtor="participant",
        asset="currency",
        due="needs",
        deadline=pl.lit(str(Deadline(books.today, 0, f"fx.cut_off_{progress.announced}"))),
        book=pl.lit(BOOK),
    )

"""What participants and operators are told about the securities cycle."""

from collections.abc import Iterator

import polars as pl

from contracts import cover
from contracts.accounts import Nature
from contracts.lifecycles import TRADE
from contracts.money import currencies, show_amount
from contracts.reports.securities import CYCLES, FAILED_TRADES, FIRST_SETTLED, SETTLED_TURNOVER, SHORTFALLS, WITHDRAWALS
from contracts.wording import plural
from workers.netting.securities.steps.process import Process
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.registry import step, summary
from workers.runtime.toolkit.settlement_day import put_off

_NAMED = 5


def _listed(items: list[str]) -> str:
    return ", ".join(items[:_NAMED]) + (f" and {len(items) - _NAMED:,} more" if len(items) > _NAMED else "")


@step(cover.SECURITIES_CYCLE, cover.NOTIFY)
@step(cover.SECOND_PROCESS, cover.NOTIFY)
def notify_participants(books: Context) -> None:
    process = Process(books)
    _tell_of_settlement(process)
    _tell_of_withdrawals(process)
    _tell_of_shortfalls(process)


def _cash_settled(process: Process) -> pl.DataFrame:
    """Participant, currency and net."""
    books, day = process.books, process.day
    if not process.is_one_of_two:
        turnover = books.published(SETTLED_TURNOVER, day).group_by("participant", "currency")
        return turnover.agg(net=(pl.col("sales") - pl.col("purchases")).sum())
    moved = books.ledger.postings(cover.SECURITIES_BOOK, day, day).filter(Nature.SETTLED_NET.is_posted(), at=books.now)
    return moved.filter(pl.col("asset").is_in(sorted(currencies()))).select(
        "participant", currency="asset", net="amount"
    )


def _tell_of_settlement(process: Process) -> None:
    day, nets = process.day, _cash_settled(process).sort("participant", "currency")
    for participant, codes, amounts in nets.group_by("participant").agg("currency", "net").iter_rows():
        cash = (
            f"{'received' if net >= 0 else 'paid'} {show_amount(abs(net), code)}"
            for code, net in zip(codes, amounts, strict=True)
        )
        if process.is_one_of_two:
            text = f"Process {process.number} of {day} has settled. You {' and '.join(cash)}."
        else:
            text = f"The cycle of {day} has settled. You {' and '.join(cash)}."
        process.books.notify(participant, "settled", text)


def _tell_of_withdrawals(process: Process) -> None:
    books, day, withdrawn = process.books, process.day, process.published(WITHDRAWALS)
    sides = pl.concat(withdrawn.select("trade_id", participant=side) for side in ("buyer", "seller"))
    for participant, ids, count in (
        sides.group_by("participant").agg(pl.col("trade_id").head(_NAMED), pl.len()).iter_rows()
    ):
        more = f" and {count - _NAMED:,} more" if count > _NAMED else ""
        if process.is_last:
            text = f"Your trades {', '.join(ids)}{more} were withdrawn from the cycle of {day}."
        else:
            second = books.moment("cavali.second_cut_off")
            text = f"Your trades {', '.join(ids)}{more} pass to the second process, at {second:%H:%M on %Y-%m-%d}."
        books.notify(participant, "withdrawn", text)


def _tell_of_shortfalls(process: Process) -> None:
    books, day = process.books, process.day
    first = process.published(SHORTFALLS).unique(["participant", "asset"], keep="first", maintain_order=True)
    defaults = []
    for participant, cause, assets, amounts in (
        first.group_by("participant", "cause", maintain_order=True).agg("asset", "shortfall").iter_rows()
    ):
        lacking = _listed([show_amount(amount, asset) for asset, amount in zip(assets, amounts, strict=True)])
        if cause == "default":
            books.notify(participant, "default", f"At the cut-off of {day} you were short of {lacking}.")
            defaults.append(f"{participant} was short of {lacking} at the cut-off.")
        else:
            books.notify(
                participant, "knock_on", f"Others' withdrawals on {day} left you short of {lacking}. It is no default."
            )
    if defaults and books.ledger.postings(cover.SECURITIES_BOOK, day, day).is_empty():
        defaults = [
            f"No funding came for the cycle of {day}, and {plural(len(defaults), 'participant')} defaulted. "
            "Send funding rows, or use --assume-funded."
        ]
    for text in defaults:
        books.attention("default", text)


@summary(10)
def summarise_securities(books: Context) -> Iterator[tuple[str, str]]:
    cycles = books.published(CYCLES)
    for (currency,), days in sorted(cycles.partition_by("currency", as_dict=True).items()):
        trades, gross, net = days.select(pl.col("trades", "gross", "net").sum()).row(0)
        saved = f", {1 - net / gross:.1%} less to move" if gross else ""
        yield (
            "Netting",
            f"{plural(trades, 'trade')} for {show_amount(gross, str(currency))} gross net to {net:,.2f}{saved}",
        )
    closed, pending = (cycles.filter(status=status) for status in ("closed", "pending"))
    for day in cycles.filter(status=FIRST_SETTLED)["settlement_date"].unique().sort():
        yield "First process", f"it has settled on {day}; trades passed to the second: {put_off(books, day).height:,}"
    if closed.height:
        trades, out = closed.select(pl.col("trades", "withdrawn_trades").sum()).row(0)
        still = books.published(FAILED_TRADES).filter(pl.col("status").is_in(list(TRADE.moves))).height if out else 0
        lost = f"; {out:,} withdrawn, {still:,} awaiting a decision" if out else "; none withdrawn"
        count = closed["settlement_date"].n_unique()
        yield "Settled", f"{plural(trades - out, 'trade')} in {plural(count, 'cycle')}{lost}"
    if dates := pending["settlement_date"].unique().sort().cast(pl.String).to_list():
        yield (
            "Pending",
            f"{plural(sum(pending['trades']), 'trade')}, due on {_listed(dates)}",
        )

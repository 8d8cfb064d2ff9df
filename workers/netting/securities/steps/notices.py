"""What participants and operators are told about the securities cycle."""

from collections.abc import Iterator

import polars as pl

from contracts import cover
from contracts.money import show_amount
from contracts.reports.securities import CYCLES, FAILED_TRADES, SETTLED_TURNOVER, SHORTFALLS, WITHDRAWALS
from contracts.wording import plural
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.registry import step, summary

_NAMED = 5


def _listed(items: list[str]) -> str:
    return ", ".join(items[:_NAMED]) + (f" and {len(items) - _NAMED:,} more" if len(items) > _NAMED else "")


@step(cover.SECURITIES_CYCLE, cover.NOTIFY)
def notify_participants(books: Context) -> None:
    day = books.today
    turnover = books.published(SETTLED_TURNOVER, day).group_by("participant", "currency")
    nets = turnover.agg(net=(pl.col("sales") - pl.col("purchases")).sum()).sort("participant", "currency")
    for participant, currencies, amounts in nets.group_by("participant").agg("currency", "net").iter_rows():
        cash = (
            f"{'received' if net >= 0 else 'paid'} {show_amount(abs(net), code)}"
            for code, net in zip(currencies, amounts, strict=True)
        )
        books.notify(participant, "settled", f"The cycle of {day} has settled. You {' and '.join(cash)}.")

    withdrawn = books.published(WITHDRAWALS, day)
    sides = pl.concat(withdrawn.select("trade_id", participant=side) for side in ("buyer", "seller"))
    for participant, ids, count in (
        sides.group_by("participant").agg(pl.col("trade_id").head(_NAMED), pl.len()).iter_rows()
    ):
        more = f" and {count - _NAMED:,} more" if count > _NAMED else ""
        books.notify(
            participant, "withdrawn", f"Your trades {', '.join(ids)}{more} were withdrawn from the cycle of {day}."
        )

    first = books.published(SHORTFALLS, day).unique(["participant", "asset"], keep="first", maintain_order=True)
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
    if closed.height:
        trades, out = closed.select(pl.col("trades", "withdrawn_trades").sum()).row(0)
        still = books.published(FAILED_TRADES).filter(status="withdrawn").height if out else 0
        lost = f"; {out:,} withdrawn, {still:,} awaiting a decision" if out else "; none withdrawn"
        count = closed["settlement_date"].n_unique()
        yield "Settled", f"{plural(trades - out, 'trade')} in {plural(count, 'cycle')}{lost}"
    if dates := pending["settlement_date"].unique().sort().cast(pl.String).to_list():
        yield (
            "Pending",
            f"{plural(sum(pending['trades']), 'trade')}, due on {_listed(dates)}",
        )

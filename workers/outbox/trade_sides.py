"""sese.024 and sese.025 of each side of a trade that has left its cycle."""

from datetime import date

import polars as pl

from contracts.kinds.trading import TRADE_KEY
from contracts.lifecycles import TRADE
from contracts.money import cents
from contracts.outbox import POSITION, TRADE_SIDES, Status
from contracts.reports.securities import FAILED_TRADES, FIRST_SETTLED, HAS_FAILED, WITHDRAWALS
from workers.outbox.record import issue, issued, with_securities
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.settlement_day import pieces_due, put_off, status_of

_SIDE = [*TRADE_KEY, "side"]
_SAID = [*_SIDE, "participant", *POSITION, "status", "reason", "remark"]
_GROSS = "settled_gross"
_CANCELLED = {"annulled": "CANS", "abandoned": "CANS", "executed": "BYIY"}
_IS_SETTLED = pl.col("status") == Status.SETTLED.value
_IS_OPEN = pl.col("status").is_in([Status.PENDING.value, Status.FAILING.value])


def advise_trades(books: Context, day: date) -> None:
    """Issue what differs from the last word on each side. What has been confirmed is not confirmed again."""
    now = sides_now(books, day)
    said = issued(books, TRADE_SIDES, day).unique([*_SIDE, "participant"], keep="last", maintain_order=True)

    confirmed = said.filter(_IS_SETTLED).join(now.filter(_IS_SETTLED), on=_SIDE, how="semi")
    news = now.join(said, on=_SAID, how="anti", nulls_equal=True).join(confirmed, on=_SIDE, how="anti")
    gone = said.filter(_IS_OPEN).join(now, on=[*_SIDE, "participant"], how="anti").select(_SAID)
    was_netted = (pl.col("status") == Status.PENDING.value) & (status_of(books, day) == "closed")
    answers = gone.with_columns(
        status=pl.when(was_netted).then(pl.lit(Status.NETTED.value)).otherwise(pl.lit(Status.CANCELLED.value)),
        reason=pl.when(~was_netted).then(pl.lit("CANS")),
        remark=pl.when(~was_netted).then(pl.lit("corrected or cancelled")),
    )

    lines = pl.concat([answers, news], how="diagonal").sort(_SIDE, maintain_order=True)
    if lines.height:
        issue(books, TRADE_SIDES, with_securities(books, lines.with_columns(day=day)))


def sides_now(books: Context, day: date) -> pl.DataFrame:
    """Where each side stands: of the day's failed trades, or of those that wait for its second process."""
    trades = _trades_out(books, day)
    sides = pl.concat([_side(trades, "B"), _side(trades, "S")])
    state, is_of_cash = pl.col("state"), pl.col("short_asset") == pl.col("currency")
    own = pl.when(is_of_cash).then(pl.lit("MONY")).otherwise(pl.lit("LACK"))
    others = pl.when(is_of_cash).then(pl.lit("CMON")).otherwise(pl.lit("CLAC"))
    shortage = pl.when(pl.col("short_participant") == pl.col("participant")).then(own).otherwise(others)
    statuses = dict.fromkeys(TRADE.ends, Status.CANCELLED.value) | {_GROSS: Status.SETTLED.value}
    status = state.replace_strict(statuses | {"put_off": Status.PENDING.value}, default=Status.FAILING.value)
    cancelled = state.replace_strict(_CANCELLED, default="OTHR")
    said = sides.with_columns(status=status.cast(pl.String)).with_columns(
        reason=pl.when(_IS_OPEN).then(shortage).when(~_IS_SETTLED).then(cancelled),
        remark=pl.when(~state.is_in(["withdrawn", "put_off", _GROSS])).then(state),
        settled_on=pl.when(_IS_SETTLED).then(pl.col("resolved_at").dt.date()),
    )
    return said.select(*_SAID, "settled_on").sort(_SIDE)


def _trades_out(books: Context, day: date) -> pl.DataFrame:
    failed = books.stored(FAILED_TRADES, day).rename({"status": "state"})
    short = books.stored(WITHDRAWALS, day).filter(HAS_FAILED).select(*TRADE_KEY, "short_asset")
    frames = [failed.join(short, on=TRADE_KEY, how="left")]
    waiting = put_off(books, day).select(*TRADE_KEY, "short_participant", "short_asset", state=pl.lit("put_off"))
    if waiting.height and status_of(books, day) == FIRST_SETTLED:
        columns = [*TRADE_KEY, "instrument", "buyer", "seller", "quantity", "currency", "amount"]
        frames += [piece.select(columns).join(waiting, on=TRADE_KEY) for piece in pieces_due(books, day, columns)]
    return pl.concat(frames, how="diagonal_relaxed")


def _side(trades: pl.DataFrame, letter: str) -> pl.DataFrame:
    party, sign = ("buyer", 1) if letter == "B" else ("seller", -1)
    cash = cents("amount").cast(pl.Int64) * -sign
    return trades.with_columns(pl.col("quantity") * sign, side=pl.lit(letter), participant=party, cash_cents=cash)

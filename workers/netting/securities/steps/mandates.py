"""Mandates to settle for another participant: their checks, notices and reports (Cap. VII, art. 7, 2)."""

import polars as pl

from contracts.allocation import SIDES
from contracts.correctable import SPENT
from contracts.kinds.cavali import MANDATE_CONFIRMATIONS, SETTLEMENT_MANDATES
from contracts.kinds.trading import SETTLERS, TRADE_KEY, TRADES
from contracts.lifecycles import MANDATE as LIFECYCLE
from contracts.reports.cavali import ENTRUSTED_TRADES, MANDATES
from workers.netting.securities.mandates import MANDATE, with_answers
from workers.netting.securities.steps.choices import has_line, named_trades
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.flows import Flow
from workers.runtime.toolkit.intake_context import IntakeContext, refuse
from workers.runtime.toolkit.overdue import overdue, watch
from workers.runtime.toolkit.registry import admit, prepare, states, step, view
from workers.runtime.toolkit.settlement_day import own_cut_off

NEWS = Flow("mandates", "securities", "Mandates to settle", on_rows=(SETTLEMENT_MANDATES, MANDATE_CONFIRMATIONS))
_TOO_LATE = "it is late: the trade's first process has run"


@prepare(SETTLEMENT_MANDATES)
def check_scope(books: IntakeContext, rows: pl.DataFrame) -> pl.DataFrame:
    has_id, has_date, has_holder = (pl.col(name).is_not_null() for name in ("trade_id", "trade_date", "holder"))
    rows = refuse(rows, has_id != has_date, "trade_date", "a mandate for one trade needs both its id and its date")
    return refuse(rows, has_id & has_holder, "holder", "a mandate is for one trade or for one holder, not both")


def _with_deadline(books: Context, mandates: pl.DataFrame) -> pl.DataFrame:
    """Add `confirm_by` to those for one trade, if that is the participant's own."""
    trades = named_trades(books, mandates)
    trades = trades.with_columns(confirm_by=own_cut_off(books, trades))
    sides = pl.concat(trades.select(*TRADE_KEY, "confirm_by", participant=party) for party in SIDES.values()).unique()
    return mandates.join(sides, on=[*TRADE_KEY, "participant"], how="left", maintain_order="left")


@admit(SETTLEMENT_MANDATES)
def check_mandate(books: IntakeContext, rows: pl.DataFrame) -> pl.DataFrame:
    rows = _with_deadline(books, rows)
    unknown = pl.col("trade_id").is_not_null() & pl.col("confirm_by").is_null()
    rows = refuse(rows, unknown, "trade_id", pl.format("{} made no such trade", "participant"))
    return refuse(rows, pl.col("effective") > pl.col("confirm_by"), "at", _TOO_LATE).drop("confirm_by")


@admit(MANDATE_CONFIRMATIONS)
def check_confirmation(books: IntakeContext, rows: pl.DataFrame) -> pl.DataFrame:
    answers = rows.select(
        "line", "mandate_id", "accepts", participant="broker", settles_through="participant", answered="effective"
    )
    named = books.rows(SETTLEMENT_MANDATES).drop("line").join(answers, on=[*MANDATE, "settles_through"])
    named = _with_deadline(books, named.filter(pl.col("effective") <= pl.col("answered")))
    unknown = pl.format("no such mandate has been given to {} by then", "participant")
    rows = refuse(rows, ~has_line(named), "mandate_id", unknown)
    return refuse(rows, has_line(named.filter("accepts", pl.col("answered") > pl.col("confirm_by"))), "at", _TOO_LATE)


@view(MANDATES)
def mandates(books: Context) -> pl.DataFrame:
    if not books.has_rows(SETTLEMENT_MANDATES):
        return MANDATES.conform([])
    in_effect = pl.col("effective") <= books.now
    given, answers = (books.rows(kind).filter(in_effect) for kind in (SETTLEMENT_MANDATES, MANDATE_CONFIRMATIONS))
    is_confirmed, is_refused = pl.col("confirmed").is_not_null(), pl.col("ended").is_not_null()
    status = (
        pl.when(is_confirmed & is_refused & pl.col("trade_id").is_null())
        .then(pl.lit(LIFECYCLE.after("confirmed", "end")))
        .when(is_confirmed)
        .then(pl.lit(LIFECYCLE.after(LIFECYCLE.first, "confirm")))
        .when(is_refused)
        .then(pl.lit(LIFECYCLE.after(LIFECYCLE.first, "decline")))
        .when(pl.col("confirm_by") < books.now)
        .then(pl.lit(LIFECYCLE.after(LIFECYCLE.first, "lapse")))
        .otherwise(pl.lit(LIFECYCLE.first))
    )
    if row := books.trace.focus(MANDATES):
        books.trace.say(f"It was given at {row['at']:%Y-%m-%d %H:%M}, and is now {row['status']}.")
        books.trace.inputs("The mandate", given.filter(**{name: row[name] for name in MANDATE}))
        books.trace.inputs("The answers", answers.filter(broker=row["participant"], mandate_id=row["mandate_id"]))
        books.trace.reading("Until it is confirmed, the broker that made a trade answers for it.")
    return _with_deadline(books, with_answers(given, answers)).with_columns(status=status)


@step(NEWS)
def tell_of_mandates(books: Context) -> None:
    answered = books.new_rows(MANDATE_CONFIRMATIONS).select("mandate_id", participant="broker")
    changed = pl.concat([books.new_rows(SETTLEMENT_MANDATES).select(MANDATE), answered.select(MANDATE)])
    for mandate in books.published(MANDATES).join(changed, on=MANDATE, how="semi").iter_rows(named=True):
        id, status = mandate["mandate_id"], mandate["status"]
        if status == LIFECYCLE.first:
            text = f"Mandate {id} asks you to settle another broker's trades. See mandates, and confirm or decline it."
            books.notify(mandate["settles_through"], "mandate", text)
            watch(books, LIFECYCLE, str(mandate["at"].date()), books.calendar.add(books.today, 1))
            continue
        for party in sorted({mandate["participant"], mandate["settles_through"]}):
            books.notify(party, "mandate", f"Mandate {id} is now {status}.")


@overdue(LIFECYCLE, "securities")
def still_unconfirmed(books: Context, day: str) -> str | None:
    waiting = books.published(MANDATES).filter(pl.col("at").dt.date().cast(pl.String) == day, status=LIFECYCLE.first)
    ids = waiting["mandate_id"].sort()
    if ids.is_empty():
        return None
    return f"Mandates of {day} that have no answer: {len(ids):,}, the first being {ids[0]}."


@view(ENTRUSTED_TRADES)
def entrusted_trades(books: Context) -> pl.DataFrame:
    if not books.has_rows(SETTLEMENT_MANDATES):
        return ENTRUSTED_TRADES.conform([])
    terms = [*TRADE_KEY, "settlement_date", "instrument", "quantity", "currency", "amount"]
    sides = [
        piece.select(*terms, side=pl.lit(side), participant=party, settles_through=f"{party}_settler").drop_nulls()
        for piece in books.pieces(TRADES, [*terms, *SIDES.values(), *SETTLERS])
        for side, party in SIDES.items()
    ]
    if row := books.trace.focus(ENTRUSTED_TRADES):
        parties = {name: row[name] for name in ("participant", "settles_through")}
        books.trace.say(f"A confirmed mandate puts this side in the other's net of {row['settlement_date']}.")
        books.trace.inputs("The mandates between the two", books.rows(SETTLEMENT_MANDATES).filter(**parties))
    return pl.concat(sides) if sides else ENTRUSTED_TRADES.conform([])


@states(MANDATE_CONFIRMATIONS)
def outdated_confirmations(books: IntakeContext, rows: pl.DataFrame) -> pl.Series:
    """A mandate that has been corrected needs a new answer."""
    given = books.rows(SETTLEMENT_MANDATES).select("mandate_id", broker="participant", given="effective")
    rows = rows.join(given, on=["broker", "mandate_id"], how="left", maintain_order="left")
    return rows.select(pl.when(pl.col("given") > pl.col("effective")).then(pl.lit(SPENT))).to_series()

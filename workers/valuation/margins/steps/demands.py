"""A margin call is a due of its participant, which the trust collects (Sección 9). Amounts are in hundredths."""

from datetime import date, datetime
from enum import StrEnum

import polars as pl

from contracts.accounts import MARGIN
from contracts.causes import MARGIN_CALL
from contracts.deadlines import Deadline
from contracts.dues import Change, Due, Movement
from contracts.money import cents, from_cents, to_cents
from contracts.reports.collateral import COLLATERAL_CALLS
from workers.runtime.toolkit.context import DERIVE_RECORDS, Context
from workers.runtime.toolkit.registry import view
from workers.valuation.margins.explain_trust import explain_call
from workers.valuation.margins.positions import POSITION
from workers.valuation.margins.steps.trust import CALL_AMOUNTS, trust_state, with_amounts

CALL_KEY = ["date", *POSITION, "participant", "currency"]
CUT_OFF = "margins.closes"
_REASON = "margin call"


class CallEvent(StrEnum):
    """Why a call's due changes. It is the movement's `reference`."""

    TESTED = "tested"  # made by the morning's test
    REVIEWED = "reviewed"  # made after a correction
    WITHDRAWN = "withdrawn"  # a correction showed that it was not owed
    LAPSED = "lapsed"  # its contract ended
    IN_SECURITIES = "in_securities"
    IN_CASH = "in_cash"
    DEBITED = "debited"


_MEETING = (CallEvent.IN_SECURITIES, CallEvent.IN_CASH, CallEvent.DEBITED)


def _movements(
    calls: pl.DataFrame, amount: pl.Expr, event: CallEvent, at: datetime, deadline: Deadline | None = None
) -> list[Movement]:
    change, rule = Change.APPLIED if event in _MEETING else Change.STATED, deadline and str(deadline)
    cause = MARGIN_CALL.column(pl.col("date").cast(pl.String), *POSITION)
    rows = calls.select(cause.alias("cause"), "participant", "currency", amount.alias("amount"))
    return [
        Movement(at, Due(each, debtor, None, currency), change, from_cents(part), _REASON, event.value, rule)
        for each, debtor, currency, part in rows.filter(pl.col("amount") != 0).iter_rows()
    ]


def debit_deadline(books: Context) -> Deadline:
    """Securities can be brought until the next cut-off, and the debit counts from the day of that."""
    day = books.today if books.now < books.moment(CUT_OFF) else books.calendar.add(books.today, 1)
    return Deadline(books.calendar.following(day), books.parameter("margins.debit_lag"), CUT_OFF)


def make_calls(books: Context, tests: pl.DataFrame, event: CallEvent) -> None:
    """Demand each position's `call`, dated today."""
    dated = tests.with_columns(date=books.today).sort(CALL_KEY)
    books.dues.add(MARGIN, _movements(dated, pl.col("call"), event, books.now, debit_deadline(books)))


def meet_calls(books: Context, calls: pl.DataFrame, event: CallEvent) -> None:
    """Set what is `paid` against each."""
    movements = _movements(calls, pl.col("paid"), event, books.now)
    books.dues.add(MARGIN, movements)
    assert all(books.dues.open_of(MARGIN, each.due) >= 0 for each in movements), "a call is never paid twice"


def drop_calls(books: Context, calls: pl.DataFrame, event: CallEvent, amount: str = "open") -> None:
    """So much of each is no longer demanded."""
    books.dues.add(MARGIN, _movements(calls, -pl.col(amount), event, books.now))


def _named(books: Context, dues: pl.DataFrame) -> pl.DataFrame:
    """To cause and deadline add the call's key, its `debit_on`, and the last day on which securities meet it."""
    key = pl.col("cause").str.splitn("/", 4).struct.rename_fields(["ground", *MARGIN_CALL.key]).struct.unnest()
    rules = {text: Deadline.parse(text) for text in dues["deadline"].unique()}
    days = {
        "debit_on": {text: rule.day(books.calendar) for text, rule in rules.items()},
        "securities_until": {text: books.calendar.following(rule.after) for text, rule in rules.items()},
    }
    dated = {name: pl.col("deadline").replace_strict(each, return_dtype=pl.Date) for name, each in days.items()}
    named = dues.with_columns(key, **dated).with_columns(pl.col("date").str.to_date("%Y-%m-%d"))
    return named.cast(dict.fromkeys(days, pl.Date)).sort(CALL_KEY)


def has_open_calls(books: Context) -> bool:
    return any(due.ground is MARGIN_CALL for due in books.dues.open(MARGIN))


def open_calls(books: Context) -> pl.DataFrame:
    """Each call of which something is `open`, oldest first."""
    rows = [
        (due.cause, due.debtor, due.asset, now.deadline, to_cents(now.open))
        for due, now in books.dues.standing(MARGIN).items()
        if now.open and due.ground is MARGIN_CALL
    ]
    schema = dict.fromkeys(("cause", "participant", "currency", "deadline"), pl.String) | {"open": pl.Int64}
    return _named(books, pl.DataFrame(rows, schema, orient="row"))


def all_calls(books: Context, first: date | None = None) -> pl.DataFrame:
    """Each call from that day on, with what is `open`, the sum of each `CallEvent`, and its `last` one."""
    movements = books.dues.movements(MARGIN, first).filter(MARGIN_CALL.is_of())
    amount, is_met = cents("amount").cast(pl.Int64), pl.col("change") == Change.APPLIED.value
    calls = movements.group_by("cause", participant="debtor", currency="asset").agg(
        pl.col("deadline").drop_nulls().last(),
        open=pl.when(is_met).then(-amount).otherwise(amount).sum(),
        last=pl.col("reference").last(),
        **{event.value: amount.filter(pl.col("reference") == event.value).sum() for event in CallEvent},
    )
    return _named(books, calls.drop_nulls("deadline"))


def met() -> pl.Expr:
    """Of a row of `all_calls`."""
    return pl.sum_horizontal(event.value for event in _MEETING)


@view(COLLATERAL_CALLS)
def collateral_calls(books: Context) -> pl.DataFrame:
    """A lapsed call shows what was open when it lapsed. One that a correction withdrew whole never was one."""
    last, is_open = pl.col("last"), pl.col("open") > 0
    is_past_cut_off = books.now >= books.moment(CUT_OFF)
    is_late = (pl.col("debit_on") < books.today) | ((pl.col("debit_on") == books.today) & is_past_cut_off)
    status = (
        pl.when(is_open)
        .then(pl.when(is_late).then(pl.lit("unpaid")).otherwise(pl.lit("open")))
        .when(last.is_in([CallEvent.LAPSED.value, CallEvent.DEBITED.value]))
        .then(last)
        .otherwise(pl.lit("met"))
    )
    left = pl.when(status == "lapsed").then(-pl.col(CallEvent.LAPSED.value)).otherwise("open")
    calls = all_calls(books).with_columns(
        status=status, open=left, call=left + met(), in_cash=pl.col("in_cash") + pl.col(CallEvent.DEBITED.value)
    )
    if row := books.trace.focus(COLLATERAL_CALLS):
        explain_call(books, row)
    return with_amounts(calls.filter(pl.col("call") > 0), *CALL_AMOUNTS)


def derive_calls(books: Context) -> None:
    """Books of format versions 1 and 2 stored their calls as a report, and kept no moves of the trust's lines."""
    stored = books.stored(COLLATERAL_CALLS).with_columns(cents(name).cast(pl.Int64) for name in CALL_AMOUNTS)
    status = pl.col("status")
    last_old = min(books.snapshot.database.inherited_through, books.snapshot.seq)
    for (day,), calls in stored.sort(CALL_KEY).group_by("date", maintain_order=True):
        deadline = Deadline(day, books.parameter("margins.debit_lag", day), CUT_OFF)
        at = min(books.moment("margins.call_time", day), books.now)
        events = {
            CallEvent.TESTED: pl.col("call"),
            CallEvent.IN_SECURITIES: pl.col("in_securities"),
            CallEvent.IN_CASH: pl.col("in_cash") * (status != "debited"),
            CallEvent.DEBITED: pl.col("in_cash") * (status == "debited"),
            CallEvent.LAPSED: -pl.col("open") * (status == "lapsed"),
        }
        for event, amount in events.items():
            movements = _movements(calls, amount, event, at, deadline)
            books.dues.inherit(MARGIN, [each._replace(seq=last_old) for each in movements])
    if books.snapshot.parts("ledger", MARGIN):
        books.save("", trust_state(books).model_copy(update={"call_days": [], "moves_kept_from": books.now}))


DERIVE_RECORDS.append(derive_calls)

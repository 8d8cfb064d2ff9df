"""The monthly calculation of FOGABONA, the BNV's guarantee fund (Título Segundo, Cap. 2)."""

from collections.abc import Iterator
from datetime import date
from decimal import Decimal
from fractions import Fraction

import polars as pl

from contracts.amending import Restatable
from contracts.kinds.guarantee import GUARANTEE_PAYMENTS, STRESS_EVENTS
from contracts.kinds.reference import INSTRUMENTS, PRICES
from contracts.kinds.trading import TRADES
from contracts.money import plain, round_half_up, show_amount
from contracts.reports import guarantee as reports
from contracts.reports.securities import FAILED_TRADES
from contracts.wording import plural
from workers.fund.guarantee.backtest import kupiec
from workers.fund.guarantee.exposures import (
    BALANCE_KEY,
    Exposures,
    gross_balances,
    member_shares,
    net_exposures,
    smoothed,
)
from workers.fund.guarantee.steps.payments import SERVICE, call_adjustments
from workers.fund.guarantee.value_at_risk import (
    GROUP,
    group_risks,
    instrument_deviations,
    stress_return,
    vector_returns,
)
from workers.fund.periods import is_first_of_month, some_of, whole_months_before, with_home_rate
from workers.runtime.restating import restatable
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.flows import Flow
from workers.runtime.toolkit.intake_context import IntakeContext, refuse
from workers.runtime.toolkit.registry import prepare, step, summary
from workers.runtime.toolkit.staleness import history_begins, note_short_history

_TRADED = ["trade_date", "instrument", "buyer", "seller", "currency", "amount"]


def _window(books: Context) -> tuple[date, date]:
    return whole_months_before(books.today, books.parameter("guarantee.months"))


def _is_wanted(books: Context) -> bool:
    return (
        is_first_of_month(books)
        and books.has_rows(TRADES, *_window(books))
        and books.rows(INSTRUMENTS, [GROUP])[GROUP].is_not_null().any()
    )


REVIEW = Flow(
    "guarantee_review",
    SERVICE,
    "Review of FOGABONA",
    at="guarantee.review_time",
    wanted=_is_wanted,
    after=("securities",),
    restated=Restatable.GUARANTEE,
)


@restatable(Restatable.GUARANTEE, SERVICE)
def has_guarantee_fund(books: Context) -> bool:
    return books.instrument_versions[GROUP].is_not_null().any() or books.has_rows(GUARANTEE_PAYMENTS)


@prepare(STRESS_EVENTS)
def check_stress_events(books: IntakeContext, rows: pl.DataFrame) -> pl.DataFrame:
    rows = refuse(rows, pl.col("last_day") < pl.col("first_day"), "last_day", "it is before the first day")
    return refuse(rows, pl.col("fall") > 100, "fall", "a price cannot fall by more than 100%")


def _returns(books: Context, first: date, last: date) -> pl.DataFrame:
    return vector_returns(books.rows(PRICES, ["date", "instrument", "price", "source"], first=first, last=last))


def _trading(books: Context, listed: pl.DataFrame, first: date, last: date) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Trades per instrument and day, and members' gross balances, summed a segment at a time."""
    failed = books.published(FAILED_TRADES).filter(pl.col("status") != "settled_gross")
    groups, counts, balances = listed.select("instrument", pl.col(GROUP).cast(pl.Int8)), [], []
    columns = [*_TRADED, "trade_id"] if failed.height else _TRADED
    for piece in books.pieces(TRADES, columns, first=first, last=last):
        trades = piece.join(failed, on=["trade_date", "trade_id"], how="anti") if failed.height else piece
        counts.append(trades.group_by("instrument", date="trade_date").agg(trades=pl.len()))
        balances.append(gross_balances(trades.join(groups, on="instrument", how="left")))
    traded = pl.concat(counts).group_by("instrument", "date").agg(pl.col("trades").sum())
    summed = pl.concat(balances).group_by(BALANCE_KEY).agg(pl.col("net", "trades").sum())
    return traded.join(listed.select("instrument", GROUP), on="instrument", how="left"), summed.cast({GROUP: pl.String})


def _stresses(books: Context, listed: pl.DataFrame, first: date) -> pl.DataFrame:
    """Stress event, instrument and `change`."""
    found = [pl.DataFrame(schema={"stress_event": pl.String, "instrument": pl.String, "change": pl.Float64})]
    falls, events = books.parameter("guarantee.stress_falls"), books.rows(STRESS_EVENTS)
    for event in events.sort(STRESS_EVENTS.identity).iter_rows(named=True):
        name = event["stress_event"]
        if event["last_day"] >= first:
            books.attention("stress_event", f"Stress event {name} is left out: it must end before {first}.")
            continue
        affected = listed.filter(True, **{key: event[key] for key in (GROUP, "currency") if event[key]})
        if event["fall"]:
            change = -float(event["fall"]) / 100
        else:
            period = _returns(books, event["first_day"], event["last_day"]).join(affected, on="instrument", how="semi")
            average = stress_return(period, falls)
            if average is None:
                text = f"Stress event {name} is left out: its prices show fewer than {falls} falls."
                books.attention("stress_event", text)
                continue
            change = average
        found.append(affected.select(stress_event=pl.lit(name), instrument="instrument", change=pl.lit(change)))
    if books.trace.focus(reports.GUARANTEE_FUND, reports.GUARANTEE_GROUPS):
        books.trace.inputs("The stress events", events)
    return pl.concat(found).unique(["stress_event", "instrument"], keep="last", maintain_order=True)


@step(REVIEW)
def calculate_guarantee_fund(books: Context) -> None:
    (first, last), listed = _window(books), books.instruments().drop_nulls(GROUP)
    traded, balances = _trading(books, listed, first, last)
    returns, stresses = _returns(books, first, last), _stresses(books, listed, first)
    instruments = instrument_deviations(
        traded.drop_nulls(GROUP),
        returns,
        stresses.drop("stress_event"),
        len(books.calendar.between(first, last)),
        books.parameter("guarantee.least_days_traded"),
    )
    groups = group_risks(instruments, books.parameter("guarantee.z"), books.parameter("guarantee.close_out_days"))
    books.publish(reports.GUARANTEE_INSTRUMENTS, instruments.with_columns(date=books.today), key=books.today)
    books.publish(reports.GUARANTEE_GROUPS, groups.with_columns(date=books.today), key=books.today)
    if row := books.trace.focus(reports.GUARANTEE_FUND, reports.GUARANTEE_SHARES, reports.GUARANTEE_GROUPS):
        _explain_groups(books, groups.filter(pl.col(GROUP) == row.get(GROUP, pl.col(GROUP))), instruments)

    balances = with_home_rate(books, balances, "trade_date").join(groups.select(GROUP, "var"), on=GROUP, how="left")
    _note_gaps(books, traded, instruments, balances)
    _note_short_history(books, listed.join(traded, on="instrument", how="semi"), returns, first)
    measured = balances.drop_nulls(["rate", "var"])
    if measured.is_empty():
        books.attention(
            "guarantee_not_sized", f"FOGABONA has no size: no trade from {first} to {last} can be measured."
        )
        return
    events, least = stresses["stress_event"].n_unique(), books.parameter("guarantee.least_stress_events")
    if events < least:
        books.attention("stress_events", f"FOGABONA was calculated with {events} stress events; it needs {least}.")
    exposures = net_exposures(measured, books.parameter("guarantee.largest_exposures"))
    _publish(books, exposures, events, int(balances["trades"].sum()) - int(measured["trades"].sum()))
    _backtest(books, traded.join(returns, on=["instrument", "date"]), groups)


def _note_short_history(books: Context, traded: pl.DataFrame, returns: pl.DataFrame, first: date) -> None:
    """Sec. 2 asks for the whole window of trades and of prices. An issue that is younger can have no more prices."""
    is_younger = pl.coalesce("placed_on", "issue_date") > first
    older = traded.filter(~is_younger.fill_null(False))
    priced_from = dict(
        returns.join(older, on="instrument", how="semi").group_by("instrument").agg(pl.min("date")).rows()
    )
    traded_from = history_begins(books, TRADES)
    held_from = {code: max(traded_from, priced_from.get(code, first)) for code in traded["instrument"]}
    note_short_history(books, "review of FOGABONA", first, held_from)


def _note_gaps(books: Context, traded: pl.DataFrame, instruments: pl.DataFrame, balances: pl.DataFrame) -> None:
    grouped = balances.drop_nulls(GROUP)
    gaps = {
        "no_volatility_group": (
            "the trades in {}, for lack of a volatility_group",
            traded.filter(pl.col(GROUP).is_null())["instrument"],
        ),
        "short_price_history": (
            "the deviation of {}, for lack of three vector prices",
            instruments.filter("frequent", ~pl.col("qualifies"))["instrument"],
        ),
        "empty_group": (
            "the trades of group {}, in which no instrument qualifies",
            grouped.filter(pl.col("var").is_null())[GROUP],
        ),
        "missing_rate": (
            "the trades in {} on days that have no exchange rate",
            grouped.filter(pl.col("rate").is_null())["currency"],
        ),
    }
    for subject, (what, codes) in gaps.items():
        if len(codes):
            books.attention(subject, f"FOGABONA leaves out {what.format(some_of(codes.unique()))}.")


def _publish(books: Context, exposures: Exposures, events: int, unmeasured: int) -> None:
    earlier = books.published(reports.GUARANTEE_FUND).filter(pl.col("date") < books.today).sort("date")
    previous = earlier["amount"][-1] if earlier.height else None
    amount = smoothed(exposures.calculated, previous, books.parameter("guarantee.smoothing"))
    figures = {name: getattr(exposures, name) for name in ("calculated", "single_largest", "worst_day")}
    figures |= {"date": books.today, "amount": amount, "stress_events": events, "unmeasured": unmeasured}
    books.publish(reports.GUARANTEE_FUND, [figures], key=books.today)
    if row := books.trace.focus(reports.GUARANTEE_FUND, reports.GUARANTEE_SHARES):
        _explain_amount(books, exposures, previous, amount, row.get("participant"))
    shares = member_shares(amount, exposures.totals)
    if shares is None:
        books.attention("guarantee_not_shared", "FOGABONA cannot be shared: every member's exposures add up to zero.")
        return
    rows = [
        {"date": books.today, "participant": member, "contribution": shares[member]}
        | {"exposure": round_half_up(Fraction(total))}
        for member, total in exposures.totals.items()
    ]
    books.publish(reports.GUARANTEE_SHARES, rows, key=books.today)
    call_adjustments(books, shares)


def _backtest(books: Context, observed: pl.DataFrame, groups: pl.DataFrame) -> None:
    """A day is tested against the value at risk then in force; one before the first review, against today's."""
    in_force = books.published(reports.GUARANTEE_GROUPS).select(GROUP, "date", then="var").sort("date")
    tested = observed.join(groups.select(GROUP, "var"), on=GROUP).sort("date")
    tested = tested.join_asof(in_force, on="date", by=GROUP, check_sortedness=False)
    tested = tested.with_columns(var=pl.coalesce("then", "var")).with_columns(
        over=pl.col("change").abs() > pl.col("var")
    )
    share, level = (float(books.parameter(f"guarantee.{name}")) / 100 for name in ("expected_exceptions", "test_level"))
    rows = []
    for group, count, over in sorted(tested.group_by(GROUP).agg(pl.len(), pl.col("over").sum()).iter_rows()):
        test = kupiec(count, over, share, level)
        counts = {"observations": count, "exceptions": over, "expected": count * share}
        rows.append({"date": books.today, GROUP: group} | counts | test._asdict())
        if test.verdict == "understates":
            text = f"Group {group} has {over:,} exceptions where {count * share:,.1f} are expected; its VaR is too low."
            books.attention("backtest", text)
    books.publish(reports.GUARANTEE_BACKTEST, rows, key=books.today)
    exceptions = tested.filter("over").with_columns(trade_date="date", date=books.today)
    books.publish(reports.GUARANTEE_EXCEPTIONS, exceptions, key=books.today)


def _explain_groups(books: Context, groups: pl.DataFrame, instruments: pl.DataFrame) -> None:
    for group in groups.iter_rows(named=True):
        books.trace.say(
            "Group {volatility_group}: {instruments:,} qualifying instruments, weighted by their {trades:,} trades, "
            "have deviation {deviation:.6f}, so its VaR is {var:.6f}.".format(**group)
        )
    shown = instruments.join(groups, on=GROUP, how="semi").drop("frequent").with_columns(pl.col("deviation").round(6))
    books.trace.inputs("The instruments traded from {} to {}".format(*_window(books)), shown)


def _explain_amount(
    books: Context, exposures: Exposures, previous: Decimal | None, amount: Decimal, member: str | None
) -> None:
    trace, weight = books.trace, books.parameter("guarantee.smoothing")
    largest = " and ".join(f"{name} {exposure:,.2f}" for name, exposure in exposures.on_worst_day.items())
    trace.say("A member's net exposure is its day's purchases less its sales, each times its group's VaR.")
    trace.say(f"The worst day is {exposures.worst_day}, with {largest}: {exposures.calculated:,} in absolute value.")
    trace.say(
        "This is the first month, so it is not smoothed."
        if previous is None
        else f"{plain(weight)} of that, and {plain(1 - weight)} of last month's {previous:,}, is {amount:,}."
    )
    if member:
        whole = sum(map(abs, exposures.totals.values()))
        trace.say(
            f"The exposures of {member} add up to {exposures.totals[member]:,.2f}, and all members' absolute totals "
            f"to {whole:,.2f}. It has that share of {amount:,}."
        )
    trace.reading("The text asks for the two largest exposures and its formula for one. The text prevails (sec. 2.4).")


@summary(60)
def summarise_guarantee_fund(books: Context) -> Iterator[tuple[str, str]]:
    for day, amount in books.published(reports.GUARANTEE_FUND).sort("date").tail(1).select("date", "amount").rows():
        members = books.published(reports.GUARANTEE_SHARES, day).height
        yield "FOGABONA", f"{show_amount(amount, books.config.currency)} on {day}, among {plural(members, 'member')}"

"""The morning's test of every position, its calls, and the notices that follow: Sección 9 and 11."""

from collections.abc import Iterator

import polars as pl

from contracts.accounts import REGISTER
from contracts.amending import Restatable
from contracts.calendar import DAY
from contracts.collateral import MARGIN_CALLS_FLOW
from contracts.money import cents, currencies, money, show_amount
from contracts.reports import collateral as reports
from contracts.wording import plural, some_of
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.flows import Flow
from workers.runtime.toolkit.registry import step, summary
from workers.runtime.toolkit.staleness import note_stale_exchange, stale_before
from workers.valuation.contract_spans import any_live
from workers.valuation.margins.eligibility import EXCLUSIONS
from workers.valuation.margins.explain import explain_position
from workers.valuation.margins.margin_call import headroom
from workers.valuation.margins.positions import POSITION, held_in_trust
from workers.valuation.margins.steps.assessment import Assessment
from workers.valuation.margins.steps.demands import CallEvent, all_calls, debit_deadline, make_calls, met, open_calls
from workers.valuation.margins.steps.marks import Marks
from workers.valuation.margins.steps.testing import (
    against_their_tests,
    contracts_to_test,
    morning_calls,
    note_first_tests,
    note_substitutions,
    put_to_the_test,
    with_calls,
)
from workers.valuation.margins.steps.trust import Trust, trust_state, with_amounts
from workers.valuation.prices.steps.pricing import barred

_FIGURES = ("excess", "call", "cover", "owed", "tolerance", "open_calls")
_MOST_REASONS = 20


def has_positions(books: Context) -> bool:
    ending_from = books.calendar.first_due_on(books.today)
    return any_live(books, books.today - DAY, ending_from) or trust_state(books).holds_pools


def _holds_registered(books: Context) -> bool:
    return bool(books.snapshot.parts("ledger", REGISTER)) and has_positions(books)


_CALL_TIME, _SOURCES = "margins.call_time", ("valuation", "bursatility")
PLEDGING = Flow(
    "margin_pledges",
    "margins",
    "Pledges that the register lacked",
    wanted=_holds_registered,
    rank=49,
    bookkeeping=True,
    at=_CALL_TIME,
    after=_SOURCES,
)
MARGIN_CALLS = Flow(
    MARGIN_CALLS_FLOW,
    "margins",
    "Margin calls",
    wanted=has_positions,
    restated=Restatable.COLLATERAL,
    at=_CALL_TIME,
    after=_SOURCES,
)
DEMANDS = Flow(
    "margin_demands",
    "margins",
    "Issue of margin calls",
    wanted=has_positions,
    rank=51,
    bookkeeping=True,
    at=_CALL_TIME,
    after=_SOURCES,
)
NOTICES = Flow("margin_notices", "margins", "Notices of margin calls")


@step(PLEDGING)
def pledge_bonds_that_have_come(books: Context) -> None:
    trust, contracts = Trust(books), held_in_trust(books)
    if contracts["instrument"].is_in(trust.register.whole).any():
        trust.hold_opening(contracts)
        trust.save()


@step(MARGIN_CALLS)
def call_margins(books: Context) -> None:
    """The test is a figure, which a restatement works out again. What it asks for is demanded by `issue_calls`."""
    day, trust, contracts = books.today, Trust(books), contracts_to_test(books)
    if contracts.is_empty() and not trust.state.holds_pools:
        return
    tested = put_to_the_test(books, trust, contracts)
    tests, (marks, found, substitutions, _) = with_calls(books, trust, tested, _earlier_calls(books)), tested

    books.publish(reports.RLT_SUBSTITUTIONS, substitutions, key=day)
    _publish(books, tests.with_columns(date=day), found)
    _list_unvalued(books, found)
    _note_stale(books, marks, found)
    _note_barred(books, contracts)
    if books.trace.report:
        explain_position(books, marks, found, tests)


def _earlier_calls(books: Context) -> pl.DataFrame:
    """A restated test leaves out those that the corrected tests before it would not have made."""
    calls = open_calls(books).filter(pl.col("date") < books.today)
    if not books.restating or calls.is_empty():
        return calls
    unfounded = pl.when("is_reviewed").then(0).otherwise("unfounded")
    return against_their_tests(books, calls).with_columns(pl.col("open") - unfounded)


@step(DEMANDS)
def issue_calls(books: Context) -> None:
    made = morning_calls(books, books.today).rename({"asked": "call"})
    make_calls(books, made, CallEvent.TESTED)
    note_first_tests(books, contracts_to_test(books, pl.col("product") != "repo"))
    requires_substitutions = note_substitutions(books)
    if made.height or requires_substitutions:
        books.schedule(NOTICES, books.moment("margins.opens"))


def _publish(books: Context, tests: pl.DataFrame, found: Assessment) -> None:
    day, is_repo = books.today, pl.col("product") == "repo"
    room = headroom(pl.col("excess"), pl.col("tolerance"), pl.col("exposed"))
    repos = tests.filter(is_repo).with_columns(repo_id="contract", borrower="participant", headroom=room)
    books.publish(reports.MARGIN_CALLS, with_amounts(repos, *_FIGURES), key=day)
    books.publish(reports.MARGIN_TESTS, with_amounts(tests.filter(~is_repo), *_FIGURES), key=day)
    totals = tests.group_by("date", "participant", "currency").agg(
        positions=pl.len(), calls=(pl.col("call") > 0).sum(), called=money(pl.col("call").cast(pl.Int128).sum())
    )
    books.publish(reports.MARGIN_TOTALS, totals, key=day)
    sides = found.exposures.filter(pl.col("problem").is_null()).with_columns(date=day, repo_id="contract")
    sides = with_amounts(sides, "contract_value", "market_value", "loss", "required")
    books.publish(reports.RLT_EXPOSURES, sides, key=day)


def _list_unvalued(books: Context, found: Assessment) -> None:
    lines = found.lines.with_columns(problem=pl.format("its {} counts for nothing: {}", "asset", "problem"))
    frames = (found.positions, found.exposures, lines)
    rows = pl.concat(frame.select(*POSITION, "participant", reason="problem").drop_nulls("reason") for frame in frames)
    books.publish(reports.UNVALUED, rows.with_columns(date=books.today), key=books.today)
    reasons = rows.unique([*POSITION, "reason"]).group_by("reason").agg(pl.len(), pl.min("contract")).sort("reason")
    for reason, count, first in reasons.head(_MOST_REASONS).iter_rows():
        which = f"{first} and {count - 1:,} more" if count > 1 else first
        books.attention("unvalued", f"Unvalued: {which}, as {reason}.")
    if reasons.height > _MOST_REASONS:
        books.attention("unvalued", f"Unvalued: more, for {reasons.height - _MOST_REASONS:,} other reasons.")


def _note_stale(books: Context, marks: Marks, found: Assessment) -> None:
    """Carrying a price is only a contingency (Sección 2 b), so a position that rests on an old one is named."""
    frames = (found.positions, found.exposures, found.lines)
    held = pl.concat(frame.select("contract", "asset", "currency").drop_nulls("asset") for frame in frames)
    resting = held.group_by("asset", "currency").agg(pl.min("contract")).sort("asset", "currency")
    priced = marks.valuations.select(asset="instrument", priced_on=pl.col("date") - pl.duration(days="age"))
    stale = priced.filter(pl.col("priced_on") < stale_before(books, marks.price_day))
    on_old_prices = resting.unique("asset", maintain_order=True).join(stale, on="asset", maintain_order="left")
    for asset, contract, priced_on in on_old_prices.select("asset", "contract", "priced_on").rows():
        books.attention("stale_price", f"The newest price of {asset} is of {priced_on}, and {contract} rests on it.")
    pairs: dict[tuple[str, str], str] = {}
    for asset, currency, contract in resting.iter_rows():
        pairs.setdefault((marks.quotes[asset].currency if asset in marks.quotes else asset, currency), contract)
    home = books.config.currency
    for (own, currency), contract in pairs.items():
        if own != currency and own in currencies():
            is_direct = books.rates.exchange(own, currency, marks.price_day) is not None
            for one, other in [(own, currency)] if is_direct else [(own, home), (home, currency)]:
                note_stale_exchange(books, one, other, marks.price_day, contract)


def _note_barred(books: Context, contracts: pl.DataFrame) -> None:
    """An underlying that is barred while its contract runs is still tested, on the last price that it had."""
    for code, why in sorted(barred(books, books.today).items()):
        resting = contracts.filter(instrument=code)["contract"]
        if len(resting):
            text = f"{code} is the underlying of {some_of(resting)}, and could not be sold: {EXCLUSIONS[why]}."
            books.attention("barred_underlying", text)


def tell_of_calls(books: Context, calls: pl.DataFrame) -> None:
    """Of each position's `call`, which has just been made."""
    deadline, closes = debit_deadline(books), books.moment("margins.closes")
    debit, until = deadline.day(books.calendar), f"{closes:%H:%M}"
    if deadline.after != books.today:
        until = f"{deadline.after} {until}"
    totals = calls.group_by("participant", "currency").agg(pl.len(), money(pl.col("call").cast(pl.Int128).sum()))
    for participant, currency, count, called in sorted(totals.rows()):
        books.notify(
            participant,
            "margin_call",
            f"You have {plural(count, 'margin call')} for "
            f"{show_amount(called, currency)}. What is not met by {until} is debited on {debit}.",
        )


@step(NOTICES)
def tell_participants(books: Context) -> None:
    day = books.today
    calls = all_calls(books, day).filter(date=day).with_columns(call=pl.col("open") + met())
    tell_of_calls(books, calls.filter(pl.col("call") > 0))
    for row in books.stored(reports.RLT_SUBSTITUTIONS, day).iter_rows(named=True):
        text = f"Replace {show_amount(row['amount'], row['asset'])} in your RLT pool by {row['due']:%Y-%m-%d %H:%M}"
        books.notify(row["participant"], "substitution_required", f"{text}: {row['reason']}.")


@summary(70)
def collateral_summary(books: Context) -> Iterator[tuple[str, str]]:
    if valued := list(books.snapshot.parts("report", reports.VALUATIONS.name)):
        rules = books.stored(reports.VALUATIONS, valued[-1])["rule"]
        carried = (rules == "carried").sum()
        text = f"{valued[-1]}: {plural(len(rules), 'instrument')}"
        yield "Valuation", f"{text}, {carried:,} at a carried price" if carried else text
    if tested := list(books.snapshot.parts("report", reports.MARGIN_TOTALS.name)):
        totals = books.stored(reports.MARGIN_TOTALS, tested[-1])
        called = totals.filter(pl.col("calls") > 0).group_by("currency").agg(money(cents("called").sum()))
        amounts = " and ".join(show_amount(amount, currency) for currency, amount in sorted(called.rows()))
        counts = f"{plural(sum(totals['positions']), 'position')} tested, {totals['calls'].sum():,} called"
        yield "Margins", f"{tested[-1]}: {counts}, for {amounts}" if amounts else f"{tested[-1]}: {counts}"

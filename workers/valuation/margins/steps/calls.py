"""The morning's test of every position, its calls, and the notices that follow: Sección 9 and 11."""

from collections.abc import Iterator
from datetime import date, datetime, timedelta

import polars as pl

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
from workers.valuation.margins.margin_call import call, headroom
from workers.valuation.margins.positions import POSITION, held_in_trust, live_contracts, opening_pledges
from workers.valuation.margins.steps.assessment import Assessment, assess, barred_from_rlt
from workers.valuation.margins.steps.backing import counted_pledges
from workers.valuation.margins.steps.marks import Marks
from workers.valuation.margins.steps.trust import Trust, trust_state, with_amounts
from workers.valuation.prices.steps.pricing import barred

_FIGURES = ("excess", "call", "cover", "owed", "tolerance", "open_calls")
_MOST_REASONS = 20


def _has_positions(books: Context) -> bool:
    ending_from = books.calendar.first_due_on(books.today)
    return any_live(books, books.today - DAY, ending_from) or trust_state(books).holds_pools


MARGIN_CALLS = Flow(
    MARGIN_CALLS_FLOW,
    "margins",
    "Margin calls",
    at="margins.call_time",
    wanted=_has_positions,
    after=("valuation", "bursatility"),
    restated=Restatable.COLLATERAL,
)
NOTICES = Flow("margin_notices", "margins", "Notices of margin calls", restated=Restatable.COLLATERAL)


def _to_test(books: Context) -> pl.DataFrame:
    """From the morning after a contract starts. Only a tri-party repo is spared because it is about to end (Sección 9).

    An RLT is tested until its second leg (Sección 11). A forward or a loan is tested on its last day if it never was.
    """
    day, calendar, product, ends = books.today, books.calendar, pl.col("product"), pl.col("end_date")
    last_spared = calendar.add(day, books.parameter("margins.excluded_days"))
    is_first_test = pl.col("start_date") >= calendar.add(day, -1)
    tested = (
        pl.when(product == "repo").then(ends > last_spared).otherwise((product == "rlt") | (ends > day) | is_first_test)
    )
    return live_contracts(books, day - DAY, calendar.first_due_on(day), tested)


@step(MARGIN_CALLS)
def call_margins(books: Context) -> None:
    day, trust, contracts = books.today, Trust(books), _to_test(books)
    if contracts.is_empty() and not trust.state.holds_pools:
        return
    if contracts["instrument"].is_in(trust.register.whole).any():  # bonds that were lacking may have come since
        trust.hold_opening(opening_pledges(held_in_trust(books)))
    marks, pledges = Marks(books), counted_pledges(books, trust)
    overdue = _require_substitutions(books, pledges, marks.price_day).filter(pl.col("due") <= books.now)
    counted = pledges.join(overdue.with_columns(product=pl.lit("rlt")), on=[*POSITION, "asset"], how="anti")
    found = assess(books, marks, contracts, counted)
    trust.calls = trust.calls.filter(pl.col("date") < day)  # a drill tests a morning a second time
    tests = _tested(found.positions.filter(pl.col("problem").is_null()), trust.open_calls, marks.price_day)
    made = tests.filter(pl.col("call") > 0).with_columns(
        date=day,
        in_securities=pl.lit(0, pl.Int64),
        in_cash=pl.lit(0, pl.Int64),
        open="call",
        debit_on=books.calendar.add(day, books.parameter("margins.debit_lag")),
        status=pl.lit("open"),
    )
    trust.calls = pl.concat([trust.calls, made.select(trust.calls.columns)])
    _publish(books, tests.with_columns(date=day), found)
    _list_unvalued(books, found)
    _note_stale(books, marks, found)
    _note_barred(books, contracts)
    if books.trace.report:
        explain_position(books, marks, found, tests)
    trust.save()
    if made.height or books.stored(reports.RLT_SUBSTITUTIONS, day).height:
        books.schedule(NOTICES, books.moment("margins.opens"))


def _tested(positions: pl.DataFrame, open_calls: pl.DataFrame, price_day: date) -> pl.DataFrame:
    """A forward, a loan or an RLT must have its whole guarantee at its first test; a repo opens with its pledge."""
    if open_calls.height:
        asked = open_calls.group_by(POSITION).agg(open_calls=pl.sum("open"))
        positions = positions.join(asked, on=POSITION, how="left", maintain_order="left")
    opening = (pl.col("product") != "repo") & (pl.col("start_date") >= price_day)
    positions = positions.with_columns(
        open_calls=pl.col("open_calls").fill_null(0) if open_calls.height else pl.lit(0, pl.Int64),
        tolerance=pl.when(opening).then(0).otherwise("tolerance"),
    )
    return positions.with_columns(call=call(pl.col("excess"), pl.col("tolerance"), pl.col("open_calls")))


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


def _require_substitutions(books: Context, pledges: pl.DataFrame, price_day: date) -> pl.DataFrame:
    """RLT collateral that has stopped being eligible still counts until its notice runs out."""
    pooled = pledges.filter(product="rlt")
    reasons = barred_from_rlt(books, pooled["asset"], price_day)
    if not reasons:
        return reports.RLT_SUBSTITUTIONS.conform([])
    told = books.stored(reports.RLT_SUBSTITUTIONS, price_day).select("contract", "asset", "due")
    runs_out = books.moment("margins.opens") + timedelta(hours=books.parameter("rlt.notice_hours"))
    due = datetime.combine(books.calendar.following(runs_out.date()), runs_out.time())
    rows = pooled.filter(pl.col("asset").is_in(list(reasons))).join(told, on=["contract", "asset"], how="left")
    rows = rows.with_columns(
        pl.col("due").fill_null(due), date=books.today, amount=money("held"), reason=pl.col("asset").replace(reasons)
    )
    books.publish(reports.RLT_SUBSTITUTIONS, rows, key=books.today)
    return rows


@step(NOTICES)
def tell_participants(books: Context) -> None:
    day, closes = books.today, books.moment("margins.closes")
    debit = books.calendar.add(day, books.parameter("margins.debit_lag"))
    for row in books.stored(reports.MARGIN_TOTALS, day).filter(pl.col("calls") > 0).iter_rows(named=True):
        books.notify(
            row["participant"],
            "margin_call",
            f"You have {plural(row['calls'], 'margin call')} for "
            f"{show_amount(row['called'], row['currency'])}. What is not met by {closes:%H:%M} is debited on {debit}.",
        )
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

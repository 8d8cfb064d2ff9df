"""A position's requirement less its holding (Sección 9 and 11): what the morning's test and a review share."""

from datetime import date, datetime, timedelta
from typing import NamedTuple

import polars as pl

from contracts.calendar import DAY
from contracts.money import cents, money
from contracts.reports.collateral import MARGIN_CALLS, MARGIN_TESTS, RLT_SUBSTITUTIONS
from workers.runtime.toolkit.context import Context
from workers.store.snapshot import stack
from workers.valuation.margins.margin_call import call
from workers.valuation.margins.meeting import in_turn
from workers.valuation.margins.positions import POSITION, live_contracts
from workers.valuation.margins.steps.assessment import Assessment, assess, barred_from_rlt
from workers.valuation.margins.steps.backing import counted_pledges, unfunded
from workers.valuation.margins.steps.demands import CALL_KEY, CallEvent, all_calls, met
from workers.valuation.margins.steps.marks import Marks
from workers.valuation.margins.steps.trust import Trust

ANSWERED = [*POSITION, "participant", "currency"]  # a position, and who answers for it in what
# State frames of what participants were really asked for, which no restatement changes.
_FIRST_TESTS, _REQUIRED = "first_margin_tests", "required_substitutions"
_FIRST_TEST = {**dict.fromkeys(ANSWERED, pl.String()), "start_date": pl.Date(), "date": pl.Date(), "call": pl.Int64()}
_SUBSTITUTION = {"contract": pl.String(), "asset": pl.String(), "due": pl.Datetime("us")}


class Tested(NamedTuple):
    marks: Marks
    found: Assessment
    substitutions: pl.DataFrame  # the RLT collateral that must be replaced
    positions: pl.DataFrame  # the valued ones, with the `tolerance` that applies and whether it `is_first` test


def contracts_to_test(books: Context, only: pl.Expr | None = None) -> pl.DataFrame:
    """From the morning after a contract starts. Only a tri-party repo is spared because it is about to end (Sección 9).

    An RLT is tested until its second leg (Sección 11). A forward or a loan is tested on its last day if it never was.
    """
    day, calendar, product, ends = books.today, books.calendar, pl.col("product"), pl.col("end_date")
    last_spared = calendar.add(day, books.parameter("margins.excluded_days"))
    is_first_test = pl.col("start_date") >= calendar.add(day, -1)
    tested = (
        pl.when(product == "repo").then(ends > last_spared).otherwise((product == "rlt") | (ends > day) | is_first_test)
    )
    return live_contracts(books, day - DAY, calendar.first_due_on(day), tested if only is None else tested & only)


def put_to_the_test(books: Context, trust: Trust, contracts: pl.DataFrame) -> Tested:
    """A forward, a loan or an RLT must have its whole guarantee at its first test; a repo opens with its pledge."""
    marks, pledges = Marks(books), counted_pledges(books, trust, contracts)
    substitutions = _substitutions(books, pledges, marks.price_day)
    overdue = substitutions.filter(pl.col("due") <= books.now).with_columns(product=pl.lit("rlt"))
    found = assess(books, marks, contracts, pledges.join(overdue, on=[*POSITION, "asset"], how="anti"))
    positions = _with_first_tests(books, found.positions.filter(pl.col("problem").is_null()), marks.price_day)
    tolerance = pl.when("is_first").then(0).otherwise("tolerance")
    return Tested(marks, found, substitutions, positions.with_columns(tolerance=tolerance))


def with_calls(books: Context, trust: Trust, tested: Tested, calls: pl.DataFrame) -> pl.DataFrame:
    """Add `open_calls` and `call`. Funding that never came is already demanded, as an adjustment."""
    positions, asked = tested.positions, calls.select(*ANSWERED, "open")
    if (owed := unfunded(books, trust)).height:
        terms = positions.select(*ANSWERED, "compliance", "margin")
        covers = tested.marks.valued(owed.drop("participant").join(terms, on=POSITION))
        asked = pl.concat([asked, covers.select(*ANSWERED, open="cover")])
    if asked.height:
        totals = asked.group_by(ANSWERED).agg(open_calls=pl.sum("open"))
        positions = positions.join(totals, on=ANSWERED, how="left", maintain_order="left")
    positions = positions.with_columns(
        open_calls=pl.col("open_calls").fill_null(0) if asked.height else pl.lit(0, pl.Int64)
    )
    return positions.with_columns(call=call(pl.col("excess"), pl.col("tolerance"), pl.col("open_calls")))


def beyond_the_deficit(calls: pl.DataFrame, positions: pl.DataFrame) -> pl.DataFrame:
    """To open calls add what is `spare`: what their position, if it is valued, no longer lacks. The oldest stand."""
    deficits = positions.select(*ANSWERED, deficit=(-pl.col("excess")).clip(0))
    both = calls.join(deficits, on=ANSWERED, how="left", maintain_order="left")
    needed = in_turn(pl.col("open"), pl.col("deficit"), ANSWERED)
    return both.with_columns(spare=pl.when(pl.col("deficit").is_null()).then(0).otherwise(pl.col("open") - needed))


def morning_calls(books: Context, first: date) -> pl.DataFrame:
    """What each morning's test asks for, from that day on, as the figures now stand: `asked`, by call."""
    repos = books.stored(MARGIN_CALLS, first=first).filter(pl.col("call") > 0)
    repos = repos.with_columns(product=pl.lit("repo"), contract="repo_id", participant="borrower")
    others = books.stored(MARGIN_TESTS, first=first).filter(pl.col("call") > 0)
    return pl.concat(each.select(*CALL_KEY, asked=cents("call").cast(pl.Int64)) for each in (repos, others))


def against_their_tests(books: Context, calls: pl.DataFrame) -> pl.DataFrame:
    """To open calls add what is `unfounded`: what the test of their day, as corrected, no longer asks for."""
    first = calls.select(pl.min("date")).item() or books.today
    stood = all_calls(books, first).select(*CALL_KEY, met=met(), is_reviewed=pl.col(CallEvent.REVIEWED.value) > 0)
    both = calls.join(stood, on=CALL_KEY, maintain_order="left")
    both = both.join(morning_calls(books, first), on=CALL_KEY, how="left", maintain_order="left")
    founded = (pl.col("asked").fill_null(0) - pl.col("met")).clip(0)
    return both.with_columns(unfounded=(pl.col("open") - founded).clip(0))


def _first_tests(books: Context) -> pl.DataFrame | None:
    """Upgraded books have none until they next test."""
    frames = books.recall_frames(_FIRST_TESTS)
    return stack(frames, _FIRST_TEST) if frames or not books.snapshot.database.inherited_through else None


def _with_first_tests(books: Context, positions: pl.DataFrame, price_day: date) -> pl.DataFrame:
    known, needs_one = _first_tests(books), pl.col("product") != "repo"
    if known is None:
        return positions.with_columns(is_first=needs_one & (pl.col("start_date") >= price_day))
    earlier = known.filter(pl.col("date") < books.today).select(*ANSWERED, tested_start="start_date")
    if earlier.is_empty():
        return positions.with_columns(is_first=needs_one)
    positions = positions.join(earlier, on=ANSWERED, how="left", maintain_order="left")
    is_new = (pl.col("start_date") > pl.col("tested_start").fill_null(date.min)).fill_null(False)
    return positions.with_columns(is_first=needs_one & is_new).drop("tested_start")


def note_first_tests(books: Context, contracts: pl.DataFrame) -> None:
    """The forwards, loans and pools that today's test has valued have now had their first."""
    known = stack(books.recall_frames(_FIRST_TESTS), _FIRST_TEST)
    contracts = contracts.filter(pl.col("product") != "repo")
    pools = (
        contracts.filter(product="rlt").with_columns(contract=pl.format("{}/{}", side, "currency"), participant=side)
        for side in ("participant", "counterparty")
    )
    live = (
        pl.concat([contracts.filter(pl.col("product") != "rlt"), *pools]).group_by(ANSWERED).agg(pl.max("start_date"))
    )
    today = books.stored(MARGIN_TESTS, books.today).select(*ANSWERED, "date", cents("call").cast(pl.Int64))
    new = live.join(today, on=ANSWERED).select(list(_FIRST_TEST))
    both = pl.concat([known.join(live, on=ANSWERED, how="semi"), new])
    first = both.sort("start_date", descending=True, maintain_order=True).unique(ANSWERED, keep="first").sort(ANSWERED)
    if not first.equals(known):
        books.save_frame(_FIRST_TESTS, "", first)


def forget_wrong_first_tests(books: Context) -> None:
    """Where a first test, as corrected, asks for more than it did, the whole guarantee has yet to be demanded."""
    known = stack(books.recall_frames(_FIRST_TESTS), _FIRST_TEST)
    if known.height:
        asked = known.join(morning_calls(books, known.select(pl.min("date")).item()), on=CALL_KEY)
        if (wrong := asked.filter(pl.col("asked") > pl.col("call"))).height:
            books.save_frame(_FIRST_TESTS, "", known.join(wrong, on=ANSWERED, how="anti", maintain_order="left"))


def _substitutions(books: Context, pledges: pl.DataFrame, price_day: date) -> pl.DataFrame:
    """RLT collateral that has stopped being eligible still counts until the notice that was really given runs out."""
    pooled = pledges.filter(product="rlt")
    reasons = barred_from_rlt(books, pooled["asset"], price_day)
    if not reasons:
        return RLT_SUBSTITUTIONS.conform([])
    given = books.recall_frames(_REQUIRED)
    if not given and books.snapshot.database.inherited_through:
        given = [books.stored(RLT_SUBSTITUTIONS, price_day)]
    told = stack([each.select(list(_SUBSTITUTION)) for each in given], _SUBSTITUTION)
    runs_out = books.moment("margins.opens") + timedelta(hours=books.parameter("rlt.notice_hours"))
    rows = pooled.filter(pl.col("asset").is_in(list(reasons))).join(told, on=["contract", "asset"], how="left")
    dues = [
        datetime.combine(books.calendar.following(due.date()), due.time()) for due in rows["due"].fill_null(runs_out)
    ]
    return rows.with_columns(
        due=pl.Series(dues, dtype=pl.Datetime("us")),
        date=books.today,
        amount=money("held"),
        reason=pl.col("asset").replace(reasons),
    )


def note_substitutions(books: Context) -> bool:
    """Today's required substitutions have now been demanded. Returns whether there are any."""
    required = books.stored(RLT_SUBSTITUTIONS, books.today).select(list(_SUBSTITUTION))
    if not required.equals(stack(books.recall_frames(_REQUIRED), _SUBSTITUTION)):
        books.save_frame(_REQUIRED, "", required)
    return required.height > 0

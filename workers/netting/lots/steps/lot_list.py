"""Keeps the lot list: the quarterly review, and the market director's decisions (2.5, 6, Anexo 1)."""

from collections.abc import Iterator, Mapping
from datetime import date
from fractions import Fraction
from typing import Any, NamedTuple

import polars as pl
from pydantic import BaseModel

from contracts.accounts import CUSTODY, REGISTER
from contracts.custody import STRIP_CODE
from contracts.kinds.bonds import HOLDINGS
from contracts.kinds.lots import LOT_DECISIONS
from contracts.kinds.trading import TRADES
from contracts.money import plain
from contracts.reports import Rows
from contracts.reports.lots import LENDABLE_HOLDINGS, LOT_LIST, LOT_REVIEWS, LOT_TABLE
from workers.netting.flows import NETTING
from workers.netting.lots.review import findings, is_review_day, last_quotes, takes_effect
from workers.netting.lots.sizes import listed_on, lot_sizes, size_history
from workers.netting.lots.steps.foresight import DECISION_FLOW, REVIEW_FLOW
from workers.netting.lots.steps.intake import LotDays, least_lot_for, note_lot_days
from workers.runtime.toolkit.closes import closes
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.flows import DAY_END, Flow
from workers.runtime.toolkit.registry import step, summary, view
from workers.runtime.toolkit.staleness import note_short_history
from workers.store.draft import Booking

Row = Mapping[str, Any]
_WHOLE_LIST = ""
_NAMED = 20


class LotSuspensions(BaseModel):
    instruments: list[str] = []


def _is_due(books: Context) -> bool:
    months, day = books.parameter("lots.review_months"), books.parameter("lots.review_day")
    return is_review_day(books.today, books.calendar, months, day) and books.recall(LotDays, "") is not None


REVIEW = Flow(REVIEW_FLOW, "lots", "Review of the lot list", at=DAY_END, wanted=_is_due, after=("securities",))
DECISION = Flow(DECISION_FLOW, "lots", "Decisions on the lot list", on_rows=(LOT_DECISIONS,))


def first_few(codes: list[str]) -> str:
    return ", ".join(codes if len(codes) <= _NAMED else [*codes[:_NAMED], "..."])


def _suspended(books: Context) -> set[str]:
    return set((books.recall(LotSuspensions, "") or LotSuspensions()).instruments)


class Evaluation(NamedTuple):
    found: pl.DataFrame  # each share's finding
    quotes: pl.DataFrame  # its last quote in each session
    effective: date


def evaluate(books: Context, day: date) -> Evaluation | None:
    """The review of that day, on the closes that the books hold now and the list as it was announced before it."""
    calendar, quoted = books.calendar, closes(books, None, day)
    effective = takes_effect(day, calendar, books.parameter("lots.notice_days", day))
    is_earlier = (pl.col("announced_on") < day) | ((pl.col("announced_on") == day) & (pl.col("source") != "review"))
    listed = listed_on(size_history(books.instrument_versions, books.stored(LOT_LIST).filter(is_earlier)), effective)
    codes = pl.DataFrame({"instrument": sorted({*quoted["instrument"].unique(), *listed})}, {"instrument": pl.String})
    shares = codes.join(books.instruments(day), on="instrument", how="left")
    shares = shares.filter(pl.col("class").fill_null("equity") == "equity", pl.col("fraction_of").is_null())
    if shares.is_empty():
        return None
    bound, soles = Fraction(books.parameter("lots.threshold", day)), books.parameter("lots.threshold_currency", day)

    def threshold(currency: str, session: date) -> Fraction | None:
        rate = books.rates.exchange(soles, currency, session)
        return bound * rate if rate else None

    sessions = calendar.between(calendar.add(day, 1 - books.parameter("lots.sessions", day)), day)
    shares = shares.with_columns(pl.col("currency").fill_null(books.config.currency))
    quotes = last_quotes(shares, quoted, sessions, threshold)
    found = _with_exceptions(books, findings(quotes, listed, books.parameter("lots.least_quotes", day)), shares)
    return Evaluation(found, quotes, effective)


def announce_findings(books: Context, effective: date, found: pl.DataFrame) -> None:
    changes = found.filter(pl.col("finding").is_in(["added", "removed"])).select("instrument", change="finding")
    size = pl.when(pl.col("change") == "added").then(books.parameter("lots.size")).otherwise(1)
    _announce(books, effective, changes.with_columns(lot_size=size, source=pl.lit("review")))


@step(REVIEW)
def review_list(books: Context) -> None:
    evaluation = evaluate(books, books.today)
    if evaluation is None:
        return
    found, soles = evaluation.found, books.parameter("lots.threshold_currency")
    books.publish(LOT_REVIEWS, found.with_columns(date=books.today), key=books.today)
    announce_findings(books, evaluation.effective, found)

    for finding, text in (
        ("no_rate", f"were not reviewed for lack of an exchange rate to {soles}"),
        ("few_quotes", "are on the lot list but have lost their quote; the market director may remove them"),
    ):
        odd = found.filter(pl.col("listed") | (finding == "no_rate"), finding=finding)["instrument"]
        if len(odd):
            books.attention(f"lots_{finding}", f"These shares {text}: {first_few(odd.to_list())}.")
    first_quotes = evaluation.quotes.drop_nulls("close").group_by("instrument").agg(pl.min("date"))
    first_session = min(evaluation.quotes["date"])
    note_short_history(books, "review of the lot list", first_session, dict(first_quotes.rows()), idle_days=0)
    explain_review(books, books.today, evaluation)


def _with_exceptions(books: Context, found: pl.DataFrame, shares: pl.DataFrame) -> pl.DataFrame:
    """A tiny nominal value keeps a share on the list, and a suspension holds any change back."""
    nominals = shares.drop_nulls("nominal_value").select("instrument", "nominal_value").rows()
    tiny = [code for code, nominal in nominals if least_lot_for(books, nominal) > 1]
    suspended, code, finding = _suspended(books), pl.col("instrument"), pl.col("finding")
    held = finding.is_in(["added", "removed"]) & (code.is_in(sorted(suspended)) | (_WHOLE_LIST in suspended))
    kept = pl.when(code.is_in(tiny)).then(pl.lit("stays"))
    return found.with_columns(finding=kept.when(held).then(pl.lit("suspended")).otherwise(finding))


def explain_review(books: Context, day: date, evaluation: Evaluation) -> None:
    asked = books.trace.focus(LOT_LIST, LOT_REVIEWS)
    if not asked or asked.get("source") == "director":
        return
    code, (found, quotes, effective) = asked["instrument"], evaluation
    for row in found.filter(instrument=code).iter_rows(named=True):
        threshold = f"{books.parameter('lots.threshold_currency')} {plain(books.parameter('lots.threshold'))}"
        books.trace.say(
            f"Of the {row['sessions']} sessions to {day}, {row['quotes']} set a quote. The last quote was "
            f"below {threshold} in {row['below']}, and at or above it in {row['above']}."
        )
        was = "on" if row["listed"] else "not on"
        books.trace.say(f"It was {was} the list, so the finding for {effective} is: {row['finding']}.")
        books.trace.inputs("The sessions", quotes.filter(instrument=code).select("date", "close", "set_on", "below"))
        books.trace.reading("The last quote carries over sessions that set none, and from before the first.")


def _announce(books: Context, effective: date, changes: pl.DataFrame) -> None:
    if changes.is_empty():
        return
    new = LOT_LIST.conform(changes.with_columns(effective_date=effective, announced_on=books.today))
    others = books.stored(LOT_LIST, effective).join(new, on="instrument", how="anti")
    groups = new.sort("change", "instrument").group_by("change", maintain_order=True).agg("instrument").rows()
    words = "; ".join(f"{change}: {', '.join(codes)}" for change, codes in groups)
    republish(books, effective, pl.concat([others, new]), f"The lot list changes on {effective}; {words}.")


def republish(books: Context, effective: date, changes: pl.DataFrame, news: str) -> None:
    books.publish(LOT_LIST, changes, key=effective)
    note_lot_days(books, pl.Series([effective]))
    for told in (books.parameter("fx.venue"), *books.participants()["participant"]):
        books.notify(told, "lot_list", news)
    if books.has_rows(TRADES, first=effective):  # trades that came ahead of the clock are converted again
        books.snapshot.draft.bookings.append(Booking(NETTING.name, "arrival", None))


@step(DECISION)
def apply_decisions(books: Context) -> None:
    note_lot_days(books, pl.Series([], dtype=pl.Date))
    decisions = books.new_rows(LOT_DECISIONS).sort("at", "action", "instrument")
    corrected = books.replaced_rows(LOT_DECISIONS).join(
        decisions, on=["at", "instrument"], how="semi", nulls_equal=True
    )
    for decision in corrected.filter(pl.col("effective") <= books.now).iter_rows(named=True):
        _take_back(books, decision)
    for decision in decisions.iter_rows(named=True):
        if decision["action"] in ("suspend", "resume"):
            _suspend_or_resume(books, decision["instrument"] or _WHOLE_LIST, decision["action"] == "suspend")
        elif obstacle := _include_or_remove(books, decision):
            books.decline(LOT_DECISIONS, decision, obstacle)
            books.attention("lot_decision_refused", f"{decision['action']} {decision['instrument']}: {obstacle}.")
        row = books.trace.focus(LOT_LIST)
        if row and row["instrument"] == decision["instrument"]:
            books.trace.say(
                f"The market director's decision to {decision['action']} it was announced on {books.today}."
            )
            books.trace.inputs("The decision", pl.DataFrame([decision]))


def _take_back(books: Context, decision: Row) -> None:
    """Undo a decision that has been corrected. Intake lets that happen only while its change is not in force."""
    code = decision["instrument"]
    if decision["action"] in ("suspend", "resume"):
        _suspend_or_resume(books, code or _WHOLE_LIST, decision["action"] == "resume")
        return
    its_change = pl.all_horizontal(
        pl.col("source") == "director",
        pl.col("instrument") == code,
        pl.col("announced_on") == decision["effective"].date(),
    )
    for effective in books.stored(LOT_LIST).filter(its_change)["effective_date"].sort():
        news = f"The change of {code} on the lot list for {effective} is withdrawn."
        republish(books, effective, books.stored(LOT_LIST, effective).filter(~its_change), news)


def _include_or_remove(books: Context, decision: Row) -> str | None:
    """Returns why it could not be done, if so."""
    code = decision["instrument"]
    effective = decision["effective_date"] or books.calendar.add(books.today, books.parameter("lots.notice_days"))
    old = listed_on(lot_sizes(books), effective).get(code, 1)
    terms = next(books.instruments().filter(instrument=code).iter_rows(named=True), {})
    least = least_lot_for(books, terms.get("nominal_value"))
    new = 1 if decision["action"] == "remove" else decision["lot_size"] or max(books.parameter("lots.size"), least)
    if terms.get("class") == "debt" or terms.get("fraction_of"):
        return "only a share under its regular code can be on the list"
    if new < least:
        return f"at its nominal value a lot is at least {least:,} shares"
    if new == old:
        return f"on {effective} its trading unit is already {old:,}"
    change = {"instrument": code, "change": _name_of_change(old, new), "lot_size": new, "source": "director"}
    _announce(books, effective, pl.DataFrame([change]))
    return None


def _name_of_change(old_size: int, new_size: int) -> str:
    if new_size == 1:
        return "removed"
    return "added" if old_size == 1 else "resized"


def _suspend_or_resume(books: Context, code: str, suspend: bool) -> None:
    if not suspend:
        still_suspended = set() if code == _WHOLE_LIST else _suspended(books) - {code}
        books.save("", LotSuspensions(instruments=sorted(still_suspended)))
        return
    books.save("", LotSuspensions(instruments=sorted({*_suspended(books), code})))
    held = (pl.col("source") == "review") & ((pl.col("instrument") == code) | (code == _WHOLE_LIST))
    coming = books.stored(LOT_LIST).filter(held, pl.col("effective_date") > books.today)
    for effective in coming["effective_date"].unique().sort():
        news = f"The update of the lot list for {effective} is suspended" + (f" for {code}." if code else ".")
        republish(books, effective, books.stored(LOT_LIST, effective).filter(~held), news)


@view(LOT_TABLE)
def lot_table(books: Context) -> Rows:
    listed = listed_on(lot_sizes(books), books.today) if books.recall(LotDays, "") else {}
    if not listed:
        return []
    instruments = books.instruments()
    fractions = instruments.group_by(instrument="fraction_of").agg(fraction_code=pl.col("instrument").min())
    table = pl.DataFrame({"instrument": list(listed), "lot_size": list(listed.values())})
    table = table.join(instruments.drop("lot_size"), on="instrument", how="left").join(fractions, "instrument", "left")
    return table.with_columns(repos=pl.col("reference_table").fill_null(False))


@view(LENDABLE_HOLDINGS)
def lendable_holdings(books: Context) -> Rows:
    if not books.has_rows(HOLDINGS):
        return []
    debt = books.instruments().filter(pl.col("class") == "debt")["instrument"]
    barred = [*listed_on(lot_sizes(books), books.today), *debt]
    free = books.ledger.balances(REGISTER).filter(account=CUSTODY).rename({"asset": "instrument"})
    shares = free.filter(~pl.col("instrument").is_in(barred), ~pl.col("instrument").str.contains(STRIP_CODE))
    return shares.with_columns(quantity=pl.col("balance").floor().cast(pl.Int64))


@summary(25)
def summarise_lots(books: Context) -> Iterator[tuple[str, str]]:
    changes = books.stored(LOT_LIST)
    if changes.height:
        last = changes.filter(pl.col("effective_date") == pl.col("effective_date").max())
        counts = ", ".join(f"{count} {change}" for change, count in last.group_by("change").len().sort("change").rows())
        yield "Lot list", f"from {last['effective_date'][0]}: {counts}"

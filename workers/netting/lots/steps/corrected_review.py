"""A close, a rate or a listing that is corrected or late reaches the last review of the lot list (Anexo 1)."""

from datetime import date

import polars as pl

from contracts.kinds import Kind
from contracts.kinds.reference import INSTRUMENTS, PRICES, RATES
from contracts.kinds.trading import TRADES
from contracts.reports.lots import LOT_LIST, LOT_REVIEWS
from workers.netting.lots.steps.lot_list import announce_findings, evaluate, explain_review, first_few, republish
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.flows import Flow
from workers.runtime.toolkit.intake_context import IntakeContext
from workers.runtime.toolkit.registry import Check, admit, step
from workers.store.draft import Booking

# Its rank puts it after netting, which brings the bulletin up to date.
REVIEW_AGAIN = Flow("lot_review_again", "lots", "Review of the lot list, corrected", after=("securities",), rank=55)
_CHANGES = ["added", "removed"]
_DATED_BY: dict[Kind, str] = {PRICES: "date", RATES: "date", TRADES: "trade_date", INSTRUMENTS: "valid_from"}


def _last_review(books: Context) -> date | None:
    return max(map(date.fromisoformat, books.snapshot.parts("report", LOT_REVIEWS.name)), default=None)


def _book_if_reviewed(column: str) -> Check:
    def check(books: IntakeContext, rows: pl.DataFrame) -> pl.DataFrame:
        reviewed = _last_review(books)
        if reviewed and (rows[column].fill_null(date.min) <= reviewed).any():
            books.snapshot.draft.bookings.append(Booking(REVIEW_AGAIN.name, "arrival", None))
        return rows

    return check


for _kind, _column in _DATED_BY.items():
    admit(_kind, 90)(_book_if_reviewed(_column))


@step(REVIEW_AGAIN)
def review_again(books: Context) -> None:
    """The findings are replaced. The list follows them only until the review takes effect, and with due notice."""
    day = _last_review(books)
    evaluation = evaluate(books, day) if day else None
    if day is None or evaluation is None:
        return
    before = books.stored(LOT_REVIEWS, day).select("instrument", was="finding")
    found = evaluation.found.join(before, on="instrument", how="left", maintain_order="left")
    finding, was = pl.col("finding"), pl.col("was").fill_null("stays")
    stays_held_back = (was == "suspended") & finding.is_in(_CHANGES)
    found = found.with_columns(finding=pl.when(stays_held_back).then(was).otherwise(finding))
    books.publish(LOT_REVIEWS, found.with_columns(date=day), key=day)
    explain_review(books, day, evaluation)

    altered = found.filter(finding != was, finding.is_in(_CHANGES) | was.is_in(_CHANGES))
    if altered.is_empty():
        return
    codes = altered["instrument"].to_list()
    text = f"On the data as corrected, the review of {day} finds otherwise for {first_few(codes)}."
    if evaluation.effective <= books.today:
        books.attention("lots_corrected", f"{text} It is in force, so only the market director can change the list.")
        return
    books.attention("lots_corrected", f"{text} The list has been put right.")
    _withdraw_changes(books, codes)
    after_notice = books.calendar.add(books.today, books.parameter("lots.notice_days"))
    announce_findings(books, max(evaluation.effective, after_notice), altered)


def _withdraw_changes(books: Context, codes: list[str]) -> None:
    is_wrong = (pl.col("source") == "review") & pl.col("instrument").is_in(codes)
    coming = books.stored(LOT_LIST).filter(is_wrong, pl.col("effective_date") > books.today)
    for effective, withdrawn in sorted(coming.group_by("effective_date").agg(pl.col("instrument").sort()).rows()):
        news = f"The change of {first_few(withdrawn)} on the lot list for {effective} is withdrawn."
        republish(books, effective, books.stored(LOT_LIST, effective).filter(~is_wrong), news)

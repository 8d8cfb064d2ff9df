"""The first page: what needs a person, and whether today is going to settle."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import NamedTuple

import polars as pl

from api.console.chores import Chore
from api.console.rendering import Grid, plain_grid
from api.console.work import Work, open_chores, work_list
from api.shared.disclosure import Disclosure
from api.shared.output import as_text
from contracts.access import Caller
from contracts.reports import Report
from contracts.reports.fx import FX_FAILED_TRADES
from contracts.reports.general import ATTENTION, NOTICES
from contracts.reports.securities import HAS_FAILED, WITHDRAWALS
from contracts.wording import plural
from workers.runtime.engine.scheduler import coming
from workers.runtime.engine.status import Entry, timetable
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.flows import DAY_END, Flow

_SHOWN_GAPS, _SHOWN_NEWS = 5, 8


@dataclass
class Gaps:
    report: Report
    grid: Grid
    total: int
    participants: set[str]


class Verdict(NamedTuple):
    text: str
    tone: str  # good, warn or bad
    number: int = 0


@dataclass
class Today:
    verdict: str
    tone: str
    count: int
    entries: list[Entry]
    next: tuple[datetime, str, str] | None  # when, what, and how long until then
    gaps: list[Gaps]
    news: Report
    news_grid: Grid
    work: list[Work]


def _gaps(books: Context, chores: list[tuple[Chore, pl.DataFrame]]) -> list[Gaps]:
    """Who is short for a cut-off of today."""
    found = []
    for chore, rows in chores:
        due = rows.filter(settlement_date=books.today) if chore.amount else rows.clear()
        if due.height:
            worst = as_text(chore.report, due.head(_SHOWN_GAPS)).drop("settlement_date", "cut_off", strict=False)
            found.append(Gaps(chore.report, plain_grid(worst.to_dicts()), due.height, set(due["participant"])))
    return found


def _verdict(disclosure: Disclosure, gaps: list[Gaps], work: list[Work], entries: list[Entry]) -> Verdict:
    """It speaks only of what the caller may see: whoever cannot see who is short is not told that nobody is."""
    books, caller = disclosure.books, disclosure.caller
    short = {participant for each in gaps for participant in each.participants}
    withdrawn = disclosure.rows(WITHDRAWALS, books.stored(WITHDRAWALS, books.today).filter(HAS_FAILED))
    failed = disclosure.rows(FX_FAILED_TRADES, books.stored(FX_FAILED_TRADES, books.today))
    pressing = sum(each.count for each in work if each.due.date() <= books.today)
    cut_offs = [each for each in entries if each.flow.service in ("securities", "fx") and each.due.time() != DAY_END]
    if short and caller.is_staff:
        return Verdict("Not yet. Participants still short:", "warn", len(short))
    if short:
        return Verdict("Not yet: you are short for a cut-off of today.", "warn")
    if withdrawn.height:
        return Verdict("The securities cycle has settled, in part. Trades withdrawn:", "warn", withdrawn.height)
    if failed.height:
        return Verdict("The currency cycles have settled, in part. Trades failed:", "warn", failed.height)
    if pressing:
        return Verdict("Matters that are due or overdue:", "warn", pressing)
    if not caller.is_staff:
        return Verdict("Nothing waits for you today.", "good")
    if any(entry.status != "done" for entry in cut_offs):
        return Verdict("Yes: all that is due is funded.", "good")
    return Verdict("Today's cycles have run." if cut_offs else "Nothing is due to settle today.", "good")


def _is_shown(caller: Caller, flow: Flow) -> bool:
    """Others see the market's own timetable. A deadline to repay the fund would tell them that somebody has failed."""
    return caller.is_staff or flow.at is not None or flow.service in ("auction", "bonds")


def _until(wait: timedelta) -> str:
    if wait.days > 1:
        return plural(wait.days, "day")
    hours, minutes = divmod(max(int(wait.total_seconds()) // 60, 0), 60)
    return f"{hours} h {minutes:02} min" if hours else f"{minutes} min"


def _latest(disclosure: Disclosure, news: Report) -> Grid:
    books = disclosure.books
    rows = disclosure.rows(news, books.stored(news, first=books.today - timedelta(days=7)))
    if rows.is_empty() and not disclosure.caller.is_staff:
        rows = disclosure.read(news)
    latest = rows.sort("at", descending=True, maintain_order=True).head(_SHOWN_NEWS)
    return plain_grid(latest.select(pl.col("at").dt.to_string("%Y-%m-%dT%H:%M"), "text").to_dicts())


def today(books: Context, caller: Caller, now: datetime, stuck: int) -> Today:
    database, disclosure = books.snapshot.database, Disclosure(books, caller)
    chores = open_chores(disclosure)
    entries = [entry for entry in timetable(database, books.today) if _is_shown(caller, entry.flow)]
    gaps, work = _gaps(books, chores), work_list(disclosure, chores)
    verdict = _verdict(disclosure, gaps, work, entries)
    if stuck:
        verdict = Verdict("Not as things stand: work is stopped.", "bad")
    upcoming = [(due, flow) for due, flow in coming(database, 6) if due.time() != DAY_END and _is_shown(caller, flow)]
    ahead = [(due, flow.title, _until(due - now)) for due, flow in upcoming]
    news = ATTENTION if caller.is_staff else NOTICES
    return Today(*verdict, entries, next(iter(ahead), None), gaps, news, _latest(disclosure, news), work)

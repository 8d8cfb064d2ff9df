"""The first page's question: is today going to settle?"""

from dataclasses import dataclass
from datetime import datetime, timedelta

import polars as pl

from api.console.rendering import Grid, plain_grid
from api.shared.access import rows_for
from api.shared.output import as_text
from contracts.access import Caller
from contracts.money import currencies
from contracts.reports import Report
from contracts.reports.fx import FX_CALLS, FX_FAILED_TRADES
from contracts.reports.general import ATTENTION, NOTICES
from contracts.reports.securities import FUNDING_GAPS, WITHDRAWALS
from workers.runtime.engine.scheduler import coming
from workers.runtime.engine.status import Entry, timetable
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.flows import DAY_END

_SHOWN = 5


@dataclass
class Gaps:
    report: Report
    grid: Grid
    total: int
    participants: set[str]


@dataclass
class Today:
    verdict: str
    tone: str  # good, warn or bad
    count: int
    entries: list[Entry]
    next: tuple[datetime, str, str] | None  # when, what, and how long until then
    gaps: list[Gaps]
    news: Report
    news_grid: Grid


def _gaps(books: Context, caller: Caller) -> list[Gaps]:
    """Cash first, largest first: that is what an operator phones about."""
    found = []
    for report, amount in ((FUNDING_GAPS, "shortfall"), (FX_CALLS, "to_pay")):
        if not caller.may_read(report):
            continue
        rows = rows_for(books, caller, report).filter(pl.col(amount) > 0, settlement_date=books.today)
        if report is FX_CALLS:  # it keeps the calls of the cycles that have run
            rows = rows.filter(pl.col("cut_off") > books.now)
        if rows.height:
            is_cash = pl.col("asset").is_in(sorted(currencies())) if "asset" in rows.columns else pl.col(amount) > 0
            worst = rows.sort(is_cash, amount, descending=True).head(_SHOWN)
            shown = as_text(report, worst).drop("settlement_date", "cut_off", strict=False)
            found.append(Gaps(report, plain_grid(shown.to_dicts()), rows.height, set(rows["participant"])))
    return found


def _until(wait: timedelta) -> str:
    hours, minutes = divmod(max(int(wait.total_seconds()) // 60, 0), 60)
    return f"{hours} h {minutes:02} min" if hours else f"{minutes} min"


def today(books: Context, caller: Caller, now: datetime, stuck: int) -> Today:
    database = books.snapshot.database
    gaps = _gaps(books, caller)
    entries = timetable(database, books.today)
    short = len({participant for each in gaps for participant in each.participants})
    withdrawn = caller.visible(WITHDRAWALS, books.published(WITHDRAWALS, books.today)).height
    failed = caller.visible(FX_FAILED_TRADES, books.stored(FX_FAILED_TRADES, first=books.today))
    failed = failed.filter(settlement_date=books.today)
    cut_offs = [
        entry for entry in entries if entry.flow.service in ("securities", "fx") and entry.due.time() != DAY_END
    ]
    if stuck:
        verdict = ("Not as things stand: work is stopped.", "bad", 0)
    elif short:
        verdict = ("Not yet. Participants still short:", "warn", short)
    elif withdrawn:
        verdict = ("The securities cycle has settled, in part. Trades withdrawn:", "warn", withdrawn)
    elif failed.height:
        verdict = ("The currency cycles have settled, in part. Trades failed:", "warn", failed.height)
    elif any(entry.status != "done" for entry in cut_offs):
        verdict = ("Yes: all that is due is funded.", "good", 0)
    else:
        verdict = ("Today's cycles have run." if cut_offs else "Nothing is due to settle today.", "good", 0)
    ahead = [(due, flow.title, _until(due - now)) for due, flow in coming(database, 6) if due.time() != DAY_END]
    news = ATTENTION if caller.is_staff else NOTICES
    recent = caller.visible(news, books.published(news, first=books.today - timedelta(days=7)))
    latest = recent.sort("at", descending=True, maintain_order=True).head(_SHOWN)
    return Today(
        *verdict,
        entries,
        next(iter(ahead), None),
        gaps,
        news,
        plain_grid(latest.select(pl.col("at").dt.to_string("%Y-%m-%d %H:%M"), "text").to_dicts()),
    )

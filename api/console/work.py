"""The work list: what needs a person, by deadline, each line with its action."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, datetime, time
from urllib.parse import urlencode

import polars as pl
from sqlmodel import col, select

from api.console.chores import CHORES, Chore
from api.console.rendering import explanation_links
from api.shared.disclosure import Disclosure
from contracts.kinds import kind_named
from workers.ingest.doors.receiving import options_of, sender_of
from workers.runtime.toolkit.flows import FLOWS
from workers.store.tables import File, Run

_MOST_OF_A_CHORE = 25


@dataclass
class Work:
    deadline: date
    text: str
    action: str = ""
    link: str = ""  # to its form, filled in
    posts: bool = False  # whether the link is a form's target, with nothing to fill in
    why: str = ""
    count: int = 1  # how many things the line stands for

    @property
    def due(self) -> datetime:
        return self.deadline if isinstance(self.deadline, datetime) else datetime.combine(self.deadline, time.max)

    @property
    def written(self) -> str:
        return self.due.isoformat(timespec="minutes") if isinstance(self.deadline, datetime) else str(self.deadline)


def open_chores(disclosure: Disclosure) -> list[tuple[Chore, pl.DataFrame]]:
    """Each chore that the caller has, with its rows."""
    caller, found = disclosure.caller, []
    for chore in CHORES:
        if caller.role in chore.roles and caller.may_read(chore.report):
            rows = disclosure.read(chore.report).filter(chore.still_open(disclosure.books))
            if rows.height:
                found.append((chore, chore.most_pressing_first(rows)))
    return found


def work_list(disclosure: Disclosure, chores: list[tuple[Chore, pl.DataFrame]]) -> list[Work]:
    work = [line for chore, rows in chores for line in _of_chore(disclosure, chore, rows)]
    if disclosure.caller.is_staff:
        work += _of_the_engine(disclosure)
    return sorted(work, key=lambda each: each.due)


def _of_chore(disclosure: Disclosure, chore: Chore, rows: pl.DataFrame) -> Iterator[Work]:
    shown = rows.head(_MOST_OF_A_CHORE)
    may_act = chore.kind is not None and disclosure.caller.may_send(kind_named(chore.kind))
    deadline: date = disclosure.books.today
    for row, why in zip(shown.iter_rows(named=True), explanation_links(chore.report, shown), strict=True):
        line = chore.line(disclosure.books, row)
        deadline = line.deadline or deadline
        cells = {name: cell.isoformat() if isinstance(cell, date) else cell for name, cell in line.form.items()}
        link = f"/console/send/{chore.kind}?{urlencode({name: cell for name, cell in cells.items() if cell})}"
        yield Work(deadline, line.text, chore.action, link, why=why) if may_act else Work(deadline, line.text, why=why)
    if more := rows.height - shown.height:
        text = f"And {more:,} more of the same kind."
        yield Work(deadline, text, "All rows", f"/console/reports/{chore.report.name}", count=more)


def _of_the_engine(disclosure: Disclosure) -> Iterator[Work]:
    """Files that wait for approval, and work that is parked."""
    caller, now = disclosure.caller, disclosure.books.now
    retry = "Retry" if caller.role == "operator" else ""
    with disclosure.books.snapshot.database.read() as session:
        for file in session.exec(select(File).where(col(File.status).in_(["held", "parked"])).order_by(col(File.id))):
            since = min(file.received, now)
            if file.status == "parked":
                link = f"/console/files/{file.id}/retry"
                yield Work(since, f"{file.name} could not be taken in.", retry, link, True, f"/console/files/{file.id}")
                continue
            may_approve = caller.role == "operator" and sender_of(session, file) != caller.name
            text = f"{file.name}, sent by {options_of(file).actor}, waits for a second operator."
            yield Work(since, text, "Approve" if may_approve else "Review", f"/console/approvals/{file.id}")
        for run in session.exec(select(Run).where(Run.status == "parked")):
            text, page = f"{FLOWS[run.flow].title} is parked: {run.error}", f"/console/runs/{run.id}"
            yield Work(run.due or now, text, retry, f"{page}/retry", True, page)

"""Restatement (reexpresión): the one mechanism by which a corrected, cancelled or late row reaches the past.

A part of the books is run again, from the row's own time, on the rows as they stand now (`rerun`). What differs from
what really happened (`history`) is then put right in one journal entry (`amendment`). Cut-offs are not run again.
"""

from collections.abc import Callable

from contracts.amending import TITLES, Restatable
from contracts.reports import Report
from workers.runtime.restating.amendment import amend
from workers.runtime.restating.history import History
from workers.runtime.restating.rerun import Rerun
from workers.runtime.toolkit.context import Context, Restated
from workers.runtime.toolkit.flows import Flow
from workers.runtime.toolkit.past import IN_USE, RestatementDue, restatement_flow
from workers.runtime.toolkit.registry import step

InUse = Callable[[Context], bool]


def restatable(
    part: Restatable, service: str, latest: tuple[Report, ...] = (), closing: Flow | None = None
) -> Callable[[InUse], InUse]:
    """Declare a part that can be restated, on the function that says whether the books use it.

    Its steps are those whose flow, or which themselves, name it in `restated`. They see other steps' results as those
    came, but the reports in `latest` as they stand now. The flow `closing` runs when a rerun has reached the present.
    """
    rank = 60 + list(Restatable).index(part)  # after netting has digested the rows
    flow = Flow(restatement_flow(part), service, f"Restatement of {TITLES[part]}", rank=rank)

    def declare(in_use: InUse) -> InUse:
        def restate(books: Context) -> None:
            _restate(books, part, latest, closing)

        restate.__module__ = in_use.__module__  # so that it runs on its service's queue
        step(flow)(restate)
        IN_USE[part] = in_use
        return in_use

    return declare


def _restate(books: Context, part: Restatable, latest: tuple[Report, ...], closing: Flow | None) -> None:
    due = books.recall(RestatementDue, part)
    if due is None:
        return
    books.forget(RestatementDue, part)
    history = History(books.snapshot, part, due.since)
    rerun = Rerun(books, history, latest)
    rerun.run(closing)
    amend(books, history, rerun, due.kinds)
    rerun.kept.save(rerun.snapshot.draft)
    books.save(part, Restated(since=history.since, until=books.now, through=history.head, last_runs=rerun.last_runs))

"""A second account of the books. It reads input rows, facts and dues, and shares no code with any rule or step."""

from workers.auditor import cover, debts, funds, issuers, messages, outcomes, payments, receipts, register, trades
from workers.auditor.books import Books
from workers.auditor.laws import Breach, Law
from workers.auditor.progress import Progress
from workers.store.snapshot import Snapshot

__all__ = ["LAWS", "Breach", "Law", "Progress", "breaches"]

LAWS = [
    each
    for module in (receipts, payments, debts, register, issuers, trades, outcomes, cover, funds, messages)
    for each in vars(module).values()
    if isinstance(each, Law)
]


def breaches(snapshot: Snapshot, since: int = 0, progress: Progress | None = None) -> list[Breach]:
    """What is wrong among all that the journal entries after `since` touch, a draft's included.

    Books of format versions 1 and 2 must have had their dues derived, at least into the draft.
    """
    database = snapshot.database
    if since and database.inherited_through and not Snapshot(database, min(since, snapshot.seq)).names("dues"):
        since = 0  # all their dues are new
    books = Books(snapshot, since, progress or Progress.of(snapshot))
    return [breach for law in LAWS for breach in law.breaches(books)]

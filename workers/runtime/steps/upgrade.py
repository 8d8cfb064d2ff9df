"""Derives, once, what books of an earlier format version kept nowhere. Their migration books this run.

It is a journal entry like any other: whole or not at all, and the earlier entries are not touched.
"""

from workers.runtime.toolkit.adjustments import raise_adjustments
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.flows import Flow
from workers.runtime.toolkit.registry import step
from workers.runtime.upgrading.version_1 import derive_register

UPGRADE = Flow("upgrade", "general", "Upgrade of the books", rank=0)
_FROM_VERSION_2 = "dues"  # the run's subject
_REASON = "it was open when the books were upgraded"


@step(UPGRADE)
def derive_balances(books: Context) -> None:
    """Asking for the dues derives them, with the payments."""
    for book in books.dues.books():
        unlisted = [due for due, now in books.dues.standing(book).items() if now.open and not now.adjustment_id]
        raise_adjustments(books, book, _REASON, unlisted)
    if books.run.subject != _FROM_VERSION_2:
        derive_register(books)

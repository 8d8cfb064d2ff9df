"""Raises whatever is still open when its time is up."""

from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.overdue import LOOKS, OVERDUE
from workers.runtime.toolkit.registry import step


@step(OVERDUE)
def raise_if_still_open(books: Context) -> None:
    if books.postponed():
        return
    lifecycle, _, subject = books.run.subject.partition(" ")
    service, look = LOOKS[lifecycle]
    still_open = look(books, subject)
    if still_open:
        books.attention(f"{lifecycle}_overdue", still_open, service)

"""The dues behind a service's records, such as its bills, in books of an earlier format version."""

from collections.abc import Callable, Mapping
from decimal import Decimal
from typing import TypeVar

from pydantic import BaseModel
from sqlalchemy import select

from contracts.dues import Change, Due, Movement
from contracts.money import ZERO
from workers.runtime.toolkit.context import DERIVE_RECORDS, Context
from workers.store.catalogue import RECORD
from workers.store.reads import JOURNAL

State = TypeVar("State", bound=BaseModel)
Totals = Mapping[tuple[Due, Change], Decimal]  # what is stated, and what is applied
Reading = Callable[[Context, str, State], Totals]  # of a record's key and one of its versions


def inherited_dues(book: str, model: type[State]) -> Callable[[Reading[State]], Reading[State]]:
    """Declare what one version of a record stood for. Each version's change goes under the entry that wrote it."""

    def register(totals_of: Reading[State]) -> Reading[State]:
        DERIVE_RECORDS.append(lambda books: _derive(books, book, model, totals_of))
        return totals_of

    return register


def _derive(books: Context, book: str, model: type[State], totals_of: Reading[State]) -> None:
    database = books.snapshot.database
    is_inherited = RECORD.c.seq <= min(database.inherited_through, books.snapshot.seq)
    query = select(RECORD.c.seq, JOURNAL.c.at, RECORD.c.key, RECORD.c.value).join(
        JOURNAL, JOURNAL.c.seq == RECORD.c.seq
    )
    with database.engine.connect() as connection:
        versions = connection.execute(
            query.where(RECORD.c.type == model.__name__, is_inherited).order_by(RECORD.c.seq)
        ).all()
    last: dict[str, Totals] = {}
    movements = []
    for seq, at, key, value in versions:
        before = last.get(key, {})
        last[key] = now = totals_of(books, key, model.model_validate_json(value)) if value else {}
        for line in {**before, **now}:
            if change := now.get(line, ZERO) - before.get(line, ZERO):
                movements.append(Movement(at or books.now, *line, change, seq=seq))
    books.dues.inherit(book, movements)

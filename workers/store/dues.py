"""The dues of every book: an append-only list of their movements, and beside it those that are still open.

An ordinary step reads only what is open, so its cost does not grow with the books' age.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable
from datetime import date, datetime
from decimal import Decimal

import polars as pl

from contracts.causes import Cause
from contracts.deadlines import Deadline
from contracts.dues import MOVEMENT, OPEN_DUE, OPEN_DUES_OF, Change, Due, Movement, Standing, waiver_in_force
from contracts.money import CENT, ZERO
from workers.store.draft import Span
from workers.store.snapshot import Snapshot, stack

_DUE_CELLS = len(Due._fields)


def as_frame(movements: Iterable[Movement]) -> pl.DataFrame:
    rows = [(at, *due, change.value, *rest) for at, due, change, *rest in movements]
    return pl.DataFrame(rows, MOVEMENT, orient="row")


def as_movements(frame: pl.DataFrame) -> list[Movement]:
    return [
        Movement(at, Due(*cells[:_DUE_CELLS]), Change(cells[_DUE_CELLS]), *cells[_DUE_CELLS + 1 :])
        for at, *cells in frame.select(list(MOVEMENT)).iter_rows()
    ]


def standing_after(movements: Iterable[Movement]) -> dict[Due, Standing]:
    standing: defaultdict[Due, Standing] = defaultdict(Standing)
    for movement in movements:
        standing[movement.due].take(movement)
    return standing


class Dues:
    def __init__(self, snapshot: Snapshot, now: datetime, prepare: Callable[[], None] = lambda: None) -> None:
        """`prepare` is called before anything is read. It derives the dues of books that recorded none."""
        self._snapshot, self.now, self._prepare = snapshot, now, prepare
        self._standing: dict[str, dict[Due, Standing]] = {}
        self._unwritten: defaultdict[str, list[Movement]] = defaultdict(list)
        self._histories: dict[tuple[str, Cause], list[Movement]] = {}
        self._has_open_dues: dict[str, bool] = {}
        self.recorded: defaultdict[str, list[Movement]] = defaultdict(list)  # by this step, for each book

    def books(self) -> list[str]:
        self._prepare()
        return sorted({*self._snapshot.names("dues"), *self._unwritten})

    def standing(self, book: str) -> dict[Due, Standing]:
        """The dues that are open or have a waiver, and those that this step has closed."""
        self._prepare()
        if book not in self._standing:
            self._standing[book] = self._stored_standing(book)
        return self._standing[book]

    def open(self, book: str) -> dict[Due, Decimal]:
        return {due: standing.open for due, standing in self.standing(book).items() if standing.open}

    def open_of(self, book: str, due: Due) -> Decimal:
        standing = self.standing(book).get(due)
        return standing.open if standing else ZERO

    def movements(self, book: str, first: date | None = None) -> pl.DataFrame:
        """All that count from that day on, this step's included, in the order in which they were recorded."""
        self._prepare()
        stored = stack(self._snapshot.frames(self._snapshot.dated_parts("dues", book, first, None), MOVEMENT), MOVEMENT)
        both = pl.concat([stored, as_frame(self._unwritten[book])]) if self._unwritten.get(book) else stored
        return both.filter(pl.col("at").dt.date() >= first) if first else both

    def history(self, book: str, causes: Collection[Cause]) -> list[Movement]:
        """The movements of those causes. They are read once, so a loop does well to ask for all of them first."""
        if unread := [cause for cause in causes if (book, cause) not in self._histories]:
            found = as_movements(self.movements(book).filter(pl.col("cause").is_in(unread)))
            self._histories |= {(book, cause): [] for cause in unread}
            for movement in found:
                self._histories[book, movement.due.cause].append(movement)
        return [movement for cause in sorted(set(causes)) for movement in self._histories[book, cause]]

    def _remember(self, book: str, movement: Movement) -> None:
        if (book, movement.due.cause) in self._histories:
            self._histories[book, movement.due.cause].append(movement)

    def record(
        self,
        book: str,
        due: Due,
        change: Change,
        amount: Decimal,
        reason: str | None = None,
        reference: str | None = None,
        deadline: Deadline | None = None,
    ) -> None:
        if amount or change in (Change.LISTED, Change.QUEUED):
            self.add(book, [Movement(self.now, due, change, amount, reason, reference, deadline and str(deadline))])

    def add(self, book: str, movements: list[Movement]) -> None:
        """A waiver then follows what is left to waive."""
        standing = self.standing(book)
        for movement in movements:
            assert movement.amount == movement.amount.quantize(CENT), "a due is a whole number of cents"
            self._take(book, standing.setdefault(movement.due, Standing()), movement)
        for due in dict.fromkeys(movement.due for movement in movements):
            now = standing[due]
            if change := waiver_in_force(now.waived + now.lapsed, now.open + now.waived) - now.waived:
                self._take(book, now, Movement(self.now, due, Change.WAIVER_LAPSED, change))

    def drop_lapsed_waiver(self, book: str, due: Due) -> None:
        """What was waived beyond what is now due will not count again."""
        now = self.standing(book)[due]
        for change, amount in ((Change.WAIVED, -now.lapsed), (Change.WAIVER_LAPSED, now.lapsed)) if now.lapsed else ():
            self._take(book, now, Movement(self.now, due, change, amount))

    def inherit(self, book: str, movements: list[Movement]) -> None:
        """What earlier entries would have recorded. It is not this step's doing."""
        standing = self.standing(book)
        for movement in movements:
            standing.setdefault(movement.due, Standing()).take(movement)
            self._unwritten[book].append(movement)

    def _take(self, book: str, standing: Standing, movement: Movement) -> None:
        standing.take(movement)
        self._unwritten[book].append(movement)
        self.recorded[book].append(movement)
        self._remember(book, movement)

    def _stored_standing(self, book: str) -> dict[Due, Standing]:
        part = self._snapshot.parts("facts", OPEN_DUES_OF.format(book)).get("")
        self._has_open_dues[book] = bool(part and part.rows)
        rows = self._snapshot.load(part, OPEN_DUE).iter_rows() if part and part.rows else ()
        return {Due(*row[:_DUE_CELLS]): Standing(*row[_DUE_CELLS:]) for row in rows}

    def flush(self) -> None:
        """Hand what has been recorded to the draft."""
        draft, waiting = self._snapshot.draft, self._unwritten
        self._unwritten = defaultdict(list)
        for book, movements in waiting.items():
            draft.append("dues", book, as_frame(movements))
            still_open = [(*due, *vars(now).values()) for due, now in self._standing[book].items() if not now.is_closed]
            if still_open or self._has_open_dues[book]:
                frame = pl.DataFrame(still_open, OPEN_DUE, orient="row")
                draft.put("facts", OPEN_DUES_OF.format(book), "", frame, Span(self.now, self.now))
                self._has_open_dues[book] = bool(still_open)

"""Reads a large file before its admission, on as many workers as are free. Each takes the pieces that it can claim."""

import logging
from collections.abc import Callable

from contracts.messages import ReadFile
from workers.runtime.engine.agenda import FILE, PENDING_FILES, Pending
from workers.runtime.engine.execution import Progress, count_attempt
from workers.runtime.engine.file_turns import intake_facts, is_bulk
from workers.runtime.engine.lane_clocks import LaneClocks
from workers.runtime.toolkit.intake_context import IntakeContext
from workers.runtime.toolkit.registry import READ_AHEAD
from workers.store.database import Database
from workers.store.pieces import NOT_IN_PIECES, end_reading
from workers.store.snapshot import Snapshot
from workers.store.tables import File

LARGE_BYTES = 8 * 2**20
_FILES_AT_ONCE = 64
_MOST_ATTEMPTS = 3  # after those, admission reads the file itself, and parks it if that fails too
log = logging.getLogger("cuadre")


def awaits_reading(file: File | Pending) -> bool:
    return file.size > LARGE_BYTES and file.reading is None


def files_to_read(database: Database) -> list[Pending]:
    """The large files that are waiting, unless they wait behind a short one, which may list their instruments."""
    with database.engine.connect() as connection:
        pending = [Pending(*row) for row in connection.execute(PENDING_FILES)]
    found = []
    for file in pending:
        if awaits_reading(file):
            found.append(file)
        elif file.size <= LARGE_BYTES and not file.has_turn and not is_bulk(file):
            break
    return found[:_FILES_AT_ONCE]


def read_file(
    database: Database,
    message: ReadFile,
    claim_piece: Callable[[int], bool] = lambda position: True,
    progress: Progress = lambda _: None,
) -> None:
    with database.write(durable=False) as session:
        row = session.connection().execute(PENDING_FILES.where(FILE.c.id == message.file_id)).first()
        if row is None or not awaits_reading(file := Pending(*row)):
            return
        if message.helpers == 0 and count_attempt(session, message.job, _MOST_ATTEMPTS) >= _MOST_ATTEMPTS:
            end_reading(session, file.id, NOT_IN_PIECES)
            return
        facts = intake_facts(LaneClocks(session), file, [])
    books = IntakeContext(Snapshot(database), facts)
    books.progress = progress
    try:
        READ_AHEAD[0](books, claim_piece)
    except Exception:
        log.exception("%s failed, and is left to its admission", message.job)
        with database.write(durable=False) as session:
            end_reading(session, file.id, NOT_IN_PIECES)

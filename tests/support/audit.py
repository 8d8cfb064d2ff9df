"""The audit that ends every test which runs books."""

from contextlib import closing

from workers.runtime.engine.home import BOOKS_FILE
from workers.runtime.steps.audit import all_breaches
from workers.store.database import Database, known_revisions
from workers.store.snapshot import Snapshot

RUN_HOMES = []  # those that a Desk or a Command has run, and that nothing has audited since


def new_breaches(home):
    """None for books that are gone, in PostgreSQL, or still of an earlier release."""
    if not (home / BOOKS_FILE).is_file():
        return []
    with closing(Database(f"sqlite:///{home / BOOKS_FILE}")) as database:
        if database.revision() != known_revisions()[-1]:
            return []
        return [breach.text for breach in all_breaches(Snapshot(database))[0]]

"""SQLite keeps recent commits in a log beside the books' file, so a copy of that file alone can lack them."""

import sqlite3
from contextlib import closing, suppress
from pathlib import Path


def fold_log(file: Path) -> None:
    """Move the log into the file (a WAL checkpoint). What it cannot move at once is safe in the log."""
    log = file.with_name(f"{file.name}-wal")
    with suppress(OSError, sqlite3.Error):
        if file.exists() and log.stat().st_size:
            with closing(sqlite3.connect(file, timeout=1)) as connection:
                connection.execute("PRAGMA wal_checkpoint(PASSIVE)")

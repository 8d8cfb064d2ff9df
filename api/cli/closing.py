"""What follows a run: each closed day gets its checkpoint, and the books' file is left whole."""

import shutil
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from api.cli import options
from api.cli.batch import Batch
from workers.audit.checkpoints import close_days, signing_key
from workers.runtime.engine.home import BOOKS_FILE, database_url, open_books
from workers.store.write_ahead_log import fold_log


def home_of(batch: Batch) -> Path | None:
    is_one_off = database_url(batch.home) is None
    return batch.out / "books" if is_one_off else batch.home


@contextmanager
def close_run(batch: Batch) -> Iterator[None]:
    signing_key()  # a wrong key stops the run before it begins
    home = home_of(batch)
    try:
        yield
        if home and home != batch.home:  # one-off books have replaced those that these were of
            shutil.rmtree(home / "checkpoints", ignore_errors=True)
        with closing(open_books(home)) as database:
            options.adopt_language(database)
            close_days(database)
    finally:
        if home:
            fold_log(home / BOOKS_FILE)

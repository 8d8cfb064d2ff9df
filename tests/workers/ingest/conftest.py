import io

import polars as pl
import pytest

from contracts.kinds import kind_named
from contracts.messages import FileOptions
from tests.support.command import write_files
from workers.ingest.intake.preview import preview
from workers.runtime.engine.home import scratch_books
from workers.runtime.toolkit.context import Context
from workers.runtime.toolkit.stored_settings import configuration_at
from workers.store.snapshot import Snapshot


class Intake:
    """Files taken in one after another by the real intake, into a draft that is never committed."""

    def __init__(self, database, folder):
        self._snapshot, self._folder = Snapshot(database), folder
        self.notes, self.rejections, self.counts = "", [], []

    def __call__(self, options=None, **files):
        for name, content in files.items():
            name = name if "." in name else f"{name}.csv"
            data = (
                content
                if isinstance(content, bytes)
                else (write_files(self._folder, {name: content}) / name).read_bytes()
            )
            seen = preview(
                self._snapshot, name, lambda data=data: io.BytesIO(data), len(data), FileOptions(**options or {})
            )
            assert seen.files["rejected"].sum() == seen.rejections.height
            self.notes += " ".join(seen.files["notes"].drop_nulls())
            self.rejections += seen.rejections.select("line", "reason").rows()
            self.counts += seen.files.select("kind", "accepted", "repeated").rows()
        return self

    @property
    def books(self):
        return Context(self._snapshot, configuration_at(self._snapshot).present())

    def rows(self, kind, *columns):
        """The standing rows, as text."""
        rows = self.books.rows(kind_named(kind), columns)
        figures = pl.col(pl.Decimal).cast(pl.String).str.strip_chars_end("0").str.strip_suffix(".")
        rows = rows.with_columns(figures, pl.col(pl.Datetime).dt.to_string("%F %R")).cast(pl.String).rows()
        return rows if len(columns) > 1 else [cell for (cell,) in rows]

    def refused(self, *causes):
        """Whether the rejections are those, in order."""
        assert len(self.rejections) == len(causes), self.rejections
        return all(cause in reason for cause, (_, reason) in zip(causes, self.rejections, strict=True))


@pytest.fixture(scope="session")
def empty_books(tmp_path_factory):
    return scratch_books(tmp_path_factory.mktemp("books"))


@pytest.fixture(scope="session")
def new_intake(empty_books, tmp_path_factory):
    folder = tmp_path_factory.mktemp("files")
    return lambda: Intake(empty_books, folder)


@pytest.fixture
def intake(new_intake):
    return new_intake()

"""Books that an earlier release stored open whole, and carry on."""

import io
import zipfile
from pathlib import Path

import polars as pl
import pytest

from api.shared.output import encode
from contracts.reports import report_named
from tests.support.desk import Desk
from workers.audit.verify import verify
from workers.store.database import MIGRATIONS

ARCHIVES = sorted(Path(__file__).parent.glob("format-*.zip"))


def test_every_format_version_has_its_stored_books():
    versions = {int(path.name[:4]) for path in (MIGRATIONS / "versions").glob("[0-9]*.py")}
    assert versions == {int(archive.name.split("-")[1]) for archive in ARCHIVES}


@pytest.mark.parametrize("archive", ARCHIVES, ids=lambda archive: archive.stem)
def test_stored_books_give_every_report_that_they_gave_and_finish_their_day(tmp_path, archive):
    with zipfile.ZipFile(archive) as packed:
        packed.extractall(tmp_path)
    desk, reports = Desk(tmp_path), sorted(tmp_path.glob("*.csv"))
    assert len(reports) > 25
    for path in reports:
        then = pl.read_csv(path, infer_schema=False)
        now = pl.read_csv(io.BytesIO(encode(report_named(path.stem), desk.frame(path.stem), "csv")), infer_schema=False)
        assert now.select(then.columns).equals(then), path.name

    assert desk.report("cycles", status="pending")
    stored = verify(desk.database, replay=True).entries
    desk.run(until="2025-09-09")
    assert desk.report("cycles", status="pending") == []
    assert verify(desk.database).entries > stored

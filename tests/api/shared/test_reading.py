from datetime import date

import pytest

from api.shared.reading import filtered, read_report
from contracts.columns import Type
from contracts.reports import all_reports, report_named
from tests.support.rows import trade, trades
from workers.store.snapshot import Snapshot


def test_a_date_filter_gives_the_rows_that_it_would_from_the_whole_report(market_site):
    books, compared = market_site.desk.books, 0
    for report in all_reports().values():
        if any(column.type in (Type.DATE, Type.MOMENT) for column in report.columns):
            days = (date(2025, 9, 3), date(2025, 9, 4))
            whole, part = (filtered(report, read_report(books, report, *asked), {}, *days) for asked in ((), days))
            assert whole.equals(part), report.name
            compared += whole.height
    assert compared > 100


@pytest.mark.parametrize("name", ["settlements", "notices", "ledger"])
def test_a_date_filter_reads_no_segment_of_another_date(desk, monkeypatch, name):
    desk.run(assume_funded=True, trades=trades(*(trade(day, day=f"2025-03-{day}") for day in (10, 11, 12))))
    read, frames = [], Snapshot.frames

    def noting(snapshot, parts, *others):
        parts = list(parts)
        read.extend(part.first_at.date() for part in parts)
        return frames(snapshot, parts, *others)

    with monkeypatch.context() as patched:
        patched.setattr(Snapshot, "frames", noting)
        rows = read_report(desk.books, report_named(name), date(2025, 3, 13), date(2025, 3, 13))
    assert rows.height and set(read) == {date(2025, 3, 13)}

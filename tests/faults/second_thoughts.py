"""What senders get wrong in a generated market: rows that come days late, and rows that are corrected or cancelled."""

from decimal import Decimal

import polars as pl

from workers.ingest.cells.layout import kind_from_name

_FIGURES = ("amount", "quantity", "price", "value", "bonds")


def times_of(path):
    """Each row's own time; nothing if the file is not of a dated kind."""
    kind, header = kind_from_name(path.name), pl.read_csv(path, n_rows=0).columns
    if kind is None or not kind.dated_by or not set(kind.dated_by) <= set(header):
        return None
    return pl.read_csv(path, columns=list(kind.dated_by), try_parse_dates=True).select(kind.own_time()).to_series()


class SecondThoughts:
    """About the rows of a folder that are dated between two moments. Each is a file's name and content."""

    def __init__(self, inputs, chance, first, last):
        self._chance, self._first, self._last = chance, first, last
        self._paths = [path for path in sorted(inputs.glob("*.csv")) if self._places(path)]

    def _places(self, path):
        times = times_of(path)
        return [] if times is None else times.is_between(self._first, self._last).arg_true().to_list()

    def _one_row(self, path):
        rows = pl.read_csv(path, infer_schema=False)
        return rows, self._chance.choice(self._places(path))

    def late_rows(self, count):
        """They are taken out of the folder."""
        found = []
        plentiful = [path for path in self._paths if len(self._places(path)) > 3]
        for path in self._chance.sample(plentiful, min(count, len(plentiful))):
            rows, place = self._one_row(path)
            pl.concat([rows[:place], rows[place + 1 :]]).write_csv(path)
            found.append((f"{path.stem}-late.csv", rows[place].write_csv().encode()))
        return found

    def corrections(self, count):
        """One always takes back funding that has been spent, which only the ledger's bounds keep from overdrawing."""
        funding = [path for path in self._paths if path.name == "funding.csv"]
        found = [("funding-corrected.csv", self._spent_funding(path)) for path in funding]
        others = [path for path in self._paths if path not in funding]
        for path in self._chance.sample(others, min(count, len(others))):
            rows, place = self._one_row(path)
            changed = self._changed(kind_from_name(path.name), rows[place])
            found.append((f"{path.stem}-corrected.csv", changed.write_csv().encode()))
        return found

    def _spent_funding(self, path):
        rows = pl.read_csv(path, infer_schema=False)[self._places(path)]
        return (
            rows.sample(min(3, rows.height), seed=self._chance.randrange(1000))
            .with_columns(amount=1)
            .write_csv()
            .encode()
        )

    def _changed(self, kind, row):
        figures = [name for name in _FIGURES if name in row.columns and row[name].item()]
        if kind.cancelled_by and (not figures or self._chance.random() < 0.3):
            return row.with_columns(pl.lit("cancelled").alias(kind.cancelled_by))
        if not figures:
            return row
        name = self._chance.choice(figures)
        return row.with_columns(pl.lit(str(Decimal(row[name].item()) * 2)).alias(name))

import sys

import polars as pl

from api.cli.terminal import show_table

WIDE = pl.DataFrame({f"settlement_date_{number}": ["1234567890.12"] for number in range(12)})


def test_a_wide_table_cuts_no_figure_or_heading_in_a_pipe(capsys):
    show_table(WIDE)
    headings, _, cells = capsys.readouterr().out.splitlines()
    assert (headings.split(), cells.split()) == (WIDE.columns, list(WIDE.row(0)))


def test_it_is_shown_a_cell_to_a_line_on_a_narrow_terminal(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    monkeypatch.setenv("NO_COLOR", "1")
    monkeypatch.setenv("TERM", "dumb")
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    show_table(WIDE)
    shown = [line.split() for line in capsys.readouterr().out.splitlines() if line]
    assert shown == [[name, "1234567890.12"] for name in WIDE.columns]

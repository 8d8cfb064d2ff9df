"""Tables and progress bars for the terminal. Users' text is never read as markup."""

import re
import shutil
import sys
from collections.abc import Iterable, Sequence

import polars as pl
from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.table import Table

from api import language
from api.shared.cells import shower_by_name
from api.shared.output import figure_columns, grouped

COLUMN_GAP = 3


def console() -> Console:
    width = shutil.get_terminal_size().columns if sys.stdout.isatty() else 160
    return Console(markup=False, highlight=False, emoji=False, width=width)


def safe(text: object) -> str:
    return "" if text is None else re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", "?", str(text))


def tell(text: str) -> None:
    print(language.say(text))


def show_table(rows: pl.DataFrame, numeric: Sequence[str] = (), indent: int = 0, as_written: bool = False) -> None:
    """In English, with the names and cells that files have. In Spanish, as people read them, unless `as_written`."""
    from rich.padding import Padding

    is_translated = language.current() != "en" and not as_written
    headings = [language.heading(name) if is_translated else safe(name) for name in rows.columns]
    showers = [shower_by_name(name, name in numeric) if is_translated else str for name in rows.columns]
    lines = [[show(safe(cell)) for show, cell in zip(showers, row, strict=True)] for row in rows.iter_rows()]
    out, narrowest = console(), [_longest_word(column) for column in zip(headings, *lines, strict=True)]
    needed = indent + sum(narrowest) + COLUMN_GAP * len(narrowest)
    if needed > out.width and sys.stdout.isatty():
        table = _as_records(headings, lines)
    else:
        out.width = max(out.width, needed)
        table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
        for name, heading, width in zip(rows.columns, headings, narrowest, strict=True):
            table.add_column(heading, justify="right" if name in numeric else "left", min_width=width, overflow="fold")
        for line in lines:
            table.add_row(*line)
    with out.capture() as captured:
        out.print(Padding(table, (0, 0, 0, indent), expand=False), crop=False)
    print("\n".join(line.rstrip() for line in captured.get().splitlines()))


def _longest_word(cells: Iterable[str]) -> int:
    return max((len(word) for cell in cells for word in cell.split()), default=0)


def _as_records(headings: list[str], lines: list[list[str]]) -> Table:
    """A line for each cell, where the columns would not fit without cutting a figure or a word in two."""
    table = Table(box=None, show_header=False, pad_edge=False)
    table.add_column(style="bold")
    table.add_column(overflow="fold")
    for line in lines:
        for heading, cell in zip(headings, line, strict=True):
            table.add_row(heading, cell)
        table.add_row()
    return table


def show_figures(cells: pl.DataFrame) -> None:
    """A table of text, with its figures grouped in thousands."""
    figures = figure_columns(cells.to_dict())
    spaced = (pl.Series(name, [grouped(cell or "") for cell in cells[name]]) for name in figures)
    show_table(cells.with_columns(spaced), figures, indent=2)


def show_lines(lines: Iterable[tuple[str, str]]) -> None:
    """Labelled lines; a label that repeats is shown once."""
    listed = [(language.say(label), language.say(text)) for label, text in lines]
    previous, out = None, console()
    width = max((len(label) for label, _ in listed), default=0) + 2
    for label, text in listed:
        out.print((label if label != previous else "").ljust(width), style="bold", end="")
        out.print(safe(text).replace("\n", "\n" + " " * (width + 2)), soft_wrap=True)
        previous = label
    sys.stdout.flush()


def progress_bar() -> Progress:
    """Shown on a terminal only, and gone when the work ends."""
    columns = (TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
    return Progress(*columns, console=Console(stderr=True), transient=True, disable=not sys.stderr.isatty())

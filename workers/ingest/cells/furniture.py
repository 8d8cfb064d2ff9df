"""Rows that are part of a report's layout and not of its data: blanks, totals and headers."""

import polars as pl

from contracts.columns import NUMERIC, Type, fold
from workers.ingest.cells.headings import heading_of
from workers.ingest.cells.layout import HeaderChanges, Layout
from workers.ingest.formats.table import NATIVE_POINT

_TOTAL_WORD = r"(?:(?:grand?|sub)[\s-]*)?total(?:es|s)?"
_BARE_TOTAL = rf"(?i)^(?:{_TOTAL_WORD}(?: general)?|suma|sum)\s*:?$"
TOTAL_LABEL = rf"(?i)^\W*{_TOTAL_WORD}(?:$|[\s:(*])|\s{_TOTAL_WORD}:?$"  # `Total AAA`, `AAA Total`, `Sub Total`
_TYPED = NUMERIC | {Type.DATE, Type.MOMENT}


def without_furniture(chunk: pl.DataFrame, rows: pl.DataFrame, layout: Layout) -> tuple[pl.DataFrame, list[int]]:
    """The other rows, and the lines of totals and repeated headers. A header that differs raises HeaderChanges."""
    required = [column for column in layout.kind.columns if column.required and column.name in layout.positions]
    typed = [layout.positions[column.name] for column in required if column.type in _TYPED]
    is_bad = rows["error"].is_not_null()
    if typed and not is_bad.any():  # a total or a header cannot pass for a date or a number
        return rows, []
    cells = [pl.col(f"c{place}").str.strip_chars().fill_null("") for place in range(len(layout.header))]
    first = pl.coalesce(pl.when(cell != "").then(cell) for cell in cells)
    filled = pl.sum_horizontal(cell != "" for cell in cells)
    lacking = pl.sum_horizontal(0, *(cells[layout.positions[column.name]] == "" for column in required))
    labelled = [cell.str.contains(TOTAL_LABEL) | cell.str.contains(_BARE_TOTAL) for cell in cells]
    in_place_of_a_figure = pl.any_horizontal(False, *(labelled[place] for place in typed))
    total = (
        (first.str.contains(_BARE_TOTAL) & (filled < len(cells)))
        | (first.str.contains(TOTAL_LABEL) & (lacking > 0))
        | (pl.any_horizontal(labelled) & (lacking > 1))
        | in_place_of_a_figure
    )
    # In a list of codes, a total has its label and perhaps a count; a security called TOTAL has more beside it.
    wordy = pl.sum_horizontal(cell.str.contains(rf"[^0-9.,\s{NATIVE_POINT}]") for cell in cells)
    total_of_a_list = first.str.contains(_BARE_TOTAL) & (wordy == 1)
    suspects = chunk.with_columns(bad=is_bad)
    suspects = (suspects.filter("bad") if typed else suspects).with_columns(
        blank=filled == 0,
        total=pl.when("bad").then(total).otherwise(total_of_a_list).fill_null(False),
        repeated=pl.all_horizontal(cell == name for cell, name in zip(cells, layout.header, strict=True)),
    )
    no_figures = pl.all_horizontal(True, *(~cells[place].str.contains("^[-+(]?[0-9]") for place in typed))
    _check_headers(suspects.filter(no_figures, filled > 1, ~pl.col("repeated")), layout)
    skipped = suspects.filter(pl.col("repeated") | pl.col("total"))["line"]
    blank = suspects.filter("blank")["line"]
    return rows.filter(~pl.col("line").is_in(pl.concat([skipped, blank]).implode())), skipped.to_list()


def _check_headers(suspects: pl.DataFrame, layout: Layout) -> None:
    if suspects.is_empty():
        return
    names = {fold(each) for column in layout.kind.columns for each in (column.name, *column.aliases)}
    names |= {heading_of(cell).name for cell in layout.header}
    names.discard("")
    lines = []
    for line, *cells in suspects.select("line", *(f"c{place}" for place in range(len(layout.header)))).iter_rows():
        words = [cell for cell in cells if cell]
        known = {fold(cell.partition("(")[0]) for cell in words} & names
        if len(known) >= 2 and len(known) * 2 > len(words):
            lines.append(line)
    if lines:
        raise HeaderChanges(lines)

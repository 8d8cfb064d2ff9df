"""`cuadre report`."""

import sys
from pathlib import Path
from typing import Annotated, Literal, cast

import typer

from api.cli import app, options
from api.shared.moments import parse_day
from contracts.errors import UsageError
from contracts.wording import plural

_TABLE_ROWS = 50


@app.command()
def report(
    name: Annotated[str | None, typer.Argument(help="Without one, the reports are listed.")] = None,
    home: options.Home = None,
    where: Annotated[
        list[str] | None, typer.Option("--where", "-w", metavar="COLUMN=VALUE", help="Repeatable.")
    ] = None,
    participant: Annotated[str | None, typer.Option(help="Only rows that concern this participant.")] = None,
    first: Annotated[str | None, typer.Option("--from", metavar="DATE", help="Only rows from this day.")] = None,
    last: Annotated[str | None, typer.Option("--until", metavar="DATE", help="Only rows up to this day.")] = None,
    as_of: Annotated[str | None, typer.Option(metavar="TIME", help="As the books stood at a past moment.")] = None,
    format: Annotated[
        Literal["table", "csv", "json", "parquet", "xlsx", "excel"] | None,
        typer.Option(help="By default a table, or what the ending of --out says."),
    ] = None,
    out: Annotated[Path | None, typer.Option("--out", "-o", help="A file to write.")] = None,
    limit: Annotated[int | None, typer.Option(min=1, help=f"The most rows; a table shows {_TABLE_ROWS}.")] = None,
) -> None:
    """Show one report, filtered, as a table, CSV, JSON, Parquet or Excel."""
    import polars as pl

    from api.cli.terminal import show_table, tell
    from api.shared.output import Format, as_text, encode, worded, write_whole
    from api.shared.reading import filtered, pairs, read_report
    from contracts.columns import NUMERIC, Type
    from contracts.reports import all_reports, report_named

    if name is None:
        listed = sorted(all_reports().values(), key=lambda each: each.service)
        show_table(
            pl.DataFrame([{"report": each.name, "service": each.service, "holds": each.about} for each in listed])
        )
        return
    chosen, books = report_named(name), options.books_at(home, as_of)
    days = [parse_day(text, flag) if text else None for text, flag in ((first, "--from"), (last, "--until"))]
    rows = filtered(chosen, read_report(books, chosen, *days), pairs(where or [], "--where"), *days)
    if participant:
        named = [column.name for column in chosen.columns if column.type is Type.PARTICIPANT]
        if not named:
            raise UsageError(f"{name} names no participants")
        rows = rows.filter(pl.any_horizontal(pl.col(named) == participant))
    form = {"excel": "xlsx"}.get(format or "", format) or (out.suffix.lower()[1:] if out else "table")
    if form == "table" and not out:
        shown = rows.head(limit or _TABLE_ROWS)
        show_table(
            as_text(chosen, worded(chosen, shown)), [column.name for column in chosen.columns if column.type in NUMERIC]
        )
        count = f"{shown.height:,} of {plural(rows.height, 'row')}."
        if rows.is_empty():
            tell(count)
        elif rows.height > shown.height:
            tell(f"{count} --limit or --format csv gives more.")
        return
    if form not in ("csv", "json", "parquet", "xlsx"):
        raise UsageError("a file is written as csv, json, parquet or xlsx; say which with --format")
    rows = rows.head(limit) if limit else rows
    content = encode(chosen, rows, cast(Format, form))
    if out is None and form in ("csv", "json"):
        sys.stdout.buffer.write(content)
        return
    out = out or Path(f"{name}.{form}")
    if not out.parent.is_dir() or out.is_dir():
        raise UsageError(f"{out} cannot be written: name a file in a folder that exists")
    write_whole(out, content)
    tell(f"Wrote {plural(rows.height, 'row')} to {out}.")
